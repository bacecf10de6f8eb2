"""Micro-Manager's stacks and NDTiff, whose indices place each page in an acquisition.

tifffile would fill a stopped acquisition with zeros, and follows any index that lies beside a file.
"""

import re
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from math import prod
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from tifffile import TiffFile, TiffPage, read_ndtiff_index

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import OTHER, may_be_time
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import COPY_AGAIN, lacking, stopped_early
from iscat_bayes.movies.movie import Movie, reading
from iscat_bayes.movies.tiff_damage import check_complete
from iscat_bayes.movies.tiff_pages import Pages, pages_movie
from iscat_bayes.movies.tiff_times import elapsed_ms

STRIP_OFFSETS_TAG, METADATA_TAG = 273, 51123
STACK_AXES = {"C": "Channels", "Z": "Slices", "T": "Frames", "P": "Positions"}  # as in its index
STACK_NAMES = ["channel", "z", "time", "position"]
NDTIFF_AXES = {"time": "T", "channel": "C", "position": "P", "z": "Z"}
KEYS = {"C": "channel", "P": "position"}
NDTIFF_BYTES = {0: 1, 2: 3}  # of a pixel, by its type in the index; the other types have two
NDTIFF_INDEX = "NDTiff.index"
IDENTITY = ("UUID", "StartTime", "Time")  # in a summary, what tells acquisitions apart
PIXEL_UM = re.compile(r'"PixelSize(?:Um|_um)"\s*:\s*"?(\d[-+.\deE]*)')


class Plane(NamedTuple):
    file: Path
    place: tuple[int, ...]
    locate: Callable[[BinaryIO], tuple[int, int, int]]
    """From its open file: where its pixels start, and where and how long its metadata are."""


def is_indexed(tif: TiffFile) -> bool:
    """Whether the file is a part of an acquisition, in the plain form that Micro-Manager writes."""
    if not (tif.is_micromanager and tif.pages.first.is_final) or tif.is_bigtiff:
        return False
    metadata = _metadata(tif)
    stack = "IndexMap" in metadata and "Frames" in metadata.get("Summary", {})
    return stack or metadata.get("MajorVersion", 0) >= 2


def open_acquisition(path: Path, tif: TiffFile, layout: Layout) -> Movie:
    return (_open_stack if "IndexMap" in _metadata(tif) else _open_ndtiff)(path, tif, layout)


def _metadata(tif: TiffFile) -> dict[str, Any]:
    return tif.micromanager_metadata or {}


def _open_stack(path: Path, tif: TiffFile, layout: Layout) -> Movie:
    summary = _metadata(tif)["Summary"]
    planes = _stack_planes(path, tif)
    planned = {axis: max(int(summary.get(key, 1)), 1) for axis, key in STACK_AXES.items()}
    if len(planes) != prod(planned.values()):  # a script may record more than it planned
        planes += _sibling_planes(path, summary)
    _check_stack(path, tif, planes)
    movie = _movie(path, tif.pages.first, STACK_NAMES, planes, layout)
    expected = planned["T"] if planned["T"] > 1 else planned["Z"]
    if movie.n_frames < expected and layout.axes is None:
        return movie.noting(stopped_early(path, movie.n_frames, expected))
    return movie


def _stack_planes(path: Path, tif: TiffFile) -> list[Plane]:
    """The index has room for more planes than were recorded; those have no offset."""
    index = [row for row in _metadata(tif)["IndexMap"].tolist() if row[4]]
    if any(row[4] + tif.pages.first.nbytes > tif.filehandle.size for row in index):
        raise InputError(f"{path} is cut short: its index lists frames past its end. {COPY_AGAIN}")
    return [Plane(path, tuple(row[:4]), _by_header(row[4], tif.byteorder)) for row in index]


def _sibling_planes(path: Path, summary: dict[str, Any]) -> Iterator[Plane]:
    """Those in the files beside it, unless they belong to another acquisition of the same name."""
    prefix, mark, _ = path.name.partition("_MMStack")
    for file in sorted(path.parent.iterdir()) if mark else ():
        if file != path and file.name.startswith(prefix + mark) and file.suffix == ".tif":
            with reading(file), TiffFile(file) as tif:
                check_complete(file, tif)
                own = _metadata(tif).get("Summary", {}) if tif.is_micromanager else None
                if own is not None and all(own.get(key) == summary.get(key) for key in IDENTITY):
                    yield from _stack_planes(file, tif)


