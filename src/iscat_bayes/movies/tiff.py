"""TIFF: plain, appended, ImageJ, OME, Micro-Manager and whatever else tifffile knows."""

import json
import struct
from collections.abc import Callable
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
from iscat_bayes.movies.movie import COPY_AGAIN, Movie, cut_short
from iscat_bayes.movies.sequence import join
from iscat_bayes.movies.streaming import check_numeric

DESCRIPTION_TAG = 270
IF_FRAMES = " If they are frames, set `layout.axes` to TYX."


@dataclass(frozen=True)
class Pages:
    """Like pages, arranged along the leading `axes`."""

    axes: str
    sizes: tuple[int, ...]
    model: TiffPage
    read: Callable[[int], np.ndarray]


def open_tiff(path: Path, layout: Layout) -> Movie:
    with TiffFile(path) as tif:
        _check_complete(path, tif)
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


def _check_complete(path: Path, tif: TiffFile) -> None:
    """tifffile only logs a file that is cut short, and returns the pages it could reach."""
    n_pages, file = len(tif.pages), tif.filehandle
    if n_pages == 0:
        raise InputError(f"{path} holds no image, or is cut short. {COPY_AGAIN}")
    first, declared = tif.pages.first, _declared_pages(tif)
    if n_pages < declared and not (tif.is_ome or tif.is_micromanager):  # those span files
        # ImageJ and tifffile put all pixels after the first page, and other pages last or nowhere.
        room = (file.size - first.dataoffsets[0]) // first.nbytes if first.is_final else n_pages
        if room < declared:
            raise cut_short(path, max(room, 0), declared)
        return
    broken_chain = False
    if (link := tif.pages.next_page_offset) is not None:
        file.seek(link)
        broken_chain = file.read(tif.tiff.offsetsize) != struct.pack(tif.tiff.offsetformat, 0)
    if broken_chain or not _is_whole(tif.pages[n_pages - 1]):
        raise InputError(
            f"{path} is cut short near frame {n_pages - 1}: the rest is missing. {COPY_AGAIN}"
        )
    if _lost_description(tif):
        raise InputError(f"{path} is cut short: its metadata are missing. {COPY_AGAIN}")


def _lost_description(tif: TiffFile) -> bool:
    """OME metadata come last. Without them, channels and positions would pass for frames."""
    first, form, file = tif.pages.first, tif.tiff, tif.filehandle
    file.seek(first.offset)
    (n_tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    codes = (
        struct.unpack_from(tif.byteorder + "H", file.read(form.tagsize)) for _ in range(n_tags)
    )
    return (DESCRIPTION_TAG,) in codes and DESCRIPTION_TAG not in first.tags


def _declared_pages(tif: TiffFile) -> int:
    """How many pages the first one announces."""
    first = tif.pages.first
    if tif.imagej_metadata:
        return int(tif.imagej_metadata.get("images", 1)) // first.shaped[0]
    if (description := first.shaped_description) and description.startswith("{"):
        return prod(json.loads(description)["shape"]) // max(first.size, 1)
    return 1


def _is_whole(page: Any) -> bool:
    if page is None or not any(page.databytecounts):
        return False
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return max(ends) <= page.parent.filehandle.size


def _is_plain(tif: TiffFile) -> bool:
    """A frame per page and no metadata. Building series would parse every page of these."""
    if tif.flags - {"shaped", "uniform"} or _declared_pages(tif) > 1:
        return False
    first, n_pages = tif.pages.first, len(tif.pages)
    others = (tif.pages[index] for index in {min(1, n_pages - 1), n_pages - 1})
    return all((page.shape, page.dtype) == (first.shape, first.dtype) for page in others)


def _plain_pages(path: Path, tif: TiffFile) -> Pages:
    first = tif.pages.first

    def read(index: int) -> np.ndarray:
        tif.filehandle.open()
        try:
            image = tif.pages.get(index).asarray(maxworkers=1)
        finally:
            tif.filehandle.close()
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

    if series.dataoffset is not None:
        offset, dtype = series.dataoffset, series.dtype.newbyteorder(tif.byteorder)
        source = tif.filehandle.path
        if (room := (tif.filehandle.size - offset) // model.nbytes) < prod(sizes):
            raise cut_short(path, room, prod(sizes))

        def read_flat(index: int) -> np.ndarray:
            start = offset + index * model.nbytes
            return np.fromfile(source, dtype, model.size, offset=start).reshape(model.shape)

        return Pages(axes, sizes, model, read_flat)

    pages: list[Any] = list(series)
    if (present := sum(map(_is_whole, pages))) < prod(sizes):
        raise InputError(
            f"{path} lacks {prod(sizes) - present} of its {prod(sizes)} frames. "
            "Copy it again, together with any files that continue it."
        )

    def read_page(index: int) -> np.ndarray:
        file = pages[index].parent.filehandle
        file.open()
        try:
            return pages[index].asarray(maxworkers=1)
        finally:
            file.close()

    return Pages(axes, sizes, model, read_page)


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
