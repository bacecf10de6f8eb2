"""z against the stage's travel.

A stuck particle's distance from the first focal plane is z + travel, in every frame. So a line
through z against the travel has a slope of 1 if the model and `scale` are right, and what that sum
and the amplitude stray by is the systematic error (de Wit et al. 2023, Fig. 6).
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from iscat_bayes.common.arrays import Array, Window, spread_over
from iscat_bayes.common.errors import known
from iscat_bayes.following.plan import Plan
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.doubts import IN_THE_MEDIAN
from iscat_bayes.summary.particle import Findings, Particle
from iscat_bayes.summary.pictures import fitted_image
from iscat_bayes.summary.steadiness import PARTS, range_of_means, scatter

SECTION_FRAMES = 300  # more are finer than the print


def analyse(particle: Particle) -> Findings:
    if not particle.ok:
        return Findings()
    z_nm, z_sd = particle.values(p.Z)
    first = particle.plan.settings.frames.start
    travel_nm = known(particle.dataset.focus_step_nm) * (particle.frame_numbers - first)
    plane_nm = travel_nm * particle.plan.microscope.optics.z_per_travel
    columns = {"travel_nm": travel_nm, "z_absolute_nm": z_nm + plane_nm}
    if len(z_nm) < 3:
        return Findings(columns=columns, warnings=["Too few frames were fitted to follow z."])
    ones = np.ones((len(z_nm), 1))
    line = particle.regress(z_nm, z_sd, np.column_stack([ones, -plane_nm]), p.Z)
    estimates = {
        "z_slope": line[:, 1],
        "z_absolute_nm": particle.regress(z_nm + plane_nm, z_sd, ones, p.Z)[:, 0],
        **particle.constants((p.X, p.Y, p.AMPLITUDE)),
        **scatter(particle),
        **_systematic(z_nm + plane_nm, particle.values(p.AMPLITUDE)[0]),
    }
    advice = "and `scale`. A sweep that nears or crosses the focus needs an `objective`."
    if particle.dataset.has_lens:
        focus_nm, focus_sd = particle.values(p.FOCUS)
        first_focus_nm = particle.regress(focus_nm - travel_nm, focus_sd, ones, p.FOCUS)
        estimates["focus_nm"] = first_focus_nm[:, 0]
        estimates |= particle.constants((p.ABOVE_GLASS, p.PHASE))
        advice = "and the objective's `immersion_index`."
    warnings = []
    slope, slope_sd = line[:, 1].mean(), line[:, 1].std()
    if abs(slope - 1) > 0.1 + 3 * slope_sd:
        warnings.append(
            f"z follows the stage with a slope of {slope:.2f}, not 1. Check the sign and size of "
            f"`focus_step_nm` {advice}"
        )
    return Findings(estimates, columns, warnings=warnings)


def _systematic(z_nm: Array, amplitude: Array) -> dict[str, float]:
    """How far what should stay constant strays: the range of its means over parts of the sweep."""
    if len(z_nm) < 2 * PARTS:
        return {}
    return {
        "range_z_absolute_nm": range_of_means(z_nm),
        "range_amplitude": range_of_means(amplitude),
    }


def median_warnings(plan: Plan, n_frames: int) -> Iterator[str]:
    """The rings average away only over a travel of more than a wavelength."""
    if plan.microscope.k * abs(known(plan.settings.dataset.focus_step_nm)) * n_frames < 8:
        yield IN_THE_MEDIAN


def pictures(particle: Particle) -> dict[str, xr.Dataset]:
    """The row through a stuck particle, frame by frame, of data and fit."""
    plan, frames, fits = particle.plan, particle.frames, particle.ok
    fits = fits[spread_over(range(len(fits)), SECTION_FRAMES)]
    pixel_nm = plan.microscope.optics.pixel_nm
    column, row = np.median(fits.mean[:, :2], axis=0) / pixel_nm
    square = plan.microscope.region.around(row, column, 140)
    top = int(np.clip(round(row), square.top, square.bottom - 1))
    line = Window(top, top + 1, square.left, square.right)
    numbers = fits.frame.tolist()
    data = [line.cut(image)[0].copy() for image in frames.stream(numbers)]
    model = [
        fitted_image(plan, n, [fit], line)[0]
        for n, fit in zip(numbers, fits.likeliest, strict=True)
    ]
    dims = ("frame", "x_nm")
    coords = {"frame": numbers, "x_nm": line.axes_nm(pixel_nm)[0]}
    return {"sections": xr.Dataset({"contrast": (dims, data), "fit": (dims, model)}, coords)}
