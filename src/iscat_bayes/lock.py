"""One live run per folder, and nothing in the way once it is killed."""

import fcntl
import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from iscat_bayes.errors import InputError

LOCK = Path(".snakemake", "iscat-bayes.lock")
LOCK_VARIABLE = "ISCAT_BAYES_LOCK"


def claim_folder() -> None:
    """Keep other runs out of the working directory for as long as this process lives.

    The kernel frees this lock however the process ends. So whoever holds it knows that any lock
    of Snakemake's was left by a killed run, and may clear it.
    """
    LOCK.parent.mkdir(exist_ok=True)
    descriptor = os.open(LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Another run is working in {Path.cwd()}. Wait for it to end, or use another folder."
        ) from None
    except OSError:
        return  # a file system without locks: Snakemake's own lock stays in force
    shutil.rmtree(LOCK.parent / "locks", ignore_errors=True)
    os.environ[LOCK_VARIABLE] = f"{os.uname().nodename}:{LOCK.resolve()}"


def end_with_run() -> None:
    """Make a job exit when its run dies, lest it write over the files of the next run."""

    def watch(lock: Path) -> None:
        with suppress(OSError), lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH)  # blocks for as long as the run lives
            os._exit(1)

    host, _, lock = os.environ.get(LOCK_VARIABLE, "").partition(":")
    if host == os.uname().nodename:  # some cluster file systems hide a lock from other nodes
        threading.Thread(target=watch, args=[Path(lock)], daemon=True).start()
