"""From a file, folder or glob to the files of one movie, in order."""

import glob
import logging
import re
from collections import Counter, defaultdict
from itertools import pairwise
from math import prod
from pathlib import Path

from iscat_bayes.errors import InputError

IMAGE_SUFFIXES = {".tif", ".tiff", ".btf", ".tf8", ".png"}
RAW_SUFFIXES = {".raw", ".bin", ".dat"}
SUFFIXES = IMAGE_SUFFIXES | RAW_SUFFIXES | {".h5", ".hdf5", ".hdf", ".mp", ".npy", ".mat"}
NUMBER = re.compile(r"([0-9]+)")

logger = logging.getLogger(__name__)


def find_files(source: str | Path) -> list[Path]:
    path = Path(source).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        files = _one_sequence(path, _movie_files(path, list(path.iterdir())))
    elif matches := _matches(path):
        files = _movie_files(path, matches)
    else:
        cause = "matches no file" if set("*?") & set(str(path)) else "does not exist"
        raise InputError(f"{path} {cause}. Check the path; a relative one starts at {Path.cwd()}.")
    if len(counters := _counters(files)) == 1:
        warn_of_gaps(path, counters[0])
    return files


def warn_of_gaps(path: Path, numbers: list[int]) -> None:
    """Frames count as evenly spaced, so a lost one shifts the times of those after it."""
    steps = Counter(after - before for before, after in pairwise(numbers))
    if len(steps) > 1 and 2 * steps[1] >= steps.total():
        gap = next(pair for pair in pairwise(numbers) if pair[1] - pair[0] != 1)
        logger.warning(
            "%s: the numbering jumps from %d to %d, but frames are taken as consecutive.",
            path,
            *gap,
        )


def _matches(pattern: Path) -> list[Path]:
    """Brackets are taken literally first, and as a set of characters only if that finds nothing."""
    root = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(root))
    for attempt in (rest.replace("[", glob.escape("[")), rest):
        if found := list(root.glob(attempt)):
            return found
    return []


def _movie_files(source: Path, paths: list[Path]) -> list[Path]:
    """Without the litter, in numerical order."""
    files = [
        path
        for path in paths
        if path.suffix.lower() in SUFFIXES and not path.name.startswith(".") and not path.is_dir()
    ]
    if not files:
        raise InputError(
            f"{source} holds no movie files ({', '.join(sorted(SUFFIXES))}). "
            "Name the file, or the folder that holds the frames themselves."
        )
    return sorted(files, key=_numerical)


def _numerical(path: Path) -> tuple[list[str | int], str]:
    # Without the suffix, `a.tif` comes before its continuation `a_1.tif`.
    stem = str(path).casefold().removesuffix(path.suffix.lower()).removesuffix(".ome")
    parts = NUMBER.split(stem)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def _one_sequence(folder: Path, files: list[Path]) -> list[Path]:
    """A folder must leave no doubt about its frames. A glob is taken at its word."""
    families = defaultdict(list)
    for file in files:
        # Micro-Manager's files name one another, whatever follows `_MMStack`.
        stem = re.sub(r"(?<=_MMStack).*", "*", NUMBER.sub("*", file.stem))
        families[re.sub(r"\*+", "*", stem) + file.suffix.lower()].append(file)
    name, sequence = max(families.items(), key=lambda family: len(family[1]))
    # Beside a sequence, a lone file of another type is a preview or a log.
    rivals = [
        other
        for other, members in families.items()
        if len(members) > 1 or len(sequence) == 1 or Path(other).suffix == Path(name).suffix
    ]
    if len(rivals) > 1:
        raise InputError(
            f"{folder} holds more than one movie: {', '.join(rivals[:8])}. "
            f"Name one file, or a glob such as {folder / name}."
        )
    counts = [len(set(counter)) for counter in _counters(sequence)]
    if len(counts) > 1 and prod(counts) == len(sequence) and "_MMStack" not in name:
        raise InputError(
            f"{folder} holds files numbered along several axes, such as channel and time "
            f"({sequence[0].name} to {sequence[-1].name}). Give a glob that matches one movie."
        )
    return sequence


def _counters(files: list[Path]) -> list[list[int]]:
    """The values of each number that changes from one name to another."""
    numbers = [[int(digits) for digits in NUMBER.findall(file.stem)] for file in files]
    return [list(column) for column in zip(*numbers, strict=False) if len(set(column)) > 1]
