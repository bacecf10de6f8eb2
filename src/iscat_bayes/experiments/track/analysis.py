"""A diffusing particle: its path, diffusion coefficients and hydrodynamic size."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.core.settings import Settings, adjusted
from iscat_bayes.experiments.track.msd import msd_curves
from iscat_bayes.experiments.track.random_walk import Walk, brownian_p_value, sample_diffusion
from iscat_bayes.experiments.track.sharpen import sharpen
from iscat_bayes.inference.priors import Prior
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.physics import stokes_einstein_diameter_nm
from iscat_bayes.summary.particle import Findings, Particle

TABLE_S2, WIDE = Prior("normal", 5.0, 1.0, 0), Prior("normal", 0, 1e6, 0)
FEWEST_FRAMES = 4  # with fewer steps, the posterior of D has no mean
PATH_DRAWS, PATHS_SHOWN = 200, 20  # the first give a path's sd to 5 %
# When to warn: of one Brownian track in 200, and of chains that disagree.
NOT_BROWNIAN_P, MAX_R_HAT = 0.005, 1.05
WALL_DRAG = 0.5  # D_z over D_xy, for a sphere within a third of its radius of a wall
PLANE_OF_AXIS = [0, 0, 1]  # which of (D_xy, D_z) belongs to x, y and z


def analyse(particle: Particle) -> Findings:
    if not particle.ok:
        return Findings()
    if len(particle.ok) < FEWEST_FRAMES:
        return Findings(warnings=["Too few frames were fitted to measure diffusion."])
    dataset, settings = particle.dataset, particle.plan.settings
    if not settings.method.models_blur or p.Z in settings.fixed:
        positions, sds = np.swapaxes([particle.values(i) for i in p.POSITION], 0, 1)
        phase, positions = Findings(particle.constants((p.PHASE,))), positions[:, None]
    else:
        phase, positions, sds = sharpen(particle)
        particle = known(phase.revised)

    exposure_s = known(dataset.exposure_ms) / 1e3 if settings.method.models_blur else 0
    # Paths and tests take the version whose steps in z are in the middle.
    usual = np.argsort(np.diff(positions[p.Z]).var(axis=1))[(positions.shape[1] - 1) // 2]
    axes = zip(positions[:, usual], sds, strict=True)
    walks, priors = [Walk(particle.time_s, *axis, exposure_s) for axis in axes], _priors(settings)
    d_um2_s, r_hat = sample_diffusion(walks, priors, particle.rng, dataset.sampler, positions)
    diffusion = _diffusion(particle, walks, d_um2_s)
    amplitude = Findings(particle.constants((p.AMPLITUDE,)))
    interval_s = known(dataset.frame_interval_ms) / 1e3
    checks = Findings(
        curves=msd_curves(walks, interval_s, d_um2_s),
        warnings=list(_fit_warnings(walks, priors[0], r_hat)),
    )
    paths = _paths(particle, walks, d_um2_s, phase.columns.get("focal_drift_nm", 0.0))
    return diffusion | amplitude | phase | paths | checks | Findings(revised=particle.completed())


def _priors(settings: Settings) -> list[Prior | None]:
    """For D_xy and D_z. None leaves the random walk its own, which has no scale."""
    given = settings.dataset.priors.d_xy_um2_s, settings.dataset.priors.d_z_um2_s
    if not settings.method.wide_priors:
        return [adjusted(TABLE_S2, spread) for spread in given]
    return [adjusted(WIDE, spread) if spread else None for spread in given]


def _diffusion(particle: Particle, walks: list[Walk], d_um2_s: Array) -> Findings:
    """The coefficients with the error of their units of length, and the size that they imply."""
    plan, dataset = particle.plan, particle.dataset
    pixel_nm, pixel_sd = plan.settings.calibrations.get("pixel_nm", (1, 0))
    d_xy = d_um2_s[:, 0] * particle.rng.normal(1, pixel_sd / pixel_nm, len(d_um2_s)) ** 2
    # z is read from the phase, so its steps are in units of the rings' wavelength.
    scale = plan.microscope.parameters[p.SCALE]
    scale_error = particle.shared(plan.microscope_error[p.SCALE]) / scale
    d_z = d_um2_s[:, 1] / (1 + scale_error) ** 2

    # A size needs D away from zero: the reciprocal of a value that may be zero has no mean.
    steps_nm = np.std([np.diff(walk.position_nm) for walk in walks[:2]])
    errors_nm = np.median([walk.sd_nm for walk in walks[:2]])
    moves = d_xy.mean() > 2.5 * d_xy.std() or steps_nm > 5 * errors_nm
    diameter = stokes_einstein_diameter_nm(d_xy, dataset.temperature_k, dataset.viscosity_mpa_s)
    planar = p.Z in plan.settings.fixed or _held_in_z(d_xy, d_z)
    n_axes = 2 if planar else 3
    d_axes = d_um2_s.mean(axis=0)[PLANE_OF_AXIS]
    p_value, reason = brownian_p_value(walks[:n_axes], d_axes[:n_axes])
    warnings = []
    if not moves:
        warnings.append("D is compatible with zero: the particle is stuck, and has no diameter.")
    elif _z_may_hide(particle, walks):
        warnings.append(
            "The particle stays in the focus and travels less than a fringe, so its motion in z "
            "may not show. D_z may be far too low, and whether it is free in z is not known. "
            "Record for longer, or away from the focus."
        )
    elif planar:
        warnings.append(
            "The particle is not free to move in z, as in a membrane. The Stokes-Einstein relation "
            "does not hold there, so it has no diameter."
        )
    if moves and p_value < NOT_BROWNIAN_P:
        warnings.append(f"The steps are not Brownian: {reason} (p = {p_value:.1g}). D may mislead.")
    estimates = {
        "d_xy_um2_s": d_xy,
        "d_z_um2_s": d_z,
        "diameter_nm": diameter if moves and not planar else np.nan,
        "brownian_p": p_value,
    }
    return Findings(estimates, warnings=warnings)


def _held_in_z(d_xy: Array, d_z: Array) -> bool:
    """Whether D_z is surely below what a wall's drag leaves of D_xy, or is below D_xy and may as
    well be zero."""
    most = np.percentile(d_z / d_xy, 99)
    return bool(most < WALL_DRAG or (most < 1 and d_z.mean() < 2.5 * d_z.std()))


def _z_may_hide(particle: Particle, walks: list[Walk]) -> bool:
    """In the focus z shows only in the cosine of the phase, which is flat at its extremes. One
    pattern does not fix that phase, and rules out free motion only if that would span a fringe."""
    microscope, typical = particle.plan.microscope, particle.typical
    if microscope.lens.pattern is None or p.Z in particle.plan.settings.fixed:
        return False
    span_nm = np.mean([np.ptp(walk.position_nm) for walk in walks[:2]])
    return microscope.optics.in_focus(typical) and span_nm < microscope.optics.fringe_nm(typical)


def _paths(
    particle: Particle, walks: list[Walk], d_um2_s: Array, drift_nm: Array | float
) -> Findings:
    """The most credible path, its error, and a few draws of it.

    The walk in z is about the mean focal plane. Its path is given as a distance from the plane of
    the moment, and with an objective also as a height above the glass.
    """
    columns, curves = {}, {}
    for axis, walk, d in zip("xyz", walks, d_um2_s.T[PLANE_OF_AXIS], strict=True):
        best = columns[f"{axis}_path_nm"] = walk.path(d.mean())
        shown, squares = list[Array](), np.zeros_like(best)
        for value in d[:: len(d) // PATH_DRAWS]:
            shown = [*shown[1 - PATHS_SHOWN :], walk.path(value, particle.rng)]
            squares += (shown[-1] - best) ** 2
        columns[f"{axis}_path_nm_sd"] = np.sqrt(squares / PATH_DRAWS)
        curves[f"{axis}_paths_nm"] = xr.DataArray(
            np.array(shown, np.float32), {"time_s": walk.time_s}, ("path", "time_s")
        )
    microscope, z_nm = particle.plan.microscope, columns["z_path_nm"]
    columns["z_path_nm"] = np.abs(z_nm - drift_nm)
    if particle.dataset.has_lens:
        plane_nm = microscope.parameters[p.FOCUS] * microscope.optics.z_per_travel
        columns["above_glass_path_nm"] = z_nm + plane_nm
    return Findings(columns=columns, curves=curves)


def _fit_warnings(walks: list[Walk], prior: Prior | None, r_hat: float) -> Iterator[str]:
    if r_hat > MAX_R_HAT:
        yield f"The diffusion fit did not converge (R-hat {r_hat:.2f})."
    if prior:
        rough = np.mean([a.independent_steps(np.diff(a.position_nm))[0] ** 2 for a in walks[:2]])
        if abs(rough - prior.mean) > 3 * prior.sd:
            yield (
                f"The steps give D near {rough:.2g} µm²/s, far from its prior, which pulls on the "
                "result. Set `priors.d_xy_um2_s` and `priors.d_z_um2_s`."
            )
