"""A diffusing particle: its path, diffusion coefficients and hydrodynamic size."""

import numpy as np
import xarray as xr

from iscat_bayes.analyses.fringes import resolve_fringes
from iscat_bayes.analyses.particle import Findings, Particle
from iscat_bayes.analyses.random_walk import Walk, brownian_p_value, sample_diffusion
from iscat_bayes.arrays import Array
from iscat_bayes.config.model import Spread
from iscat_bayes.errors import known
from iscat_bayes.inference.priors import Prior
from iscat_bayes.measurement.settings import adjusted
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.physics import stokes_einstein_diameter_nm

TABLE_S2 = Prior("normal", 5.0, 1.0, 0)
FEWEST_FRAMES = 4
PATH_DRAWS, PATHS_SHOWN = 200, 20
NOT_BROWNIAN_P = 0.005


def analyse_track(particle: Particle) -> tuple[Particle, Findings]:
    if len(particle.ok) < FEWEST_FRAMES:
        return particle, Findings(warnings=["Too few frames were fitted to measure diffusion."])
    dataset, settings = particle.dataset, particle.plan.settings
    findings = Findings()
    estimates, columns, warnings = findings.estimates, findings.columns, findings.warnings
    if settings.paper or p.Z in settings.fixed:
        positions, sds = np.array([particle.values(i) for i in p.POSITION]).swapaxes(0, 1)
        extras = particle.constants((p.PHASE,))
    else:
        resolved = resolve_fringes(particle)
        particle, positions, sds = (
            resolved.particle,
            resolved.position_nm.T,
            resolved.position_sd_nm.T,
        )
        columns["fringe_probability"] = resolved.fringe_probability
        extras = {"phase_rad": resolved.phase_rad, "blur_fade": resolved.fade}
        if resolved.fade < 0.3:
            warnings.append(
                f"Motion blur fades the rings to {resolved.fade:.0%}, which leaves z and the "
                "amplitude in doubt. Shorten the exposure."
            )

    exposure_s = 0 if settings.paper else known(dataset.exposure_ms) / 1e3
    walks = [Walk(particle.time_s, *axis, exposure_s) for axis in zip(positions, sds, strict=True)]
    priors = [
        _prior(s, settings.paper) for s in (dataset.priors.d_xy_um2_s, dataset.priors.d_z_um2_s)
    ]
    d, r_hat = sample_diffusion(walks, priors, particle.rng)
    pixel_nm, pixel_sd = settings.calibrations.get("pixel_nm", (1, 0))
    d_xy = d[:, 0] * particle.rng.normal(1, pixel_sd / pixel_nm, len(d)) ** 2
    # z is read from the phase, so its steps are in units of the rings' wavelength.
    scale = particle.plan.microscope.parameters[p.SCALE]
    d_z = d[:, 1] / (1 + particle.shared(particle.plan.root[p.SCALE]) / scale) ** 2
    diameter = stokes_einstein_diameter_nm(d_xy, dataset.temperature_k, dataset.viscosity_mpa_s)
    d_axes = d[:, [0, 0, 1]]
    p_value, reason = brownian_p_value(walks, d_axes.mean(axis=0))
    # A size needs D away from zero: the reciprocal of a value that may be zero has no mean.
    moves = d_xy.mean() > 2.5 * d_xy.std() or np.std(np.diff(positions[:2])) > 5 * np.median(
        sds[:2]
    )
    estimates |= {
        "d_xy_um2_s": d_xy,
        "d_z_um2_s": d_z,
        "diameter_nm": diameter if moves else np.nan,
    }
    estimates |= {**particle.constants((p.AMPLITUDE,)), **extras, "brownian_p": p_value}

    if not moves:
        warnings.append("D is compatible with zero: the particle is stuck, and has no diameter.")
    elif p_value < NOT_BROWNIAN_P:
        warnings.append(f"The steps are not Brownian: {reason} (p = {p_value:.1g}). D may mislead.")
    if r_hat > 1.05:
        warnings.append(f"The diffusion fit did not converge (R-hat {r_hat:.2f}).")
    rough = np.mean([np.mean(walk.independent_steps()[0] ** 2) for walk in walks[:2]])
    if priors[0] and abs(rough - priors[0].mean) > 3 * priors[0].sd:
        warnings.append(
            f"The steps give D near {rough:.2g} µm²/s, far from its prior, which pulls on the "
            "result. Set `priors.d_xy_um2_s` and `priors.d_z_um2_s`."
        )

    for axis, walk, d_axis in zip("xyz", walks, d_axes.T, strict=True):
        paths = np.array(
            [walk.path(value, particle.rng) for value in d_axis[:: len(d) // PATH_DRAWS]]
        )
        columns[f"{axis}_path_nm"] = walk.path(d_axis.mean())
        columns[f"{axis}_path_nm_sd"] = paths.std(axis=0)
        findings.curves[f"{axis}_paths_nm"] = xr.DataArray(
            paths[:PATHS_SHOWN].astype(np.float32), {"time_s": walk.time_s}, ("path", "time_s")
        )
    findings.curves.update(_msd(particle, positions, sds, d, exposure_s))
    return particle, findings


def _prior(setting: Spread | None, paper: bool) -> Prior | None:
    return (
        adjusted(TABLE_S2 if paper else Prior("normal", 0, 1e6, 0), setting)
        if paper or setting
        else None
    )


def _msd(
    particle: Particle, positions: Array, sds: Array, d: Array, exposure_s: float
) -> dict[str, xr.DataArray]:
    """The mean squared displacement per axis, and what the fitted walk predicts of it."""
    frames = particle.frame_numbers - particle.frame_numbers[0]
    grid = np.full((3, frames[-1] + 1), np.nan)
    grid[:, frames] = positions
    lags = np.unique(np.geomspace(1, max(frames[-1] // 4, 2), 25).round().astype(int))
    lags = lags[[np.isfinite(grid[0, lag:] - grid[0, :-lag]).any() for lag in lags]]
    msd = np.array([np.nanmean((grid[:, lag:] - grid[:, :-lag]) ** 2, axis=1) for lag in lags])
    lag_s = lags * known(particle.dataset.frame_interval_ms) / 1e3
    to_planes = np.array([[0.5, 0], [0.5, 0], [0, 1]]) / 1e6
    bounds = np.percentile(d, [2.5, 50, 97.5], axis=0)
    predicted = (
        2 * bounds[:, None] * (lag_s[:, None] - exposure_s / 3)
        + 2 * np.mean(sds**2, axis=1) @ to_planes
    )
    coords = {"lag_s": lag_s, "axis": ["xy", "z"]}
    return {
        "msd_um2": xr.DataArray(msd.reshape(-1, 3) @ to_planes, coords),
        "msd_fit_um2": xr.DataArray(predicted, {"percentile": [2.5, 50, 97.5], **coords}),
    }
