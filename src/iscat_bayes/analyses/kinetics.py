"""The time course of an ejection, with no shape imposed but that DNA does not go back in.

The curve is given by the times at which each twentieth of the DNA has left. A pause is a long gap
between two of them, a burst a short one, and both levels are free, so it may stop early.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import isotonic_regression

from iscat_bayes.analyses.nuts import run_nuts
from iscat_bayes.analyses.particle import excess_variance
from iscat_bayes.arrays import Array

PARTS = 20
MOST_POINTS = 1000  # a longer series is averaged down to this


@dataclass(frozen=True)
class Ramp:
    """The straight fall between two levels that fits best."""

    start_s: float
    stop_s: float
    full: float
    empty: float
    sigmas: float  # the fall, over its error
    inflation: float  # of the variance, from noise that is larger or slower than stated


@dataclass(frozen=True)
class Kinetics:
    """Draws of the two levels, and of the times at which 0, 1, ... `PARTS` parts have left."""

    full: Array
    empty: Array
    times_s: Array
    r_hat: float

    def time_s(self, share: float) -> Array:
        """Draws of when this share has left."""
        return self.times_s[:, round(share * PARTS)]

    def remaining(self, time_s: Array) -> Array:
        return np.array([np.interp(time_s, t, np.linspace(1, 0, PARTS + 1)) for t in self.times_s])


def best_ramp(time_s: Array, values: Array, sds: Array) -> Ramp:
    time_s, values, sds = _thinned(time_s, values, sds)
    weights = sds**-2.0
    interval = np.ptp(time_s) / (len(time_s) - 1)
    middles = np.linspace(
        time_s[0] + interval / 2, time_s[-1] - interval / 2, min(len(time_s) - 1, 200)
    )
    options = []
    for width in np.geomspace(interval, np.ptp(time_s), 24):
        shapes = np.clip(0.5 - (time_s - middles[:, None]) / width, 0, 1)
        means = shapes @ weights / weights.sum()
        centred = shapes - means[:, None]
        norms = centred**2 @ weights
        drops = centred @ (weights * values) / norms
        inside = (middles - width / 2 >= time_s[0] - interval) & (
            middles + width / 2 <= time_s[-1] + interval
        )
        i = np.argmax(drops**2 * norms * inside)
        empty = np.average(values, weights=weights) - drops[i] * means[i]
        options.append(
            (drops[i] ** 2 * norms[i] * inside[i], middles[i], width, drops[i], empty, shapes[i])
        )
    chi2, middle, width, drop, empty, shape = max(options, key=lambda option: option[0])
    # The ramp may be the wrong shape, so the noise is judged where the curve is level.
    level = np.abs(time_s - middle) > 0.65 * width
    residuals = (values - empty - drop * shape) / sds
    inflation = max(excess_variance(residuals[level] if level.sum() >= 16 else residuals))
    sigmas = np.sign(drop) * np.sqrt(chi2 / inflation)
    return Ramp(middle - width / 2, middle + width / 2, empty + drop, empty, sigmas, inflation)


def sample_kinetics(
    time_s: Array, values: Array, sds: Array, ramp: Ramp, rng: np.random.Generator
) -> Kinetics:
    time_s, values, sds = _thinned(time_s, values, sds)
    # The model works in units of the ramp.
    middle, width = (ramp.start_s + ramp.stop_s) / 2, ramp.stop_s - ramp.start_s
    drop = ramp.full - ramp.empty
    data = {
        "time": (time_s - middle) / width,
        "values": (values - ramp.empty) / drop,
        "sds": sds * np.sqrt(ramp.inflation) / drop,
    }
    # Chains start near the best monotonic curve, so that a pause begins at the right level.
    gone = 1 - isotonic_regression(data["values"], weights=sds**-2.0, increasing=False).x
    levels = np.clip(np.linspace(0, 1, PARTS + 1), 0.07, 0.93)
    rough = np.interp(levels, gone + 1e-9 * np.arange(len(gone)), data["time"])
    gaps = 0.8 * np.diff(np.clip(rough, -1, 1)) + 0.2 / PARTS
    data["start"] = np.array([1, 0, rough[PARTS // 2], *np.log(gaps)])
    options = {"target_accept": 0.9, "maxdepth": 8, "adaptation": "low_rank"}
    draws, r_hat = run_nuts(_compiled(), data, "curve", rng, **options)
    full, empty = ramp.empty + drop * draws[:, :2].T
    reported = r_hat[[0, 1, *(2 + round(share * PARTS) for share in (0.1, 0.5, 0.9))]]
    return Kinetics(full, empty, middle + width * draws[:, 2:], float(reported.max()))


def _thinned(time_s: Array, values: Array, sds: Array) -> tuple[Array, Array, Array]:
    starts = np.arange(0, len(time_s), -(-len(time_s) // MOST_POINTS))
    weights = sds**-2.0
    total = np.add.reduceat(weights, starts)
    time_s, values = (np.add.reduceat(a * weights, starts) / total for a in (time_s, values))
    return time_s, values, total**-0.5


@cache
def _compiled() -> Any:
    with pm.Model() as model:
        time, values, sds = (pm.Data(name, np.arange(1.0, 3)) for name in ("time", "values", "sds"))
        interval = (time[-1] - time[0]) / (time.shape[0] - 1)
        reach = np.array([0.02, 0.02, 0.02, *[0.4] * PARTS])  # of the chains' starts
        free = pm.Data("start", np.zeros(PARTS + 3)) + reach * pm.Flat("free", shape=PARTS + 3)
        levels, half, log_gaps = free[:2], free[2], free[3:]
        gaps = pt.exp(log_gaps) + 0.01 * interval
        elapsed = pt.concatenate([pt.zeros(1), pt.cumsum(gaps)])
        times = half + elapsed - elapsed[PARTS // 2]

        # Gaps are alike, but for heavy tails that allow pauses; their scale is all but free.
        typical = pt.mean(log_gaps)
        pm.Potential("flow", pm.logp(pm.StudentT.dist(2, sigma=0.5), log_gaps - typical).sum())
        pm.Potential("scale", pm.logp(pm.Normal.dist(-np.log(PARTS), 1.5), typical))
        # Only what happens within the movie can be told from the levels.
        overrun = pt.maximum(time[0] - times[0], 0) + pt.maximum(times[-1] - time[-1], 0)
        pm.Potential("within", -0.5 * (overrun / interval) ** 2)

        # Each part leaves as a ramp averaged over one frame, which also keeps the gradient smooth.
        since = (time[:, None] - times) / interval
        eased = 0.5 * pt.clip(since + 0.5, 0, 1) ** 2 + pt.maximum(since - 0.5, 0)
        gone = pt.mean((eased[:, :-1] - eased[:, 1:]) * interval / gaps, axis=1)
        pm.Normal("amplitude", levels[0] + (levels[1] - levels[0]) * gone, sds, observed=values)
        pm.Deterministic("curve", pt.concatenate([levels, times]))
    return nutpie.compile_pymc_model(model)
