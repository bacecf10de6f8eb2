"""TIFF: plain, appended, ImageJ, OME, Micro-Manager and whatever else tifffile knows."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from iscat_bayes.movies import micromanager, scanimage
from iscat_bayes.movies.axes import squeezed
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import left_out
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.sequence import join, joined_stamps, joined_times
from iscat_bayes.movies.tiff_alike import check_alike, decode_alike
from iscat_bayes.movies.tiff_appended import (
    are_appended,
    has_later_stack,
    lone_first,
    plain_notes,
    swapped_notes,
)
from iscat_bayes.movies.tiff_damage import (
    check_complete,
    check_single,
    declared_pages,
    stale_shape,
)
from iscat_bayes.movies.tiff_later import (
    SAMPLE,
    all_value_notes,
    check_foreseen,
    later_notes,
    sample,
    unindexed_notes,
)
from iscat_bayes.movies.tiff_metadata import described
from iscat_bayes.movies.tiff_ome import choose_image, ome_notes, unread_notes
from iscat_bayes.movies.tiff_pages import Pages, pages_movie, reopened
from iscat_bayes.movies.tiff_series import flat_reader, series_pages
from iscat_bayes.movies.tiff_times import lsm_notes, page_time_ms


def open_tiff(path: Path, layout: Layout) -> Movie:
    # tifffile is not to read acquisitions itself, since it then opens files that go unlisted.
    # Nor is it to guess where ScanImage's pages are, which loses the last.
    with TiffFile(path, is_mmstack=False, is_ndtiff=False, is_scanimage=False) as tif:
        check_complete(path, tif)
        model, image = tif.pages.first, 0
        if micromanager.is_indexed(tif):
            movie = micromanager.open_acquisition(path, tif, layout)
        elif scanimage.is_scanimage(tif):
            movie = scanimage.open_scanimage(path, tif, _plain_pages(path, tif), layout)
        elif _is_plain(tif) or _is_regrouped(tif):
            movie = pages_movie(path, _plain_pages(path, tif), layout)
            movie = movie.noting(*unread_notes(path, tif), *plain_notes(path, tif))
            if len(tif.pages) > SAMPLE:
                movie = movie.noting_later(lambda: all_value_notes(path, tif))
        elif n_pages := _bare_imagej_length(tif):
            read = flat_reader(path, tif.series[0], n_pages)
            movie = pages_movie(path, Pages("T", (n_pages,), model, read), layout)
        else:
            movie, model, image = _open_series(path, tif, layout)
        if len(squeezed(stale_shape(tif)[: -tif.pages.first.ndim])) > 1:
            movie = movie.noting(
                f"{path} describes an array of shape {stale_shape(tif)}, which its pages do not "
                "fit. They are taken as frames, though they may be channels or slices."
            )
        if not micromanager.is_indexed(tif):
            movie = movie.noting(*unindexed_notes(path, tif, movie.n_frames))
        return described(movie, tif, model, image)


def _open_series(path: Path, tif: TiffFile, layout: Layout) -> tuple[Movie, TiffPage, int]:
    """The movie, a page of this file that describes it, and which of the file's images it is."""
    series = list(tif.series)
    notes = [*ome_notes(path, tif, series), *_left_out(path, tif, series)]
    lost = series[0].kind == "shaped" and sum(map(len, series)) < len(tif.pages)
    if lost and tif.pages.get(len(tif.pages) - 1).shape == tif.pages.first.shape:  # no thumbnail
        for part in series:
            check_single(path, part.keyframe)
    if series[0].kind == "lsm":  # a second series holds a thumbnail of each page
        series = series[:1]
        notes += lsm_notes(path, tif)
    index = image = 0
    if are_appended(series):
        for part in series:
            check_alike(path, series[0].keyframe, part.keyframe)
        parts = [pages_movie(path, series_pages(path, part, 0), layout) for part in series]
        counts = [part.n_frames for part in parts]
        movie = replace(
            parts[0],
            n_frames=sum(counts),
            fetch=join(counts, lambda index: parts[index].fetch),
            read_stamps=lambda: joined_stamps(parts),
            other_times=joined_times(counts, parts.__getitem__),
        )
        if len(series[0]) == 1 < max(map(len, series)):
            notes.append(lone_first(path))
        axes = [part.axes for part in series]
        others = [*(part.keyframe for part in series), *sample(tif.pages)]
    else:
        index, image = choose_image(path, tif, series, layout.position)
        movie = pages_movie(path, pages := series_pages(path, series[index], image), layout)
        # ImageJ often calls frames slices, but OME's interval is that of its T alone.
        if series[index].kind == "ome" and movie.n_frames > 1 and "T" not in pages.axes:
            movie = replace(movie, crosses_time=True)
        movie = replace(movie, only={"position": image}).applying(position=len(series) > 1)
        axes = [series[index].axes]
        others = sample(series[index])
    notes += swapped_notes(path, axes)
    model = series[index].keyframe if series[index].keyframe.parent is tif else tif.pages.first
    notes += later_notes(path, model, others)
    return replace(movie, files=_files(path, series)).noting(*notes), model, image


