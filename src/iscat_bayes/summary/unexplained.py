"""Structure in the frames that no particle accounts for."""

from collections.abc import Iterator

import numpy as np

from iscat_bayes.common.arrays import spread_over
from iscat_bayes.core.spots import paint
from iscat_bayes.core.structure import loudness, spiky, take_out_rings
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.following.plan import Plan

FRAMES = 4  # dirt and clusters last, so a few frames show them
PLAIN = 20  # times the median power, which speckle reaches once in a million grains
OWN_RAD = 4 * np.pi  # within two rings of a particle, what is left counts as its own misfit


def warnings(plan: Plan, frames: Frames) -> Iterator[str]:
    """The loudest place in a few frames, once all known particles are taken out."""
    microscope, pixel_nm = plan.microscope, plan.microscope.optics.pixel_nm
    region, sample = microscope.region, spread_over(plan.settings.frames, FRAMES)
    places = []
    for frame, residual in zip(sample, frames.stream(sample), strict=True):
        paths = [path for path in plan.paths + plan.neighbours if frame in path.span]
        if any(path.doubt_nm(frame) for path in paths) or not usable(region.cut(residual)):
            continue
        for path in paths:
            # A neighbour is only subtracted, so what its model misses has no other warning.
            misfit = path.misfit_at(frame) if path.number >= 0 else None
            paint(residual, microscope, path.at(frame), misfit, -1)
        far = np.ones(region.shape, bool)
        for vector in (path.at(frame) for path in plan.paths if frame in path.span):
            take_out_rings(residual, microscope.optics, vector, microscope.window(vector))
            far &= microscope.k * np.hypot(*region.offsets_nm(vector, pixel_nm)) > OWN_RAD
        left, k_rad_px = region.cut(residual / microscope.noise.sd), microscope.k * pixel_nm
        level = far * loudness(left, k_rad_px)
        row, column = np.unravel_index(level.argmax(), level.shape)
        # Structure that fills the frame is nowhere loud, but with no particle it needs a mention.
        if level.max() > PLAIN or (not paths and spiky(left, k_rad_px)):
            places.append((level.max(), frame, column + region.left, row + region.top))
    if places:
        _, frame, column, row = max(places)
        yield (
            f"Frame {frame} has structure near [{column * pixel_nm:.0f}, {row * pixel_nm:.0f}] nm "
            "that no particle explains. It may be dirt, a cluster, or a particle that the model "
            "does not describe: see the residual in the `fit` figure."
        )
