"""TIFF: plain, appended, ImageJ, OME, Micro-Manager and whatever else tifffile knows."""

from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from iscat_bayes.errors import InputError
from iscat_bayes.movies import micromanager
from iscat_bayes.movies.axes import MAX_CHANNELS, choose, squeezed
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.movie import Fetch, Movie, cut_short
from iscat_bayes.movies.sequence import join, joined_stamps
from iscat_bayes.movies.tiff_damage import (
    check_complete,
    declared_pages,
    decode,
    is_whole,
    stale_shape,
)
from iscat_bayes.movies.tiff_metadata import described, ome_notes, ome_times_ms, page_time_ms
from iscat_bayes.movies.tiff_pages import Pages, pages_movie, reopened


def open_tiff(path: Path, layout: Layout) -> Movie:
    # tifffile is not to read acquisitions itself, since it then opens files that go unlisted.
    with TiffFile(path, is_mmstack=False, is_ndtiff=False) as tif:
        check_complete(path, tif)
        position = 0
        if micromanager.is_indexed(tif):
            movie = micromanager.open_acquisition(path, tif, layout)
        elif _is_plain(tif):
            movie = pages_movie(path, _plain_pages(path, tif), layout)
        else:
            movie, position = _open_series(path, tif, layout)
        if len(squeezed(stale_shape(tif)[: -tif.pages.first.ndim])) > 1:
            movie = movie.noting(
                f"{path} describes an array of shape {stale_shape(tif)}, which its pages do not "
                "fit. They are taken as frames, though they may be channels or slices."
            )
        return described(movie, tif, position)


def _open_series(path: Path, tif: TiffFile, layout: Layout) -> tuple[Movie, int]:
    """The movie, and which of the file's series it is."""
    series = list(tif.series)
    files, position = _files(path, series), 0
    if _are_appended(series):
        parts = [pages_movie(path, _series_pages(path, part, 0), layout) for part in series]
        counts = [part.n_frames for part in parts]
        movie = replace(
            parts[0],
            n_frames=sum(counts),
            fetch=join(counts, lambda index: parts[index].fetch),
            read_stamps=lambda: joined_stamps(parts),
        )
    else:
        position = choose(path, "position", len(series), layout.position)
        movie = pages_movie(path, _series_pages(path, series[position], position), layout)
        movie = movie.applying("position") if len(series) > 1 else movie
    return replace(movie, files=files).noting(*ome_notes(path, tif)), position


def _is_plain(tif: TiffFile) -> bool:
    """A frame per page and no metadata. Building series would parse every page of these."""
    if tif.flags - {"shaped", "uniform"} or declared_pages(tif) > 1:
        return False
    first, n_pages = tif.pages.first, len(tif.pages)
    others = (tif.pages[index] for index in {min(1, n_pages - 1), n_pages - 1})
    return all((page.shape, page.dtype) == (first.shape, first.dtype) for page in others)


def _plain_pages(path: Path, tif: TiffFile) -> Pages:
    first = tif.pages.first

    def read(index: int) -> np.ndarray:
        with reopened(tif):
            image = decode(tif.pages.get(index))
        if (image.shape, image.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"{path}: page {index} is {image.shape} {image.dtype}, but the first is "
                f"{first.shape} {first.dtype}. Save each movie in a file of its own."
            )
        return image

    def times_ms(numbers: np.ndarray) -> np.ndarray:
        with reopened(tif):
            return np.array([page_time_ms(tif.pages.get(int(number))) for number in numbers])

    return Pages("T", (len(tif.pages),), first, read, times_ms)


def _files(path: Path, series: list[TiffPageSeries]) -> tuple[Path, ...]:
    """OME movies continue in the files beside them."""
    pages = (page for part in series if part.is_multifile or part.kind == "ome" for page in part)
    names = dict.fromkeys(page.parent.filehandle.path for page in pages if page is not None)
    others = [file for name in names if not (file := Path(name)).samefile(path)]
    # tifffile resolves paths; spell them as the user does, so that a folder's files are known.
    beside = path.parent.resolve()
    return (path, *(path.parent / file.name if file.parent == beside else file for file in others))


def _are_appended(series: list[TiffPageSeries]) -> bool:
    """Each `append=True` starts a series. In other dialects a series is a position."""
    kinds = {(part.keyframe.shape, part.dtype, part.name) for part in series}
    return len(kinds) == 1 and series[0].kind in ("shaped", "generic")


def _series_pages(path: Path, series: TiffPageSeries, position: int) -> Pages:
    axes, sizes = _series_axes(path, series)
    reader = _page_reader if series.dataoffset is None else _flat_reader
    tif = series.parent or series.keyframe.parent

    def times_ms(numbers: np.ndarray) -> np.ndarray:
        with reopened(tif):
            if series.kind == "ome":
                return ome_times_ms(tif, position, axes, sizes)[numbers]
            pages = (series[int(n)] if n < len(series) else None for n in numbers)
            return np.array([page_time_ms(page) for page in pages])

    return Pages(axes, sizes, series.keyframe, reader(path, series, prod(sizes)), times_ms)


def _series_axes(path: Path, series: TiffPageSeries) -> tuple[str, tuple[int, ...]]:
    """The axes along which the pages are arranged, and their lengths."""
    model, tif = series.keyframe, series.keyframe.parent
    long = [(axis, n) for axis, n in zip(series.axes, series.shape, strict=True) if n != 1]
    leading = long[: len(long) - len(squeezed(model.shape))]
    axes = "".join(axis for axis, _ in leading).replace("R", "P")
    sizes = tuple(n for _, n in leading)
    if set(axes) & set("YX") or prod(sizes) * model.size != series.size:
        raise InputError(
            f"{path} has axes {series.axes}, so its pages are not frames and it cannot be "
            "streamed. Save it with a page per frame."
        )
    # Unless told the axes, tifffile labels the frames of an ImageJ stack as channels.
    by_tifffile = (tif.imagej_metadata or {}).get("ImageJ") == "1.11a"
    if by_tifffile and axes == "C" and sizes[0] > MAX_CHANNELS:
        axes = "T"
    return axes, sizes


def _flat_reader(path: Path, series: Any, n_pages: int) -> Fetch:
    """For pixels stored end to end, of which only the first page need have a header."""
    model, offset = series.keyframe, series.dataoffset
    file, dtype = model.parent.filehandle, series.dtype.newbyteorder(model.parent.byteorder)
    if (room := (file.size - offset) // model.nbytes) < n_pages:
        raise cut_short(path, room, n_pages)

    def read(index: int) -> np.ndarray:
        start = offset + index * model.nbytes
        return np.fromfile(file.path, dtype, model.size, offset=start).reshape(model.shape)

    return read


def _page_reader(path: Path, series: Any, n_pages: int) -> Fetch:
    pages = list(series)
    if (present := sum(map(is_whole, pages))) < n_pages:
        raise InputError(
            f"{path} lacks {n_pages - present} of its {n_pages} frames. "
            "Copy it again, together with any files that continue it."
        )

    def read(index: int) -> np.ndarray:
        with reopened(pages[index].parent):
            return decode(pages[index])

    return read
