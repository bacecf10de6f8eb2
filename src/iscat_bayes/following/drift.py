"""A stuck particle's geometry over time: the simplest polynomial that its bins demand.

Each bin's likelihood is a Gaussian in x, y, z and phase, so a polynomial in time is a linear fit. A
further power is accepted only if it lowers chi-squared by more than noise would.
"""

import numpy as np
from scipy.linalg import block_diag

from iscat_bayes.common.algebra import inverse, square_root
from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.modes import TRUST
from iscat_bayes.inference.pooling import Expansion
from iscat_bayes.optics import parameters as p

MAX_ORDER = 3  # a stage creeps smoothly, and higher powers swing at the ends
ORDER_CHI2 = 20  # what one more power of time must gain; noise does so once in 2,000 times
VISIBLE = 0.02  # of the largest weight


def fit_drift(
    fits: list[Expansion],
    own: p.Indices,
    held: p.Indices,
    linear: p.Indices,
    times: Array,
    weights: Array,
) -> tuple[Array, Array]:
    """One Gauss-Newton step for the parameters `own`, with the `linear` ones free in each bin.

    Those of them that are `held` may drift, but keep their mean.
    Returns their values in each bin, and the square root of the covariance that drift adds.
    """
    n_bins, n = len(fits), len(own)
    if not own:
        return np.zeros((n_bins, 0)), np.zeros((n_bins, len(p.NAMES), 0))
    slopes, blocks = zip(*(fit.marginal(linear, own) for fit in fits), strict=True)
    information = block_diag(*blocks)
    current = np.array([fit.parameters[list(own)] for fit in fits])
    origin = np.average(current, axis=0, weights=weights)
    slope = np.concatenate(slopes) + information @ (current - origin).ravel()

    options, kept_means = [], [own.index(i) for i in held if i in own]
    for order, powers in enumerate(_polynomials(times, weights)):
        design = np.delete(np.kron(powers, np.eye(n)), kept_means, axis=1)
        covariance = inverse(design.T @ information @ design)
        step = design @ covariance @ design.T @ slope
        options.append((step @ slope - ORDER_CHI2 * order, step, design, covariance))
    _, step, design, covariance = max(options, key=lambda option: option[0])

    m = n - len(kept_means)  # the means come first
    roots = np.zeros((n_bins, len(p.NAMES), len(covariance) - m))
    if roots.size:
        roots[:, own] = (design[:, m:] @ square_root(covariance[m:, m:])).reshape(n_bins, n, -1)
    change = origin + step.reshape(n_bins, n) - current
    # The pattern is linear in a step only while it changes by less than its own size.
    signal = sum(fit.chi2(fit.parameters, (p.AMPLITUDE,)) for fit in fits)
    size = change.ravel() @ information @ change.ravel()
    return current + change * min(1, TRUST * np.sqrt(signal / (size + 1e-30))), roots


def _polynomials(times: Array, weights: Array) -> list[Array]:
    """Centred powers of time, up to each order that there are bins enough for."""
    # Once the signal has gone, the position stays where it was last seen.
    seen = times[weights > VISIBLE * weights.max()]
    time = (np.clip(times, seen[0], seen[-1]) - seen.mean()) / max(np.ptp(seen), 1)
    powers = time[:, None] ** np.arange(min(MAX_ORDER, len(seen) // 3) + 1)
    powers[:, 1:] -= np.average(powers[:, 1:], axis=0, weights=weights)
    return [powers[:, : order + 1] for order in range(powers.shape[1])]
