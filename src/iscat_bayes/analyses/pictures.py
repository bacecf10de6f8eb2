"""Images of data and fit, stored with the results so that figures need no movie."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from iscat_bayes.arrays import Array, Window, spread_over
from iscat_bayes.correction.frames import Frames
from iscat_bayes.errors import known
from iscat_bayes.measurement.fit import FrameFit
from iscat_bayes.measurement.plan import Plan
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.kernel import render

EXAMPLES, EXAMPLE_PIXELS = 12, 600_000
VIEW_PX = 256  # around a single particle
SECTION_FRAMES = 300


def examples(plan: Plan, frames: Frames, fits: Sequence[FrameFit]) -> xr.Dataset:
    """A few frames, raw, corrected and as fitted, with the beam's profile."""
    by_frame = _by_frame(fits)
    view = Window.whole(frames.movie.shape)
    if len(plan.paths) == 1 and by_frame:
        centres = (
            np.array([found[0].mean[:2] for found in by_frame.values()])
            / plan.microscope.optics.pixel_nm
        )
        column, row = (centres.min(axis=0) + centres.max(axis=0)) / 2
        view = view.around(row, column, max(VIEW_PX, int(np.ptp(centres, axis=0).max()) + 100))
    elif max(view.shape) > 1024:
        view = plan.microscope.region
    available = list(by_frame) or list(plan.settings.frames)
    count = int(np.clip(EXAMPLE_PIXELS // np.prod(view.shape), 2, EXAMPLES))
    chosen = [available[i] for i in spread_over(range(len(available)), count)]
    x_nm, y_nm = view.axes_nm(plan.microscope.optics.pixel_nm)
    dims = ("frame", "y_nm", "x_nm")
    raw = frames.movie.read(chosen)
    counts = view.cut(raw[0] - plan.correction.dark)
    beam = plan.correction.beam.intensity(x_nm, y_nm[:, None])
    return xr.Dataset(
        {
            "raw": (dims, view.cut(raw - plan.correction.dark)),
            "contrast": (dims, view.cut(frames.stack(chosen))),
            "fit": (dims, [_model(plan, frame, by_frame.get(frame, []), view) for frame in chosen]),
            "beam": (dims[1:], (beam * np.nanmedian(counts / beam)).astype(np.float32)),
        },
        {"frame": chosen, "y_nm": y_nm, "x_nm": x_nm},
    )


def stuck_mean(
    plan: Plan, frames: Frames, fits: Sequence[FrameFit], everyone: Sequence[FrameFit]
) -> xr.Dataset:
    """The mean of a particle's brighter frames, which shows one too faint for a single frame."""
    amplitudes = np.array([fit.mean[p.AMPLITUDE] for fit in fits])
    smooth = np.convolve(amplitudes, np.ones(min(9, len(fits))), "same")
    bright = [
        fit for fit, value in zip(fits, smooth, strict=True) if value >= 0.6 * smooth.max()
    ] or list(fits)
    bright = [bright[i] for i in spread_over(range(len(bright)), 100)]
    view = known(bright[0].window)
    x_nm, y_nm = view.axes_nm(plan.microscope.optics.pixel_nm)
    by_frame = _by_frame(everyone)
    model = np.mean([_model(plan, f.frame, by_frame[f.frame], view) for f in bright], axis=0)
    mean = view.cut(frames.mean([fit.frame for fit in bright]))
    dims = ("y_nm", "x_nm")
    data = {"contrast": (dims, mean), "fit": (dims, model)}
    return xr.Dataset(data, {"y_nm": y_nm, "x_nm": x_nm}, {"n_frames": len(bright)})


def sections(plan: Plan, frames: Frames, fits: Sequence[FrameFit]) -> xr.Dataset:
    """The row through a stuck particle, frame by frame, of data and fit."""
    fits = [fits[i] for i in spread_over(range(len(fits)), SECTION_FRAMES)]
    pixel_nm = plan.microscope.optics.pixel_nm
    column, row = np.median([fit.mean[:2] for fit in fits], axis=0) / pixel_nm
    square = plan.microscope.region.around(row, column, 140)
    top = int(np.clip(round(row), square.top, square.bottom - 1))
    line = Window(top, top + 1, square.left, square.right)
    numbers = [fit.frame for fit in fits]
    data = [line.cut(image)[0].copy() for image in frames.stream(numbers)]
    model = [_model(plan, fit.frame, [fit], line)[0] for fit in fits]
    dims = ("frame", "x_nm")
    coords = {"frame": numbers, "x_nm": line.axes_nm(pixel_nm)[0]}
    return xr.Dataset({"contrast": (dims, data), "fit": (dims, model)}, coords)


def _by_frame(fits: Sequence[FrameFit]) -> dict[int, list[FrameFit]]:
    result: dict[int, list[FrameFit]] = {}
    for fit in sorted(fits, key=lambda fit: fit.frame):
        if fit.draws is not None:
            result.setdefault(fit.frame, []).append(fit)
    return result


def _model(plan: Plan, frame: int, fits: Sequence[FrameFit], view: Window) -> Array:
    """The fitted particles, and the neighbours that were subtracted around them."""
    vectors = [fit.mean for fit in fits]
    vectors += [
        path.at(frame)
        for path in plan.neighbours
        if frame in path.span and not path.doubt_nm(frame)
    ]
    image = np.zeros(view.shape, np.float32)
    for vector in vectors:
        image += render(plan.microscope.optics, p.updated(vector, [p.OFFSET], 0), view)
    return image
