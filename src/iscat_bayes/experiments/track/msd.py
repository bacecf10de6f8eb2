"""A track's mean squared displacement, and what the fitted walk predicts of it."""

import numpy as np
import xarray as xr

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.track.random_walk import NM2_PER_UM2, Walk

LAGS, PERCENTILES = 25, [2.5, 50, 97.5]  # points of a figure, which no estimate uses
TO_PLANES = np.array([[0.5, 0], [0.5, 0], [0, 1]]) / NM2_PER_UM2  # x, y, z to xy and z, per axis


def msd_curves(walks: list[Walk], interval_s: float, d_um2_s: Array) -> dict[str, xr.DataArray]:
    """From the walks in x, y and z, and draws of (D_xy, D_z)."""
    time_s, exposure_s = walks[0].time_s, walks[0].exposure_s
    positions = np.array([walk.position_nm for walk in walks])
    longest = max(round(np.ptp(time_s) / interval_s) // 4, 2)
    lags = np.unique(np.geomspace(1, longest, LAGS).round())
    pairs = [_pairs(time_s / interval_s, lag) for lag in lags]
    pairs = [(first, second) for first, second in pairs if len(first)]
    msd = np.array([np.mean((positions[:, b] - positions[:, a]) ** 2, axis=1) for a, b in pairs])

    lag_s = np.array([np.mean(time_s[b] - time_s[a]) for a, b in pairs])
    bounds = np.percentile(d_um2_s, PERCENTILES, axis=0)
    floor = 2 * np.array([np.mean(walk.sd_nm**2) for walk in walks]) @ TO_PLANES
    predicted = 2 * bounds[:, None] * (lag_s[:, None] - exposure_s / 3) + floor
    coords = {"lag_s": lag_s, "axis": ["xy", "z"]}
    return {
        "msd_um2": xr.DataArray(msd.reshape(-1, 3) @ TO_PLANES, coords),
        "msd_fit_um2": xr.DataArray(predicted, {"percentile": PERCENTILES, **coords}),
    }


def _pairs(ticks: Array, lag: float) -> tuple[Array, Array]:
    """The indices of frames that are `lag` intervals apart, to within half of one."""
    later = np.searchsorted(ticks, ticks + lag - 0.5, "right").clip(max=len(ticks) - 1)
    earlier = np.flatnonzero(np.abs(ticks[later] - ticks - lag) < 0.5)
    return earlier, later[earlier]
