"""The pages of one of the series into which tifffile sorts a TIFF."""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import MAX_CHANNELS, squeezed
from iscat_bayes.movies.messages import cut_short, lacking
from iscat_bayes.movies.movie import Fetch
from iscat_bayes.movies.tiff_alike import are_stored_alike, decode_alike
from iscat_bayes.movies.tiff_damage import is_whole
from iscat_bayes.movies.tiff_metadata import scifio_axes
from iscat_bayes.movies.tiff_ome import images, ome_times_ms
from iscat_bayes.movies.tiff_pages import Pages, reopened
from iscat_bayes.movies.tiff_times import imagej_times_ms, lsm_times_ms, page_time_ms, stk_times_ms


def series_pages(path: Path, series: TiffPageSeries, image: int) -> Pages:
    axes, sizes = _series_axes(path, series)
    tif, n_pages = series.parent or series.keyframe.parent, prod(sizes)
    model = series.keyframe
    if series.dataoffset is None:
        read = _page_reader(path, model, series, n_pages)
    elif series.kind == "imagej" and _lie_apart(tif, n_pages):
        read = _page_reader(path, model, tif.pages[:n_pages], n_pages)
    elif _has_unlike_headers(series, n_pages):
        read = _page_reader(path, model, series, n_pages)
    else:
        read = flat_reader(path, series, n_pages)

    def times_ms(numbers: np.ndarray) -> np.ndarray:
        with reopened(tif):
            if series.kind == "ome":
                return _ome_times_ms(series, image, axes, sizes)[numbers]
            if series.kind == "stk" and len(times := stk_times_ms(tif)) == prod(sizes):
                return times[numbers]
            if series.kind == "imagej" and len(times := imagej_times_ms(tif)) == prod(sizes):
                return times[numbers]
            if series.kind == "lsm":
                return lsm_times_ms(tif, axes, sizes)[numbers]
            pages = (series[int(n)] if n < len(series) else None for n in numbers)
            return np.array([page_time_ms(page) for page in pages])

    def header(number: int) -> Any:
        page = series[number] if number < len(series) else None
        return page if page is not None and page.parent is series.keyframe.parent else None

    return Pages(axes, sizes, series.keyframe, read, times_ms, header=header)


def _ome_times_ms(
    series: TiffPageSeries, image: int, axes: str, sizes: tuple[int, ...]
) -> np.ndarray:
    """Each file of a set may describe every image, but time only the one that it holds."""
    tif = series.parent or series.keyframe.parent
    times = ome_times_ms(tif, image, axes, sizes)
    if (holder := series.keyframe.parent) is tif or np.isfinite(times).any():
        return times
    with reopened(holder):
        is_alike = len(images(holder)) == len(images(tif))
        return ome_times_ms(holder, image, axes, sizes) if is_alike else times


def _lie_apart(tif: TiffFile, n_pages: int) -> bool:
    """libtiff puts each header after its pixels. tifffile may take those for ImageJ's one block."""
    first = tif.pages.first
    end = first.dataoffsets[0] + first.nbytes
    return 1 < n_pages <= len(tif.pages) and tif.pages[1].dataoffsets[0] != end


def _has_unlike_headers(series: TiffPageSeries, n_pages: int) -> bool:
    """Pixels that lie end to end may still have a header for each page."""
    model, tif = series.keyframe, series.keyframe.parent
    if n_pages == 1 or series.is_truncated or len(series) < n_pages:
        return False
    with reopened(tif):
        in_chain = not model.is_subifd and model.index + n_pages <= len(tif.pages)
        return in_chain and not are_stored_alike(model, n_pages)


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
    if (stated := scifio_axes(tif)) and prod(stated[1]) == prod(sizes):
        return stated
    # Unless told the axes, tifffile labels the frames of an ImageJ stack as channels.
    by_tifffile = (tif.imagej_metadata or {}).get("ImageJ") == "1.11a"
    if by_tifffile and axes == "C" and sizes[0] > MAX_CHANNELS:
        axes = "T"
    return axes, sizes


def flat_reader(path: Path, series: Any, n_pages: int) -> Fetch:
    """For pixels stored end to end, of which only the first page need have a header."""
    model, offset = series.keyframe, series.dataoffset
    file, dtype = model.parent.filehandle, series.dtype.newbyteorder(model.parent.byteorder)
    if (room := (file.size - offset) // model.nbytes) < n_pages:
        raise cut_short(path, room, n_pages)

    def read(index: int) -> np.ndarray:
        start = offset + index * model.nbytes
        return np.fromfile(file.path, dtype, model.size, offset=start).reshape(model.shape)

    return read


def _page_reader(path: Path, model: TiffPage, series: Any, n_pages: int) -> Fetch:
    pages = list(series)
    if (present := sum(map(is_whole, pages))) < n_pages:
        raise lacking(path, present, n_pages)

    def read(index: int) -> np.ndarray:
        with reopened(pages[index].parent):
            return decode_alike(path, model, pages[index])

    return read
