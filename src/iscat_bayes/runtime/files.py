"""Writing files whole or not at all, and telling what they hold."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

KNOWN_CHECKSUMS = Path(".snakemake", "checksums")
LARGE_BYTES = 2**24


@contextmanager
def whole_file(path: str | Path) -> Iterator[Path]:
    """A place to write that becomes `path` only once the writing has succeeded."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def digest(value: object) -> str:
    """The SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def checksums(paths: Iterable[str | Path]) -> dict[str, str]:
    """Each file's SHA-256. Large data are read again only if a size or a time has changed."""
    stats = {str(path): Path(path).stat() for path in paths}
    if sum(stat.st_size for stat in stats.values()) < LARGE_BYTES:
        return {path: _sha256(path) for path in stats}
    # A copy can keep a file's time of modification, but not its time of change.
    state = digest([(s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in stats.values()])
    note = KNOWN_CHECKSUMS / digest(list(stats))
    with suppress(OSError, ValueError, KeyError):
        return json.loads(note.read_bytes())[state]
    # A large file gets a note of its own too, since it may be asked for in other company.
    sums = {path: checksums([path])[path] if len(stats) > 1 else _sha256(path) for path in stats}
    with suppress(OSError), whole_file(note) as partial:  # another job may be writing the same
        partial.write_text(json.dumps({state: sums}))
    return sums


def _sha256(path: str) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