def _left_out(path: Path, tif: TiffFile, series: list[TiffPageSeries]) -> list[str]:
    """tifffile goes by the description, which a program that appends pages leaves as it was."""
    used = sum(level.size // level.keyframe.size for part in series for level in part.levels)
    return [left_out(path, len(tif.pages), used)] if len(tif.pages) > used else []


def _is_regrouped(tif: TiffFile) -> bool:
    """tifffile sorts pages without metadata by how they are stored, which loses their order."""
    series = list(tif.series)
    in_chain = sum(map(len, series)) == len(tif.pages)
    return len(series) > 1 and series[0].kind == "generic" and are_appended(series) and in_chain


def _bare_imagej_length(tif: TiffFile) -> int:
    """Of a stack with one header that gives it no axes, of which tifffile finds one frame."""
    axes = {"frames", "slices", "channels"} & set(tif.imagej_metadata or {})
    bare = tif.is_imagej and not (axes or tif.is_ome or tif.is_micromanager)
    return declared_pages(tif) if bare and len(tif.pages) == 1 < declared_pages(tif) else 0


def _is_plain(tif: TiffFile) -> bool:
    """A frame per page and no metadata. Building series would parse every page of these."""
    if tif.flags - {"shaped", "uniform"} or declared_pages(tif) > 1:
        return False
    first, n_pages = tif.pages.first, len(tif.pages)
    others = (tif.pages[index] for index in {min(1, n_pages - 1), n_pages - 1})
    alike = all((page.shape, page.dtype) == (first.shape, first.dtype) for page in others)
    return alike and not has_later_stack(tif)


def _plain_pages(path: Path, tif: TiffFile) -> Pages:
    first = tif.pages.first
    notes = later_notes(path, first, sample(tif.pages))

    def read(index: int) -> np.ndarray:
        with reopened(tif):
            image = decode_alike(path, first, page := tif.pages.get(index))
            check_foreseen(path, first, page, notes)
        check_single(path, page)
        return image

    def times_ms(numbers: np.ndarray) -> np.ndarray:
        with reopened(tif):
            return np.array([page_time_ms(tif.pages.get(int(number))) for number in numbers])

    return Pages("T", (len(tif.pages),), first, read, times_ms, notes=notes, header=tif.pages.get)


def _files(path: Path, series: list[TiffPageSeries]) -> tuple[Path, ...]:
    """OME movies continue in the files beside them."""
    pages = (page for part in series if part.is_multifile or part.kind == "ome" for page in part)
    names = dict.fromkeys(page.parent.filehandle.path for page in pages if page is not None)
    others = [file for name in names if not (file := Path(name)).samefile(path)]
    # tifffile resolves paths; spell them as the user does, so that a folder's files are known.
    beside = path.parent.resolve()
    return (path, *(path.parent / file.name if file.parent == beside else file for file in others))
