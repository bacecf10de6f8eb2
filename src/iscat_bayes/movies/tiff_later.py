"""What a TIFF's other pages state that the one which describes the movie does not."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from pathlib import Path
from struct import error as StructError
from typing import Any

import numpy as np
from tifffile import TiffFileError, TiffPage

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.messages import SQUARE
from iscat_bayes.movies.tiff_metadata import NM_PER_RESOLUTION_UNIT, lossy_notes
from iscat_bayes.movies.tiff_pages import reopened

SAMPLE = 16
"""How many pages are looked at on opening. Parsing all would take seconds in a long movie."""


def sample(pages: Any) -> list[Any]:
    """Pages from the first to the last, evenly spread."""
    numbers = np.linspace(0, len(pages) - 1, min(len(pages), SAMPLE)).round()
    return [pages[int(number)] for number in numbers]


def later_notes(path: Path, model: TiffPage, pages: Iterable[Any]) -> tuple[str, ...]:
    """Each note once. The file of `model` must be open."""
    notes: list[str] = []
    for page in pages:
        if page is None or page.is_virtual:  # it has no header of its own
            continue
        with reopened(page.parent) if page.parent.filehandle.closed else nullcontext():
            notes += _notes(path, model, page.aspage())
    return tuple(dict.fromkeys(notes))


def check_foreseen(path: Path, model: TiffPage, page: Any, known: tuple[str, ...]) -> None:
    """When a page is read, it is too late for a warning to reach the results."""
    for note in _notes(path, model, page.aspage()):
        if note not in known:
            raise InputError(
                f"{path}: page {page.index} is unlike the first. Save all pages alike. {note}"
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
    per_nm = [np.divide(xy, NM_PER_RESOLUTION_UNIT.get(unit, 1)) for xy, unit in (own, usual)]
    return not np.allclose(per_nm[0], per_nm[1], rtol=SQUARE, atol=0)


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
