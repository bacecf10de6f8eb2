"""What a TIFF's other pages state that the one which describes the movie does not."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from struct import error as StructError
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffFileError, TiffPage

from iscat_bayes.common.arrays import spread_over
from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.messages import SQUARE
from iscat_bayes.movies.metadata import positive
from iscat_bayes.movies.tiff_alike import one_of_each_kind, other_meaning
from iscat_bayes.movies.tiff_metadata import NM_PER_RESOLUTION_UNIT, lossy_notes
from iscat_bayes.movies.tiff_pages import reopened
from iscat_bayes.movies.tiff_values import value_notes

SAMPLE = 16
"""How many pages are looked at on opening. Parsing all would take seconds in a long movie."""


def sample(pages: Any) -> list[Any]:
    """Pages from the first to the last, evenly spread."""
    return [pages[number] for number in spread_over(range(len(pages)), SAMPLE)]


def later_notes(path: Path, model: TiffPage, pages: Iterable[Any]) -> tuple[str, ...]:
    """Each note once. The file of `model` must be open."""
    notes: list[str] = []
    for page in pages:
        if page is None or page.is_virtual:  # it has no header of its own
            continue
        with reopened(page.parent):
            own = page.aspage()
            notes += [*_notes(path, model, own), *_value_notes(path, model, own)]
    return tuple(dict.fromkeys(notes))


def check_foreseen(path: Path, model: TiffPage, page: Any, known: tuple[str, ...]) -> None:
    """When a page is read, it is too late for a warning to reach the results."""
    for note in _notes(path, model, page.aspage()):
        if note not in known:
            raise InputError(
                f"{path}: page {page.index} is unlike the first. Save all pages alike. {note}"
            )


def all_value_notes(path: Path, tif: TiffFile) -> list[str]:
    """For a file whose pages are all frames. It takes a pass through their headers."""
    with reopened(tif):
        first = tif.pages.first
        pages = one_of_each_kind(first, len(tif.pages))
        return list(dict.fromkeys(n for page in pages for n in _value_notes(path, first, page)))


def _value_notes(path: Path, model: TiffPage, page: TiffPage) -> Iterator[str]:
    if (page.shape, page.dtype) != (model.shape, model.dtype):  # a thumbnail or a mask
        return
    yield from value_notes(path, page)
    if model.parent.is_imagej and (cause := other_meaning(model, page)):
        yield (
            f"{path} has pages with {cause}, but all are read as stored, as ImageJ measures them. "
            "If their values mean different light, save them all as greys with black as zero."
        )


def _notes(path: Path, model: TiffPage, page: TiffPage) -> Iterator[str]:
    yield from lossy_notes(path, page)
    if page.tags.valueof("Orientation", 1) != model.tags.valueof("Orientation", 1):
        yield (
            f"{path} has pages of different orientation, which are all read as stored. If some "
            "are turned or mirrored, positions jump there: save them all the same way up."
        )
    if _states_other_resolution(page, model):
        yield (
            f"{path} has later pages that state another resolution than the first, which is not "
            "used. Check `pixel_nm`. If the magnification changed, save each part on its own."
        )
    if _has_images_below(page):
        yield (
            f"{path} holds further images of full size in SubIFDs, which may be left out or read "
            "out of order. If they are frames, save the movie with a page per frame."
        )


def _states_other_resolution(page: TiffPage, model: TiffPage) -> bool:
    """Some writers state it only once, and leave 1 or nothing on the other pages."""
    own, usual = ((each.resolution, each.resolutionunit) for each in (page, model))
    if own == usual or page.resolution == (1, 1):
        return False
    if _is_for_print(page) and _is_for_print(model) and not model.parent.is_imagej:
        return False
    per_nm = [np.divide(xy, NM_PER_RESOLUTION_UNIT.get(unit, 1)) for xy, unit in (own, usual)]
    return not np.allclose(per_nm[0], per_nm[1], rtol=SQUARE, atol=0)


def _is_for_print(page: TiffPage) -> bool:
    """A resolution such as 72 dpi gives neither the pixels' size nor an oblong shape."""
    x, y = page.resolution
    return x == y and (x == 1 or NM_PER_RESOLUTION_UNIT.get(page.resolutionunit, 0) >= 1000 * x)


def _has_images_below(page: TiffPage) -> bool:
    """Other than masks, thumbnails and the levels of a pyramid."""
    with suppress(TiffFileError, StructError):  # a program may copy the tag without its images
        return any(
            not (below.is_reduced or below.is_mask)
            and below.imagelength >= page.imagelength
            and below.imagewidth >= page.imagewidth
            for below in (each.aspage() for each in page.pages or ())
        )
    return False


def unindexed_notes(path: Path, tif: TiffFile, n_frames: int) -> Iterator[str]:
    """Micro-Manager writes its index last, so a crash leaves only the pages to tell."""
    if not tif.is_micromanager or not 1 < n_frames == len(tif.pages):
        return
    pages = (page.aspage() for page in (tif.pages[1], *sample(tif.pages)))
    stated = (page.tags.valueof("MicroManagerMetadata", {}) for page in pages)
    places = {(each.get("ChannelIndex"), each.get("PositionIndex")) for each in stated if each}
    planned = (tif.micromanager_metadata or {}).get("Summary", {}).get("Channels")
    if len(places) > 1 or (places == {(None, None)} and (positive(planned) or 1) > 1):
        yield (
            f"{path} is from an acquisition of several channels or positions, but has no index, "
            "so all its pages are taken as frames. Export the one that is wanted as a plain TIFF."
        )
