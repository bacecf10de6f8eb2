"""From the pages of a TIFF, however they were found, to the frames of one movie."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TIFF, TiffFile, TiffPage

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import IF_FRAMES, Selection, grey, select_planes
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import not_time, only_opacity
from iscat_bayes.movies.movie import Fetch, Movie
from iscat_bayes.movies.streaming import check_numeric
from iscat_bayes.movies.tiff_times import stated_times
from iscat_bayes.movies.tiff_values import is_ycbcr
from iscat_bayes.movies.timing import Stamps, unless_one_date

MAY_BE_TIME = "TZQINF"
"""tifffile's letters for time, slices and axes of no stated meaning, and others' for frames."""


@dataclass(frozen=True)
class Pages:
    """Like pages, arranged along the leading `axes` and numbered in that order."""

    axes: str
    sizes: tuple[int, ...]
    model: TiffPage
    read: Fetch
    times_ms: Callable[[np.ndarray], np.ndarray] = lambda some: np.full(len(some), np.nan)
    """Of some pages; NaN where the file does not say."""
    present: np.ndarray | None = None
    """For each page, whether it was recorded. By default all were."""
    pixel_nm: Callable[[int], float | None] = lambda _page: None
    """Where each page states its own; 0 if it is uncalibrated."""
    notes: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    """Of the axes, where the file has its own."""
    header: Callable[[int], Any] = lambda _page: None
    """A page of the model's file, which must be open; None if it has no header there."""


def reopened(tif: TiffFile) -> AbstractContextManager[object]:
    """For a `with` statement, which leaves the file as it found it."""
    if not tif.filehandle.closed:
        return nullcontext()
    tif.filehandle.open()
    return tif.filehandle


def pages_movie(path: Path, pages: Pages, layout: Layout) -> Movie:
    model = pages.model
    dtype = np.dtype(model.dtype)
    check_numeric(path, dtype)
    shape = model.imagelength, model.imagewidth
    lone_page = prod(pages.sizes) == 1
    # Some versions of tifffile store a movie of three or four frames as the colours of one page.
    if lone_page and model.axes == "SYX" and layout.axes == "TYX":
        movie = Movie((path,), model.shape[0], shape, dtype, lambda frame: pages.read(0)[frame])
        return movie.noting(*pages.notes)
    if model.axes not in ("YX", "YXS", "SYX"):
        raise InputError(f"{path} has pages of axes {model.axes}. Save it with a page per frame.")

    selection = select_planes(path, pages.axes, pages.sizes, shape, layout)
    planned = selection.planes(pages.sizes)
    places = np.arange(len(planned))
    if pages.present is not None and not (places := places[pages.present[planned]]).size:
        raise InputError(f"{path} holds no frames for this `layout.channel` and `layout.position`.")
    numbers = planned[places]
    channel = None if "C" in selection.axes else layout.channel
    notes = [*pages.notes, *_axis_notes(path, pages, selection, layout)]
    n_colours = 3 if model.photometric == PHOTOMETRIC.RGB else None  # leaves out extra samples
    if n_colours and channel and n_colours <= channel < model.samplesperpixel:
        if any(kind != EXTRASAMPLE.UNSPECIFIED for kind in model.extrasamples[channel - 3 :][:1]):
            notes.append(only_opacity(path, channel))
        else:
            n_colours = None
    if channel and is_ycbcr(model):
        raise InputError(
            f"{path} holds brightness and two colour differences (YCbCr), so channel {channel} is "
            "not light. Set `layout.channel` to 0 for the brightness, or save it as RGB."
        )
    hint = IF_FRAMES if lone_page and model.axes == "SYX" else ""

    def fetch(frame: int) -> np.ndarray:
        image = pages.read(int(numbers[frame]))
        if "S" not in model.axes:
            return image
        colours = np.moveaxis(image, model.axes.index("S"), -1)[..., :n_colours]
        return grey(path, colours, channel, hint)

    def read_stamps() -> Stamps | None:
        # A few pages tell whether there are any, and the file's first whether others have some.
        probed = {*numbers[[0, len(numbers) // 2, -1]], 0 if pages.present is None else numbers[0]}
        if np.isfinite(pages.times_ms(np.array(sorted(probed)))).any():
            return unless_one_date(Stamps(pages.times_ms(numbers)))
        return Stamps(places.astype(float), in_ms=False) if np.ptp(places) >= len(places) else None

    def other_times(frames: Sequence[int]) -> list[dict[str, Any]]:
        with reopened(model.parent):
            whole, *own = (stated_times(pages.header(int(n))) for n in (0, *numbers[list(frames)]))
        # The first page may list a time for each page, or for each frame.
        lists = {name: times for name, times in whole.items() if isinstance(times, list)}
        indices: dict[int, Any] = {prod(pages.sizes): numbers, len(numbers): range(len(numbers))}
        return [
            {name: time for name, time in stated.items() if not isinstance(time, list)}
            | {name: t[indices[len(t)][frame]] for name, t in lists.items() if len(t) in indices}
            for frame, stated in zip(frames, own, strict=True)
        ]

    movie = Movie((path,), len(numbers), shape, dtype, fetch, read_stamps=read_stamps)
    movie = replace(movie, other_times=other_times)
    movie = replace(movie, crosses_time=selection.crosses_time(pages.axes))
    movie = replace(movie, pixel_nm=pages.pixel_nm(int(numbers[0])))
    if EXTRASAMPLE.ASSOCALPHA in model.extrasamples and "S" in model.axes:
        notes += _alpha_notes(path, model, pages.read(int(numbers[0])))
    return movie.applying(*selection.applied, channel="S" in model.axes).noting(*notes)


def _alpha_notes(path: Path, model: TiffPage, image: np.ndarray) -> list[str]:
    index = model.extrasamples.index(EXTRASAMPLE.ASSOCALPHA) - len(model.extrasamples)
    opaque = 1 if image.dtype.kind == "f" else 2**model.bitspersample - 1
    note = (
        f"{path} holds values that were multiplied by their opacity (premultiplied alpha), but "
        "they are taken as counts. Save it without transparency."
    )
    return [note] if (image.take(index, model.axes.index("S")) < opaque).any() else []


def _axis_notes(path: Path, pages: Pages, selection: Selection, layout: Layout) -> list[str]:
    index = selection.axes.find("T")
    if index < 0 or layout.axes == selection.axes or (axis := pages.axes[index]) in MAY_BE_TIME:
        return []
    return [not_time(path, pages.names[index] if pages.names else TIFF.AXES_NAMES.get(axis, axis))]
