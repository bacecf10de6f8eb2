"""From a file, folder or glob to the files of one movie, in order."""

import glob
import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise
from math import prod
from pathlib import Path

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.andor import counting_stem
from iscat_bayes.movies.numbering import NUMBER, counters_in, file_numbers, fill_a_second, has_signs

JPEG_SUFFIXES = {".jpg", ".jpeg"}
PICTURE_SUFFIXES = JPEG_SUFFIXES | {".png"}
IMAGE_SUFFIXES = PICTURE_SUFFIXES | {".tif", ".tiff", ".btf", ".tf8"}
RAW_SUFFIXES = {".raw", ".bin", ".dat"}
VIDEO_SUFFIXES = {".avi", ".mp4", ".mov"}
VENDOR_SUFFIXES = {".mpr", ".nd2", ".tdms", ".stk", ".lsm"}
SECONDARY_SUFFIXES = JPEG_SUFFIXES | VIDEO_SUFFIXES | VENDOR_SUFFIXES
"""Beside files of other types, these are previews, logs, results, or what those were made from."""
SUFFIXES = IMAGE_SUFFIXES | RAW_SUFFIXES | SECONDARY_SUFFIXES
SUFFIXES |= {".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".mp", ".npy", ".mat"}
DECIMAL = re.compile(r"([0-9]+(?:[.,p][0-9]+)?)")  # `0p5` keeps a point out of a name
ACQUISITION = re.compile(r"(_MMStack|_NDTiffStack).*")  # its files name one another


def find_files(source: str | Path) -> tuple[list[Path], list[str]]:
    """The files in order, and notes on that choice."""
    path = Path(source).expanduser()
    if path.is_file():
        return [path], []
    matches = list(path.iterdir()) if path.is_dir() else _matches(path)
    if not matches and not path.is_dir():
        cause = "matches no file" if set("*?") & set(str(path)) else "does not exist"
        raise InputError(f"{path} {cause}. Check the path; a relative one starts at {Path.cwd()}.")
    candidates = _movie_files(path, matches)
    files = _without_secondary(candidates)
    files = _one_sequence(path, files) if path.is_dir() else files
    notes = list(_stray_notes(path, files))
    # A lone picture is a preview, but anything else might have been the movie.
    left = sorted(set(candidates) - set(files))
    if len(left) > 1 or (left and left[0].suffix.lower() not in PICTURE_SUFFIXES):
        notes.append(
            f"{path} also holds {len(left)} file(s) such as {left[0].name}, which are not read. "
            "To read those, name them with a glob."
        )
    return files, notes


def _without_secondary(files: list[Path]) -> list[Path]:
    jpegs = [file for file in files if file.suffix.lower() in JPEG_SUFFIXES]
    primary = [file for file in files if file.suffix.lower() not in SECONDARY_SUFFIXES]
    snapshot = len(primary) == 1 and primary[0].suffix.lower() == ".png"
    # A few snapshots may outnumber a stack, but they do not outweigh it.
    outweighed = len(jpegs) > len(primary) and _bytes(jpegs) > _bytes(primary)
    return files if outweighed or snapshot or not primary else primary


def _bytes(files: list[Path]) -> int:
    return sum(file.stat().st_size for file in files)


def order_notes(source: Path, files: list[Path]) -> Iterator[str]:
    """Names are ordered by their whole numbers, which signs and decimal marks would contradict."""
    stems = [file.stem for file in files]
    decimals = {len(digits) for stem in stems for digits in re.findall(r"\d[.,](\d+)\D*$", stem)}
    signs = {bool(re.search(r"-\d", stem)) for stem in stems}
    numbers = file_numbers(files)
    # Folders may each number their own files.
    repeated = len(set(numbers)) < len(numbers) or 1 < len(set(stems)) < len(stems)
    # A time of day or a stage position may come before the number that counts the files.
    shuffled = not numbers and any(
        sorted(counter) == list(range(min(counter), min(counter) + len(files)))
        for counter in counters_in(files)
    )
    # Past midnight or a month's end, the later files come first, and then the number leaps.
    leading = [] if numbers else next(iter(counters_in(files)), [])
    wrapped = any(after > 2 * before + 1 for before, after in pairwise(leading))
    reordered = any(before > after for before, after in pairwise(map(_with_decimals, files)))
    signed = len(signs) > 1 or has_signs(files)
    if len(decimals) > 1 or signed or repeated or shuffled or wrapped or reordered:
        yield (
            f"The names in {source} leave their order in doubt. They are read as "
            f"{', '.join(file.name for file in files[:4])} and so on. If that is wrong, "
            "number them."
        )


def _stray_notes(source: Path, files: list[Path]) -> Iterator[str]:
    """A glob such as `*.tif` also catches the dark image that lies among the frames."""
    letters = [re.sub(r"[\W\d_]", "", ACQUISITION.sub("", file.stem)).casefold() for file in files]
    if others := [file for file, own in zip(files, letters, strict=True) if own != letters[0]]:
        yield (
            f"{source} matches files of unlike names, such as {files[0].name} and "
            f"{others[0].name}, which are read as one movie. If they are not, narrow the glob."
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
    parts = NUMBER.split(_sorted_name(path))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name


def _with_decimals(path: Path) -> list[str | Decimal]:
    """What would order the files if the marks between digits were decimal ones."""
    parts = DECIMAL.split(_sorted_name(path))
    return [Decimal(re.sub("[,p]", ".", part)) if i % 2 else part for i, part in enumerate(parts)]


def _sorted_name(path: Path) -> str:
    """Without the suffix, `a.tif` comes before its continuation `a_1.tif`."""
    return str(path.parent / counting_stem(path)).casefold().removesuffix(".ome")


def _one_sequence(folder: Path, files: list[Path]) -> list[Path]:
    """A folder must leave no doubt about its frames. A glob is taken at its word."""
    families = defaultdict(list)
    for file in files:
        # Two acquisitions are two movies, even if their names differ only in a number.
        stem, is_acquisition = ACQUISITION.subn(r"\1*", file.stem)
        stem = stem if is_acquisition else NUMBER.sub("*", stem)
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
    values = [sorted(set(counter)) for counter in counters_in(sequence)]
    is_grid = len(values) > 1 and prod(map(len, values)) == len(sequence)
    if is_grid and not fill_a_second(values[-1]) and not ACQUISITION.search(name):
        raise InputError(
            f"{folder} holds files numbered along several axes, such as channel and time "
            f"({sequence[0].name} to {sequence[-1].name}). Give a glob that matches one movie."
        )
    return sequence
