"""The time course of an ejection, with no shape imposed but that DNA does not go back in.

The curve is given by the times at which each tenth of the DNA has left. A pause is a long gap
between two of them, a burst a short one, and both levels are free, so it may stop early.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from iscat_bayes.analyses.nuts import run_nuts
from iscat_bayes.analyses.particle import excess_variance
from iscat_bayes.arrays import Array

PARTS = 10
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
    """Draws of the two levels, and of the times at which 0, 1, ... 10 tenths have left."""

    full: Array
    empty: Array
    times_s: Array
    r_hat: float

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
    draws, r_hat = run_nuts(_compiled(), data, "curve", rng, target_accept=0.9, maxdepth=7)
    full, empty = ramp.empty + drop * draws[:, :2].T
    reported = r_hat[[0, 1, 2 + 1, 2 + PARTS // 2, 2 + PARTS - 1]]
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
        interval = (time[-1] - time[0]) / time.shape[0]
        levels = pm.Normal("levels", np.array([1.0, 0.0]), 1)
        half = pm.Normal("half", 0, 2)
        # How uneven the flow is, from steady to bursts and pauses, is itself inferred.
        unevenness = pm.HalfNormal("unevenness", 1.0)
        shares = pt.special.softmax(unevenness * pm.Normal("gaps", shape=PARTS), axis=0)
        gaps = pm.LogNormal("length", 0, 1.5, initval=1.0) * shares + 0.02 * interval
        elapsed = pt.concatenate([pt.zeros(1), pt.cumsum(gaps)])
        times = half + elapsed - elapsed[PARTS // 2]
        # Only what happens within the movie can be told from the levels.
        overrun = pt.maximum(time[0] - times[0], 0) + pt.maximum(times[-1] - time[-1], 0)
        pm.Potential("within", -0.5 * (overrun / (0.02 * (time[-1] - time[0]))) ** 2)

        # Each tenth leaves as a ramp averaged over one frame, which also keeps the gradient smooth.
        since = (time[:, None] - times) / interval
        eased = 0.5 * pt.clip(since + 0.5, 0, 1) ** 2 + pt.maximum(since - 0.5, 0)
        gone = pt.mean((eased[:, :-1] - eased[:, 1:]) * interval / gaps, axis=1)
        pm.Normal("amplitude", levels[0] + (levels[1] - levels[0]) * gone, sds, observed=values)
        pm.Deterministic("curve", pt.concatenate([levels, times]))
    return nutpie.compile_pymc_model(model)