def _check_stack(path: Path, tif: TiffFile, planes: list[Plane]) -> None:
    """A stack skips no time, so a gap is a lost file. So is one that the metadata name."""
    times = {plane.place[2] for plane in planes}
    if len(times) < (expected := max(times) - min(times) + 1):
        raise lacking(path, len(times), expected)
    named = set(re.findall(r'FileName="([^"]+)"', tif.ome_metadata or ""))
    stem = path.name.removesuffix(".ome.tif")
    continuations = (n for n in named if re.fullmatch(rf"{re.escape(stem)}_\d+\.ome\.tif", n))
    if absent := sorted(name for name in continuations if not path.with_name(name).exists()):
        raise InputError(f"{path} continues in {absent[0]}, which is missing. Copy it too.")


def _open_ndtiff(path: Path, tif: TiffFile, layout: Layout) -> Movie:
    _mend_depth(tif.pages.first)
    index = path.with_name(NDTIFF_INDEX)
    with reading(index):
        entries = list(read_ndtiff_index(index)) if index.is_file() else []
    own = [entry[2] for entry in entries if entry[1] == path.name]
    # Acquisitions of one name start alike, but the lengths of their pages' metadata differ.
    ends_alike = own and tif.pages[min(len(own), len(tif.pages)) - 1].dataoffsets[0] in own
    if tif.pages.first.dataoffsets[0] not in own or not ends_alike:
        movie = _movie(path, tif.pages.first, *_by_axes(list(_unindexed(path, tif))), layout)
        return movie.noting(
            f"{index} {'is that of another acquisition' if entries else 'is missing'}, so "
            f"{path.name} is read alone, without any files that continue it."
        )
    _check_alike(path, {(*entry[3:5], NDTIFF_BYTES.get(entry[5], 2)) for entry in entries})
    last_starts = {entry[1]: entry[2] for entry in sorted(entries, key=lambda entry: entry[2])}
    for name, start in last_starts.items():
        file = path.with_name(Path(name).name)
        if not file.is_file() or file.stat().st_size < start + tif.pages.first.nbytes:
            raise InputError(f"{index} lists {file}, which is missing or cut short. Copy it again.")
    found = [(path.with_name(Path(e[1]).name), e[0], _at(e[2], e[7], e[8])) for e in entries]
    movie = _movie(path, tif.pages.first, *_by_axes(found), layout)
    if len(own) < len(tif.pages):
        movie = movie.noting(f"{index} lists only {len(own)} of the pages of {path.name}.")
    return replace(movie, files=(*movie.files, index))


def _mend_depth(page: TiffPage) -> None:
    """The Python writer, ndstorage, states 16 bits also for pixels that it stores in 8."""
    if page.bitspersample == 16 and sum(page.databytecounts) == page.size:
        page.bitspersample, page.dtype, page.nbytes = 8, np.dtype(np.uint8), page.size


def _check_alike(path: Path, shapes: set[tuple[int, ...]]) -> None:
    """Every plane is read as the first page is stored."""
    if len(shapes) > 1:
        raise InputError(
            f"{path} belongs to an acquisition with frames of several sizes or types, as from two "
            "cameras. Export the movie as a TIFF of its own."
        )


def _unindexed(path: Path, tif: TiffFile) -> Iterator[tuple[Path, dict[str, Any], Callable]]:
    """Each page also states its own place."""
    for number in range(len(tif.pages)):
        page = tif.pages[number].aspage()
        _check_alike(
            path, {(*each.shape, sum(each.databytecounts)) for each in (page, tif.pages.first)}
        )
        axes = page.tags.valueof("MicroManagerMetadata", {}).get("Axes") or {"time": number}
        yield path, axes, _by_header(page.offset, tif.byteorder)


def _by_axes(found: list[tuple[Path, dict[str, Any], Callable]]) -> tuple[list[str], list[Plane]]:
    """NDTiff names its axes, and a place on one is a number or a label."""
    names = list(dict.fromkeys(name for _, axes, _ in found for name in axes))
    labels: dict[str, dict[str, int]] = {name: {} for name in names}

    def number(name: str, value: int | str) -> int:
        if isinstance(value, str):
            return labels[name].setdefault(value, len(labels[name]))
        return value

    planes = [
        Plane(file, tuple(number(name, axes.get(name, 0)) for name in names), locate)
        for file, axes, locate in found
    ]
    return names, planes


