"""TIFF: plain, appended, ImageJ, OME, Micro-Manager and whatever else tifffile knows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import PHOTOMETRIC, TiffFile, TiffPage, TiffPageSeries

from iscat_bayes.errors import InputError
from iscat_bayes.movies.axes import MAX_CHANNELS, choose, grey, select, squeezed
from iscat_bayes.movies.calibration import calibration
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.movie import Fetch, Movie, cut_short
from iscat_bayes.movies.sequence import join
from iscat_bayes.movies.streaming import check_numeric
from iscat_bayes.movies.tiff_damage import check_complete, declared_pages, decode, is_whole

IF_FRAMES = " If they are frames, set `layout.axes` to TYX."


@dataclass(frozen=True)
class Pages:
    """Like pages, arranged along the leading `axes`."""

    axes: str
    sizes: tuple[int, ...]
    model: TiffPage
    read: Fetch


def open_tiff(path: Path, layout: Layout) -> Movie:
    with TiffFile(path) as tif:
        check_complete(path, tif)
        if _is_plain(tif):
            return _movie(path, _plain_pages(path, tif), layout)
        series, position = list(tif.series), 0
        files = _files(path, series)
        if not _are_appended(series):
            position = choose(path, "position", len(series), layout.position)
            series = [series[position]]
        parts = [_movie(path, _series_pages(path, part), layout) for part in series]
        pixel_nm, frame_interval_ms = calibration(tif, position)
    counts = [part.n_frames for part in parts]
    return replace(
        parts[0],
        files=files,
        n_frames=sum(counts),
        fetch=join(counts, lambda index: parts[index].fetch),
        pixel_nm=pixel_nm,
        frame_interval_ms=frame_interval_ms,
    )


@contextmanager
def _reopened(tif: TiffFile) -> Iterator[None]:
    tif.filehandle.open()
    try:
        yield
    finally:
        tif.filehandle.close()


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
        with _reopened(tif):
            image = decode(tif.pages.get(index))
        if image.shape != first.shape:
            raise InputError(
                f"{path}: page {index} has shape {image.shape}, but the first has {first.shape}. "
                "Save each movie in a file of its own."
            )
        return image

    return Pages("T", (len(tif.pages),), first, read)


def _files(path: Path, series: list[TiffPageSeries]) -> tuple[Path, ...]:
    """OME and Micro-Manager movies continue in the files beside them."""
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


def _series_pages(path: Path, series: TiffPageSeries) -> Pages:
    axes, sizes = _series_axes(path, series)
    reader = _page_reader if series.dataoffset is None else _flat_reader
    return Pages(axes, sizes, series.keyframe, reader(path, series, prod(sizes)))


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
        with _reopened(pages[index].parent):
            return decode(pages[index])

    return read


def _movie(path: Path, pages: Pages, layout: Layout) -> Movie:
    model = pages.model
    dtype = np.dtype(model.dtype)
    check_numeric(path, dtype)
    shape = model.imagelength, model.imagewidth
    lone_page = prod(pages.sizes) == 1
    # Some versions of tifffile store a movie of three or four frames as the colours of one page.
    if lone_page and model.axes == "SYX" and layout.axes == "TYX":
        return Movie((path,), model.shape[0], shape, dtype, lambda frame: pages.read(0)[frame])
    if model.axes not in ("YX", "YXS", "SYX"):
        raise InputError(f"{path} has pages of axes {model.axes}. Save it with a page per frame.")

    selection = select(path, _leading_axes(path, pages, layout) + "YX", pages.sizes + shape, layout)
    page_numbers = np.arange(prod(pages.sizes)).reshape(pages.sizes)
    channel = None if "C" in selection.axes else layout.channel
    n_colours = 3 if model.photometric == PHOTOMETRIC.RGB else None  # leaves out alpha
    hint = IF_FRAMES if lone_page and model.axes == "SYX" else ""

    def fetch(frame: int) -> np.ndarray:
        image = pages.read(int(page_numbers[selection.index(frame)[:-2]]))
        if "S" not in model.axes:
            return image
        colours = np.moveaxis(image, model.axes.index("S"), -1)[..., :n_colours]
        return grey(path, colours, channel, hint)

    return Movie((path,), selection.n_frames, shape, dtype, fetch)


def _leading_axes(path: Path, pages: Pages, layout: Layout) -> str:
    """The axes across pages. A page is always a frame, so other `layout.axes` are not for TIFF."""
    given = layout.axes or ""
    if given.endswith("YX") and len(given) == len(pages.axes) + 2 and prod(pages.sizes) > 1:
        return given[:-2]
    if pages.axes == "C":
        choose(path, "channel", pages.sizes[0], layout.channel, IF_FRAMES)
    # A lone axis of slices or of no stated meaning is time, as in a focal sweep.
    axes = "".join(axis if axis in "CP" else "T" for axis in pages.axes)
    if axes.count("T") > 1:
        raise InputError(
            f"{path} has axes {pages.axes}YX with {pages.sizes} pages, and it is unclear which is "
            "time. Set `layout.axes`, such as TCYX or CTYX: T for time, and C or P for an axis "
            "to be fixed by `layout.channel` or `layout.position`."
        )
    return axes
