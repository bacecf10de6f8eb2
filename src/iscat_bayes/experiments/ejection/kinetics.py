"""The time course of an ejection, with no shape imposed but that DNA does not go back in.

The curve is given by the times at which each twentieth of the DNA has left. A pause is a long gap
between two of them, a burst a short one, and both levels are free, so it may stop early.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.ejection.metropolis import PARTS, metropolis
from iscat_bayes.inference.sampling import Sampler
from iscat_bayes.summary.particle import SUMMARY_DRAWS, excess_variance

WATCHED = [0, 1, *(2 + round(share * PARTS) for share in (0.1, 0.5, 0.9))]  # levels, and times
MOST_POINTS, BINS = 1000, 80  # that the search for a ramp, and the kinetics, average a series to
STALL = 5  # in usual steps between frames: a gap that may hide much of the fall
TUNING = {"tune": 400, "target_accept": 0.9, "maxdepth": 8, "adaptation": "low_rank"}  # nutpie's


@dataclass(frozen=True)
class Ramp:
    """The straight fall between two levels that fits best."""

    start_s: float
    stop_s: float
    full: float
    empty: float
    sigmas: float  # the fall, over its error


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


def stalls(time_s: Array) -> Array:
    """The indices of the frames after which a long gap follows."""
    return np.flatnonzero(np.diff(time_s) > STALL * np.median(np.diff(time_s)))


def best_ramp(time_s: Array, values: Array, sds: Array) -> Ramp:
    starts = np.arange(0, len(time_s), -(-len(time_s) // MOST_POINTS))
    time_s, values, sds = _binned(starts, time_s, values, sds)
    weights = sds**-2.0
    interval = np.ptp(time_s) / (len(time_s) - 1)
    first, last = time_s[0], time_s[-1]
    middles = np.linspace(first + interval / 2, last - interval / 2, min(len(time_s) - 1, 200))
    options = []
    for width in np.geomspace(interval, np.ptp(time_s), 24):
        shapes = np.clip(0.5 - (time_s - middles[:, None]) / width, 0, 1)
        means = shapes @ weights / weights.sum()
        centred = shapes - means[:, None]
        norms = centred**2 @ weights
        drops = centred @ (weights * values) / norms
        starts_inside = middles - width / 2 >= first - interval
        stops_inside = middles + width / 2 <= last + interval
        gains = np.where(starts_inside & stops_inside, drops**2 * norms, 0)  # in chi-squared
        i = np.argmax(gains)
        empty = np.average(values, weights=weights) - drops[i] * means[i]
        options.append((gains[i], middles[i], width, drops[i], empty, shapes[i]))
    chi2, middle, width, drop, empty, shape = max(options, key=lambda option: option[0])
    # The ramp may be the wrong shape, so the noise is judged where the curve is level.
    level = np.abs(time_s - middle) > 0.65 * width
    residuals = (values - empty - drop * shape) / sds
    inflation = excess_variance(residuals[level] if level.sum() >= 16 else residuals)
    sigmas = np.sign(drop) * np.sqrt(chi2 / inflation)
    return Ramp(middle - width / 2, middle + width / 2, empty + drop, empty, sigmas)


def sample_kinetics(
    time_s: Array,
    values: Array,
    sds: Array,
    ramp: Ramp,
    exposure_s: float,
    rng: np.random.Generator,
    sampler: Sampler = "auto",
) -> Kinetics:
    """`auto` is compiled Metropolis chains, with NUTS should they disagree."""
    # The model works in units of the ramp, on bins that widen away from it.
    middle, width = (ramp.start_s + ramp.stop_s) / 2, ramp.stop_s - ramp.start_s
    time = (time_s - middle) / width
    place = np.arcsinh(2 * time)
    starts = np.unique(np.searchsorted(place, np.linspace(place[0], place[-1], BINS)))
    frame, inflation = np.diff(time).min(), _plateau_inflation(values, sds)
    half = max(exposure_s / width, frame / 4) / 2
    edges = np.array([time[starts] - half, time[np.append(starts[1:], len(time)) - 1] + half])
    drop = ramp.full - ramp.empty
    # Within a stall nothing depends on when the fall is, and NUTS cannot start on level ground.
    tether = np.ptp(time) ** -2.0 if stalls(time).size else 0.0
    time, values, sds = _binned(starts, time, (values - ramp.empty) / drop, sds / drop)
    data = {"edges": edges, "values": values, "sds": sds * np.sqrt(inflation), "frame": frame}
    data["tether"] = tether
    # Chains start near the best monotonic curve, so that a pause begins at the right level.
    gone = 1 - isotonic_regression(values, weights=sds**-2.0, increasing=False).x
    levels = np.clip(np.linspace(0, 1, PARTS + 1), 0.07, 0.93)
    rough = np.interp(levels, gone + 1e-9 * np.arange(len(gone)), time)
    gaps = 0.8 * np.diff(np.clip(rough, -1, 1)) + 0.2 / PARTS
    data["start"] = np.array([1, 0, rough[PARTS // 2], *np.log(gaps)])
    sampled = metropolis(data, SUMMARY_DRAWS, WATCHED, rng) if sampler == "auto" else None
    if sampled is None:
        from iscat_bayes.experiments.ejection.pymc_kinetics import nuts  # seconds to import

        chains = nuts().sample(data, rng, jitter=1, chains=4, draws=SUMMARY_DRAWS // 4, **TUNING)
        sampled = chains.flat, chains.r_hat(WATCHED)
    draws, r_hat = sampled
    full, empty = ramp.empty + drop * draws[:, :2].T
    return Kinetics(full, empty, middle + width * draws[:, 2:], r_hat)


def _plateau_inflation(values: Array, sds: Array) -> float:
    """How much larger or slower than stated the noise is, before and after the fall."""
    curve = isotonic_regression(values, weights=sds**-2.0, increasing=False).x
    low, high = np.percentile(curve, [3, 97])
    n_early = np.sum(curve > 0.85 * high + 0.15 * low)
    n_late = np.sum(curve < 0.15 * high + 0.85 * low)
    plateaus = [slice(0, int(0.75 * n_early)), slice(len(values) - int(0.75 * n_late), None)]
    residuals = [(values[a] - values[a].mean()) / sds[a] for a in plateaus if len(values[a]) > 3]
    return excess_variance(np.concatenate(residuals)) if residuals else 1.0


def _binned(starts: Array, time_s: Array, values: Array, sds: Array) -> tuple[Array, Array, Array]:
    weights = sds**-2.0
    total = np.add.reduceat(weights, starts)
    time_s, values = (np.add.reduceat(a * weights, starts) / total for a in (time_s, values))
    return time_s, values, total**-0.5
