"""The usual measure of a phage's DNA, a sum over its central spot, for comparison with the fit."""

import numpy as np
import xarray as xr

from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Findings, Particle

RADII_PX = (0.75, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0)  # from one pixel to beyond the first ring
MOST_FRAMES = 500  # they give the ratio to 5 %


def against_central_spot(particle: Particle, curve: Array) -> Findings:
    """How much less noisy the fit is than the best sum over a disc, and that sum.

    `curve` is the fitted amplitude at each good frame.
    """
    chosen = spread_over(range(len(particle.ok)), MOST_FRAMES)
    sums, curve = _sums(particle, particle.frame_numbers[chosen].tolist()), curve[chosen]
    # Each sum is scaled to follow the curve, so that both are judged by their scatter about it.
    (shift, slope), *_ = np.linalg.lstsq(np.column_stack([np.ones_like(curve), curve]), sums)
    scaled = (sums - shift) / np.where(slope != 0, slope, np.nan)
    noise = np.std(scaled - curve[:, None], axis=0)
    ours = np.std(particle.values(p.AMPLITUDE)[0][chosen] - curve)
    best = xr.DataArray(scaled[:, np.nanargmin(noise)], {"spot_time_s": particle.time_s[chosen]})
    return Findings(
        {"gain_over_central_spot": float(np.nanmin(noise) / ours)},
        curves={"central_spot_amplitude": best},
    )


def _sums(particle: Particle, frames: list[int]) -> Array:
    """By frame and radius."""
    microscope = particle.plan.microscope
    column, row = particle.path.parameters[0, :2] / microscope.optics.pixel_nm
    window = microscope.region.around(row, column, 2 * int(max(RADII_PX)) + 3)
    x, y = window.axes_nm(1)
    discs = np.array([np.hypot(x - column, y[:, None] - row) <= radius for radius in RADII_PX])
    images = np.array([window.cut(image).copy() for image in particle.frames.stream(frames)])
    return np.tensordot(np.nan_to_num(images), discs, ((1, 2), (1, 2)))
