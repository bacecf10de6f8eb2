"""The kinetics' posterior by Metropolis chains, compiled so that a step takes a microsecond.

It is the model of `pymc_kinetics`, which explains its terms; a test holds the two together. A step
moves along the difference of two draws from the tuning, which has the posterior's own scales and
correlations (ter Braak and Vrugt's differential evolution). Other steps pass time from one gap to
the next, which lets a pause change its level, or change one value alone.
"""

from collections.abc import Mapping

import numba
import numpy as np

from iscat_bayes.common.arrays import Array

PARTS = 20  # equal shares of the DNA, each with its own time; 10, 50 and 90 % fall on an end
REACH = np.array([0.02, 0.02, 0.02, *[0.4] * PARTS])  # of the chains' starts
CHAINS = 8  # so that a mode which one chain misses shows in R-hat
TUNING_STEPS, STEPS = (5, 10, 20, 40), (200, 400, 800)  # between draws, in each round
MAX_R_HAT = 1.02  # of 16 half chains, which it takes some 400 effective draws to reach


def metropolis(
    data: Mapping[str, Array], n_draws: int, watched: list[int], rng: np.random.Generator
) -> tuple[Array, float] | None:
    """Draws of the levels and times, and the R-hat of those `watched`. None if that stays high."""
    model = (*data["edges"], data["values"], data["sds"], data["frame"], data["tether"])
    free = data["start"] + REACH * rng.uniform(-1, 1, (CHAINS, n_draws // CHAINS, len(REACH)))
    for steps in (*TUNING_STEPS, *STEPS):
        past = free[:, free.shape[1] // 2 :].reshape(-1, len(REACH))
        chains = [_chain(chain[-1], past, len(chain), steps, model, rng) for chain in free]
        free, curves = np.swapaxes(chains, 0, 1)
        if steps in STEPS and (r_hat := split_r_hat(curves[..., watched])) <= MAX_R_HAT:
            return curves.reshape(-1, len(REACH)), r_hat
    return None


def split_r_hat(draws: Array) -> float:
    """The largest for (chain, draw, entry): of ranks, and of ranks of the distance from the median,
    which tells chains of unlike widths apart."""
    flat = draws.reshape(-1, draws.shape[-1])
    ranks = np.hstack([flat, np.abs(flat - np.median(flat, axis=0))]).argsort(0).argsort(0)
    halves = ranks.reshape(2 * len(draws), -1, ranks.shape[-1])
    return float(np.sqrt(np.max(ranks.var(axis=0) / halves.var(axis=1).mean(axis=0))))


@numba.njit(cache=True, error_model="numpy")
def _chain(
    start: Array, past: Array, n_draws: int, steps: int, model: tuple, rng: np.random.Generator
) -> Array:
    """Its free values and its curves: (2, draw, entry)."""
    n = len(start)
    draws, now, trial, curve = np.empty((2, n_draws, n)), start.copy(), np.empty(n), np.empty(n)
    density = log_density(now, curve, *model)
    for draw in range(n_draws):
        for _ in range(steps):
            a, b = int(rng.random() * len(past)), int(rng.random() * len(past))
            kind, size, i = rng.random(), rng.random(), int(rng.random() * n)
            for j in range(n):
                trial[j] = now[j]
            if kind < 0.5:
                for j in range(n):
                    trial[j] += 0.5 * size**2 * (past[a, j] - past[b, j])
            elif kind < 0.8 and 3 <= i < n - 1:
                # The log of their ratio changes and their sum does not: the Jacobian is 1.
                total = np.logaddexp(now[i], now[i + 1])
                ratio = now[i] - now[i + 1]
                ratio = -ratio if size < 0.2 else ratio + 2 * size**2 * rng.standard_normal()
                trial[i + 1] = total - np.logaddexp(0, ratio)
                trial[i] = trial[i + 1] + ratio
                if i == 2 + PARTS // 2:  # the time between them is the half time
                    trial[2] += np.exp(trial[i]) - np.exp(now[i])
            else:
                trial[i] += 2 * size * (past[a, i] - past[b, i])
            proposed = log_density(trial, curve, *model)
            if proposed > density - rng.standard_exponential():
                now, trial, density = trial, now, proposed
        log_density(now, curve, *model)
        for j in range(n):
            draws[0, draw, j], draws[1, draw, j] = now[j], curve[j]
    return draws


@numba.njit(cache=True, error_model="numpy")
def log_density(
    free: Array,
    curve: Array,
    opens: Array,
    closes: Array,
    values: Array,
    sds: Array,
    frame: float,
    tether: float,
) -> float:
    """Of the two levels, the half time and the log gaps. Fills `curve` with levels and times."""
    full, empty, half, times = free[0], free[1], free[2], curve[2:]
    typical, tails = free[3:].mean(), 1.0
    curve[0], curve[1], times[0] = full, empty, 0
    for part in range(PARTS):
        times[part + 1] = times[part] + np.exp(free[3 + part]) + 0.01 * frame
        tails *= 1 + 2 * (free[3 + part] - typical) ** 2
    times += half - times[PARTS // 2]
    overrun = max(opens[0] - times[0], 0) + max(times[-1] - closes[-1], 0)
    chi2 = ((typical + np.log(PARTS)) / 1.5) ** 2 + tether * half**2 + (2 * overrun / frame) ** 2
    done = 0  # parts that left before the bin opens
    for i in range(len(values)):
        while done < PARTS and times[done + 1] <= opens[i]:
            done += 1
        gone, part = float(done), done
        while part < PARTS and times[part] < closes[i]:
            begin, end = times[part], times[part + 1]
            first, last = max(begin, opens[i]), min(end, closes[i])
            leaving = (last - first) * ((first + last) / 2 - begin) / (end - begin)
            gone += (leaving + closes[i] - last) / (closes[i] - opens[i])
            part += 1
        chi2 += ((full + (empty - full) * gone / PARTS - values[i]) / sds[i]) ** 2
    return -0.5 * chi2 - 1.5 * np.log(tails)
