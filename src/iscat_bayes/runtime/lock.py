"""One live run per folder, and little in the way once it is killed.

On one machine the kernel's lock decides, since it is freed however a process ends. But cluster
file systems often keep such locks from other machines. So each run also leaves a sign of life,
a file that it touches every few seconds.
"""

import atexit
import fcntl
import os
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path

from iscat_bayes.common.errors import InputError

LOCK = Path(".snakemake", "iscat-bayes.lock")
SIGNS = Path(".snakemake", "iscat-bayes.runs")
LOCK_VARIABLE = "ISCAT_BAYES_LOCK"
BEAT_S = 5
SILENCE_S = 120  # twice as long as NFS may show a file's old times


def claim_folder() -> None:
    """Keep other runs out of the working directory for as long as this process lives.

    Whoever gets through knows that any lock of Snakemake's was left by a killed run.
    """
    SIGNS.mkdir(parents=True, exist_ok=True)
    host = os.uname().nodename
    alone_on_host = _lock_on_host()
    # Signing before looking means that of two runs that start together, one sees the other.
    own = (SIGNS / f"{host} {os.getpid()}").absolute()
    own.touch()
    atexit.register(own.unlink, missing_ok=True)
    for sign in set(own.parent.iterdir()) - {own}:
        other_host, _, process = sign.name.rpartition(" ")
        silence_s = _silence_s(sign, own)
        if silence_s < SILENCE_S and not (alone_on_host and other_host == host):
            raise InputError(
                f"Another run is working in {Path.cwd()}, as process {process} on {other_host}. "
                f"Wait for it to end, or use another folder. If it was killed, try again in "
                f"{SILENCE_S - silence_s:.0f} s."
            )
        sign.unlink(missing_ok=True)
    threading.Thread(target=_keep_signing, args=[own], daemon=True).start()
    shutil.rmtree(LOCK.parent / "locks", ignore_errors=True)
    if alone_on_host:
        os.environ[LOCK_VARIABLE] = f"{host}:{LOCK.resolve()}"


def end_with_run() -> None:
    """Make a job exit when its run dies, lest it write over the files of the next run."""

    def watch(lock: Path) -> None:
        with suppress(OSError), lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH)  # blocks for as long as the run lives
            os._exit(1)

    host, _, lock = os.environ.get(LOCK_VARIABLE, "").partition(":")
    if host == os.uname().nodename:  # some cluster file systems hide a lock from other nodes
        threading.Thread(target=watch, args=[Path(lock)], daemon=True).start()


def _lock_on_host() -> bool:
    """False on a file system without locks."""
    descriptor = os.open(LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Another run is working in {Path.cwd()}. Wait for it to end, or use another folder."
        ) from None
    except OSError:
        return False
    return True


def _silence_s(sign: Path, fresh: Path) -> float:
    """By the file server's clock, since those of two machines may differ."""
    try:
        return fresh.stat().st_mtime - sign.stat().st_mtime
    except FileNotFoundError:
        return SILENCE_S  # that run has just ended


def _keep_signing(sign: Path) -> None:
    while True:
        time.sleep(BEAT_S)
        try:
            os.utime(sign)
        except FileNotFoundError:
            if threading.main_thread().is_alive():  # or it was removed on the way out
                # The run was suspended for so long that another took it for dead.
                os.write(2, b"This run has lost its folder's lock, and stops. Start it again.\n")
                os._exit(1)
        except OSError:
            continue  # the file server may come back
