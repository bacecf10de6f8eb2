"""A track's mean squared displacement, and what the fitted walk predicts of it."""

import numpy as np
import xarray as xr

from iscat_bayes.analyses.random_walk import NM2_PER_UM2, Walk
from iscat_bayes.arrays import Array

LAGS, PERCENTILES = 25, [2.5, 50, 97.5]
TO_PLANES = np.array([[0.5, 0], [0.5, 0], [0, 1]]) / NM2_PER_UM2  # x, y, z to xy and z, per axis


def msd_curves(walks: list[Walk], interval_s: float, d_um2_s: Array) -> dict[str, xr.DataArray]:
    """From the walks in x, y and z, and draws of (D_xy, D_z)."""
    time_s, exposure_s = walks[0].time_s, walks[0].exposure_s
    frames = np.round((time_s - time_s[0]) / interval_s).astype(int)
    grid = np.full((3, frames[-1] + 1), np.nan)
    grid[:, frames] = [walk.position_nm for walk in walks]
    lags = np.unique(np.geomspace(1, max(frames[-1] // 4, 2), LAGS).round().astype(int))
    lags = lags[[np.isfinite(grid[0, lag:] - grid[0, :-lag]).any() for lag in lags]]
    msd = np.array([np.nanmean((grid[:, lag:] - grid[:, :-lag]) ** 2, axis=1) for lag in lags])

    lag_s = lags * interval_s
    bounds = np.percentile(d_um2_s, PERCENTILES, axis=0)
    floor = 2 * np.array([np.mean(walk.sd_nm**2) for walk in walks]) @ TO_PLANES
    predicted = 2 * bounds[:, None] * (lag_s[:, None] - exposure_s / 3) + floor
    coords = {"lag_s": lag_s, "axis": ["xy", "z"]}
    return {
        "msd_um2": xr.DataArray(msd.reshape(-1, 3) @ TO_PLANES, coords),
        "msd_fit_um2": xr.DataArray(predicted, {"percentile": PERCENTILES, **coords}),
    }
