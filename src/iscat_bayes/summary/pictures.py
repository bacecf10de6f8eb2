"""Images of data and fit, stored with the results so that figures need no movie."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from iscat_bayes.common.arrays import Array, Window, spread_over
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fits import Fits
from iscat_bayes.following.paths import StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Particle

EXAMPLES, EXAMPLE_PIXELS = 12, 600_000  # so that the report stays at a few megabytes
VIEW_PX = 256  # around a single particle
WHOLE_PX = 1024  # a larger frame is cut to the pixels in use
MEAN_FRAMES = 100  # which show a particle ten times fainter
BRIGHT = 0.6  # of the largest amplitude

ByFrame = dict[int, list[Array]]  # the likeliest parameters of each particle


def pictures(particles: Sequence[Particle]) -> dict[str, xr.Dataset]:
    """By the name of their group in the results."""
    first = next((each for each in particles if each.ok or each.doubtful), particles[0])
    plan, frames = first.plan, first.frames
    by_frame: ByFrame = {}
    for fits in (fits for each in particles for fits in (each.ok, each.doubtful)):
        for frame, vector in zip(fits.frame.tolist(), fits.likeliest, strict=True):
            by_frame.setdefault(frame, []).append(vector)
    groups = {"examples": _examples(plan, frames, by_frame)}
    if first.ok and (own := first.dataset.experiment.own("analysis", "pictures")):
        groups |= own(first)
    elif first.ok and isinstance(first.path, StuckPath):
        groups["mean_image"] = _stuck_mean(plan, frames, first.ok, by_frame)
    return groups


def _view(plan: Plan, whole: Window, by_frame: ByFrame) -> Window:
    """Around a single particle's path, or else the whole field."""
    if len(plan.paths) != 1 or not by_frame:
        return plan.microscope.region if max(whole.shape) > WHOLE_PX else whole
    centres_nm = np.array([vector[:2] for (vector,) in by_frame.values()])
    centres = centres_nm / plan.settings.dataset.pixel
    column, row = (centres.min(axis=0) + centres.max(axis=0)) / 2
    return whole.around(row, column, max(VIEW_PX, int(np.ptp(centres, axis=0).max()) + 100))


def _examples(plan: Plan, frames: Frames, by_frame: ByFrame) -> xr.Dataset:
    """A few frames, raw, corrected and as fitted, with the beam's profile."""
    view = _view(plan, Window.whole(frames.movie.shape), by_frame)
    available = sorted(by_frame) or list(plan.settings.frames)
    count = int(np.clip(EXAMPLE_PIXELS // np.prod(view.shape), 2, EXAMPLES))
    chosen = [available[i] for i in spread_over(range(len(available)), count)]
    x_nm, y_nm = view.axes_nm(plan.microscope.optics.pixel_nm)
    dims = ("frame", "y_nm", "x_nm")
    raw = view.cut(frames.movie.read(chosen) - plan.correction.dark)
    fitted = [fitted_image(plan, frame, by_frame.get(frame, []), view) for frame in chosen]
    beam = plan.correction.beam.intensity(x_nm, y_nm[:, None])
    return xr.Dataset(
        {
            "raw": (dims, raw),
            "contrast": (dims, view.cut(frames.stack(chosen))),
            "fit": (dims, fitted),
            "beam": (dims[1:], (beam * np.nanmedian(raw[0] / beam)).astype(np.float32)),
        },
        {"frame": chosen, "y_nm": y_nm, "x_nm": x_nm},
    )


def _stuck_mean(plan: Plan, frames: Frames, fits: Fits, by_frame: ByFrame) -> xr.Dataset:
    """The mean of a particle's brighter frames, which shows one too faint for a single frame."""
    smooth = np.convolve(fits.mean[:, p.AMPLITUDE], np.ones(min(9, len(fits))), "same")
    chosen = np.flatnonzero(smooth >= min(BRIGHT * smooth.max(), smooth.max()))
    bright = fits.frame[chosen[spread_over(range(len(chosen)), MEAN_FRAMES)]].tolist()
    view = Window(*fits.window[chosen[0]].tolist())
    x_nm, y_nm = view.axes_nm(plan.microscope.optics.pixel_nm)
    model = np.mean([fitted_image(plan, frame, by_frame[frame], view) for frame in bright], axis=0)
    mean = view.cut(frames.mean(bright))
    dims = ("y_nm", "x_nm")
    data = {"contrast": (dims, mean), "fit": (dims, model)}
    return xr.Dataset(data, {"y_nm": y_nm, "x_nm": x_nm}, {"n_frames": len(bright)})


def fitted_image(plan: Plan, frame: int, fitted: Sequence[Array], view: Window) -> Array:
    """The fitted particles, and the neighbours that were subtracted around them."""
    present = [path for path in plan.neighbours if frame in path.span]
    vectors = [*fitted, *(path.at(frame) for path in present if not path.doubt_nm(frame))]
    image = np.zeros(view.shape, np.float32)
    for vector in vectors:
        image += plan.microscope.optics.render(p.updated(vector, [p.OFFSET], 0), view)
    return image
