"""Which particles of a standard are single, and which are clusters of them or strays.

A cluster of k particles scatters k times as much as one. So the logarithms of the amplitudes form
a mixture, with a normal peak at log(k * unit) for each k, and a flat floor for fragments and dirt.
The unit, the peaks' width and their heights are unknown; their posterior is computed on a grid.
"""

from itertools import product

import numpy as np

from iscat_bayes.common.arrays import Array

MEMBERS = np.arange(1, 5)  # larger clusters count as strays
WIDTHS = np.geomspace(0.02, 0.5, 8)  # of single particles' log amplitude
PAIRED = np.array([1, 1.5, 0.1, 0.1])
# Relative numbers with each of MEMBERS: from a clean sample to a clumped one, and one of pairs.
ABUNDANCES = (*(ratio ** (MEMBERS - 1) for ratio in (0.001, 0.01, 0.03, 0.1, 0.3, 0.7)), PAIRED)
STRAY_SHARE = 0.05  # dirt and other species, so that one cannot move the unit
STRAY_RANGE = np.log(100)  # strays lie anywhere within a factor of 100
UNIT_STEP = 0.01  # of the grid of log amplitudes: half the narrowest of WIDTHS
AMBIGUOUS_RATIO = 1.4  # half way, on a log scale, between a single particle and a pair
DOUBT = 0.05  # the share of draws, or of particles, that may point to another unit


def single_draws(amplitudes: Array, rng: np.random.Generator) -> Array:
    """For amplitudes as (particle, draw): whether, in that draw, the particle is a single one."""
    means, n_draws = amplitudes.mean(axis=1), amplitudes.shape[1]
    means = np.maximum(means, 1e-3 * np.abs(means).max())  # a faint one's may be negative
    logs, errors = np.log(means), amplitudes.std(axis=1)
    # Some particle is taken to be single: nothing could show that all are pairs.
    units = np.arange(logs.min(), logs.max() + UNIT_STEP, UNIT_STEP)
    shapes = list(product(WIDTHS, ABUNDANCES))
    log_posterior = np.array(
        [np.log(_densities(logs, errors, units, *shape)[1]).sum(axis=0) for shape in shapes]
    )
    weights = np.exp(log_posterior - log_posterior.max()).ravel()
    cells = rng.choice(weights.size, n_draws, p=weights / weights.sum())
    drawn_shapes, drawn_units = np.divmod(cells, len(units))

    chances = np.empty(amplitudes.shape)
    for index in np.unique(drawn_shapes):
        own = drawn_shapes == index
        alone, total = _densities(logs, errors, units[drawn_units[own]], *shapes[index])
        chances[:, own] = alone / total
    single = rng.random(chances.shape) < chances
    single[chances.argmax(axis=0), np.arange(n_draws)] |= ~single.any(axis=0)
    return single


def is_ambiguous(amplitudes: Array, single: Array) -> bool:
    """Whether quite other particles could be the single ones.

    Either the draws disagree, or some strays have half the unit: one single particle among nine
    pairs looks just like one fragment among nine single particles.
    """
    means = amplitudes.mean(axis=1)
    units = means @ single / single.sum(axis=0)
    usual = np.median(units)
    halves = _near(means, usual / 2) & (single.mean(axis=1) < 0.5)
    return bool(max(np.mean(~_near(units, usual)), halves.mean()) > DOUBT)


def _near(values: Array, value: float) -> Array:
    return (values > value / AMBIGUOUS_RATIO) & (values < value * AMBIGUOUS_RATIO)


def _densities(
    logs: Array, errors: Array, units: Array, width: float, abundances: Array
) -> tuple[Array, Array]:
    """By particle and unit: the density of the single particles' peak, and of the whole mixture."""
    shares = (1 - STRAY_SHARE) * abundances / abundances.sum()
    # The members' sizes average out within a cluster.
    relative_errors = errors[:, None, None] / (np.exp(units)[:, None] * MEMBERS)
    sd = np.sqrt(width**2 / MEMBERS + relative_errors**2)
    offsets = logs[:, None, None] - units[:, None] - np.log(MEMBERS)
    peaks = shares * np.exp(-0.5 * (offsets / sd) ** 2) / (np.sqrt(2 * np.pi) * sd)
    return peaks[..., 0], peaks.sum(axis=-1) + STRAY_SHARE / STRAY_RANGE
