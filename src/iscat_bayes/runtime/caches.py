"""A place for compiled code where the home folder is read-only, as in many containers."""

import os
import stat
import tempfile
from pathlib import Path

PRIVATE = f"iscat-bayes-cache-{os.getuid() if os.name == 'posix' else 0}"


def ensure_caches() -> None:
    """Numba, PyTensor and Snakemake fail without a cache, and look for one as they are imported.

    The environment carries the choice to every job. Settings of the user's own stay in force.
    """
    home = Path(os.path.expanduser("~"))  # noqa: PTH111, as Path.home() raises if there is none
    cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    # Inherited from another machine, the private folder has yet to be made on this one.
    if not _writable(cache) or cache.name == PRIVATE:
        cache = _private_folder(cache.parent if _writable(cache) else Path(tempfile.gettempdir()))
        os.environ["XDG_CACHE_HOME"] = str(cache)
        os.environ["NUMBA_CACHE_DIR"] = os.environ.get("NUMBA_CACHE_DIR") or str(cache / "numba")
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if not _writable(home / ".pytensor") and "compiledir=" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f'{flags},base_compiledir="{cache / "pytensor"}"'.lstrip(",")


def _writable(folder: Path) -> bool:
    """Whether it is, or could be made."""
    nearest = next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir() and folder.is_absolute()


def _private_folder(parent: Path) -> Path:
    """What a cache holds is run, so nobody else may be able to write there."""
    folder = parent / PRIVATE
    if not os.path.lexists(folder):
        folder.mkdir(0o700, parents=True, exist_ok=True)
    found = folder.lstat()
    if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022:
        return folder
    return Path(tempfile.mkdtemp(prefix="iscat-bayes-"))