def _at(*offsets: Any) -> Callable[[BinaryIO], Any]:
    return lambda _file: offsets


def _by_header(offset: int, order: str) -> Callable[[BinaryIO], tuple[int, int, int]]:
    """Two tags of the page's header; parsing it all would take ten times as long."""

    def locate(file: BinaryIO) -> tuple[int, int, int]:
        file.seek(offset)
        (n_tags,) = struct.unpack(f"{order}H", file.read(2))
        entries = struct.iter_unpack(f"{order}HHII", file.read(12 * n_tags))
        tags = {code: (value, count) for code, _, count, value in entries}
        start, n_strips = tags[STRIP_OFFSETS_TAG]
        if n_strips > 1:  # then the value points to a list
            file.seek(start)
            (start,) = struct.unpack(f"{order}I", file.read(4))
        return start, *tags.get(METADATA_TAG, (0, 0))

    return locate


def _movie(
    path: Path, model: TiffPage, names: list[str], planes: list[Plane], layout: Layout
) -> Movie:
    axes = [NDTIFF_AXES.get(name.lower(), "Q" if may_be_time(name) else OTHER) for name in names]
    places = np.array([plane.place for plane in planes], int).reshape(len(planes), -1)
    # Channels and positions keep their numbers, even if the files of the first are absent.
    lowest = places.min(axis=0)
    places -= np.where([axis in "CP" for axis in axes], lowest.clip(max=0), lowest)
    # In the order of recording: the axis that changes last comes first.
    long = [i for i in range(len(axes)) if np.ptp(places[:, i])]
    long.sort(key=lambda i: -int(np.argmax(places[:, i] != places[0, i])))
    sizes = tuple(int(places[:, i].max()) + 1 for i in long)
    numbers = np.ravel_multi_index(tuple(places[:, long].T), sizes) if long else [0] * len(planes)
    by_number: dict[int, Plane] = {}
    for number, plane in zip(np.ravel(numbers).tolist(), planes, strict=True):
        if (other := by_number.get(number, plane)).file != plane.file:
            raise InputError(f"{other.file} and {plane.file} hold the same frames. Move one away.")
        by_number[number] = plane  # a plane that was taken again replaces the first
    dtype = np.dtype(model.dtype).newbyteorder(model.parent.byteorder)

    def read(number: int) -> np.ndarray:
        plane = by_number[number]
        with reading(plane.file), plane.file.open("rb") as file:
            file.seek(plane.locate(file)[0])
            return np.frombuffer(file.read(model.nbytes), dtype).reshape(model.shape)

    def texts(wanted: Iterable[int]) -> Iterator[str]:
        for name, group in groupby((by_number[n] for n in wanted), lambda plane: plane.file):
            with name.open("rb") as file:
                for plane in group:
                    _, start, length = plane.locate(file)
                    file.seek(start)
                    yield file.read(length).decode("latin-1")

    def times_ms(wanted: np.ndarray) -> np.ndarray:
        return np.array([elapsed_ms(text) for text in texts(wanted)])

    def pixel_nm(number: int) -> float | None:
        (text,) = texts([number])
        return 1e3 * float(match[1]) if (match := PIXEL_UM.search(text)) else None

    present = np.isin(np.arange(prod(sizes)), numbers)
    pages = Pages("".join(axes[i] for i in long), sizes, model, read, times_ms, present, pixel_nm)
    pages = replace(pages, names=tuple(names[i] for i in long))
    files = dict.fromkeys([path, *(plane.file for plane in planes)])
    fixed = (i for i, axis in enumerate(axes) if axis in KEYS and i not in long)
    only = {KEYS[axes[i]]: int(places[0, i]) for i in fixed}
    movie = replace(pages_movie(path, pages, layout), files=tuple(files), only=only)
    if replaced := len(planes) - len(by_number):
        return movie.noting(
            f"{path} holds {replaced} image(s) whose time, slice, channel and position a later one "
            "has too. Only the later is read. If all are frames, export them as a plain TIFF."
        )
    return movie
