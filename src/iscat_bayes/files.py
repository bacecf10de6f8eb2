"""Writing files whole or not at all, and what passes between the workflow's jobs."""

import hashlib
import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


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


def save_step(value: object, path: str | Path) -> None:
    """Store one job's output for the next. It is remade whenever the library changes."""
    with whole_file(path) as partial:
        partial.write_bytes(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))


def load_step(path: str | Path) -> Any:
    return pickle.loads(Path(path).read_bytes())


def checksums(paths: Iterable[str | Path]) -> dict[str, str]:
    result = {}
    for path in paths:
        with Path(path).open("rb") as file:
            result[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return result
