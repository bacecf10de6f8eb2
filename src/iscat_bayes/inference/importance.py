"""Importance sampling of the exact posterior, from Student-t proposals at its modes.

Draws come from a simple distribution q that resembles the posterior p, and each is weighted by
p / q, which makes them exact. The weights also show when q was a poor match: the effective number
of draws, 1 / sum(w^2), falls, and the tail of the weights grows heavy (Pareto k, of Vehtari et
al., J. Mach. Learn. Res. 25, 72, 2024). q is then refitted to the draws.
"""

import math

import numpy as np

from iscat_bayes.common.arrays import Array, softmax
from iscat_bayes.inference.posterior import DRAWS, FrameProblem, Posterior
from iscat_bayes.inference.proposal import at_modes, refitted

MIN_ESS = 500  # a mean is then good to 5 % of its sd
MAX_PARETO_K = 0.7  # beyond it, weighted means converge too slowly to trust
BUDGET_PIXELS = 2e9  # model pixels to spend on a hard frame: seconds, where SMC can take minutes
ROUNDS, MAX_DRAWS = 12, 32_000  # beyond these, PyMC is quicker


def importance_sample(problem: FrameProblem, rng: np.random.Generator) -> Posterior:
    """Sample, and while the checks fail, refit the proposal to the draws and sample more."""
    free, proposal = list(problem.free), at_modes(problem)
    n, budget = DRAWS, BUDGET_PIXELS / problem.patch.contrast.size
    for _ in range(ROUNDS):
        counts = rng.multinomial(n, [component.share for component in proposal])
        x = np.concatenate([c.draw(m, rng) for c, m in zip(proposal, counts, strict=True)], axis=1)
        vectors = np.repeat(problem.start[:, None], n, axis=1).T  # each parameter contiguous
        vectors.T[free] = x
        offered = np.array([component.density(x) for component in proposal])
        log_weights = problem.log_density(vectors) - np.log(offered.sum(axis=0))
        if not np.isfinite(log_weights).any():
            return Posterior(vectors[:DRAWS], "importance", 0, False)
        weights = softmax(log_weights)
        ess, k = 1 / float(weights @ weights), pareto_k(weights)
        converged = ess >= MIN_ESS and k <= MAX_PARETO_K
        budget -= n
        n = int(min(max(1.5 * n, 2000), MAX_DRAWS, budget))
        if converged or n < 2000:
            break
        proposal = refitted(problem, proposal, x.T, weights, offered / offered.sum(axis=0), rng)
    # Systematic resampling adds the least noise.
    chosen = np.searchsorted(np.cumsum(weights)[:-1], (rng.random() + np.arange(DRAWS)) / DRAWS)
    draws = vectors.T.take(rng.permutation(chosen), axis=1).T
    return Posterior(draws, "importance", ess, converged, pareto_k=k)


def pareto_k(weights: Array) -> float:
    """Shape of the weights' tail, by Zhang and Stephens's (2009) estimator.

    ArviZ has it too, but takes longer to import than a chunk of frames takes to fit.
    """
    n = math.ceil(min(0.2 * len(weights), 3 * math.sqrt(len(weights))))
    ordered = np.sort(weights)
    tail = ordered[-n:] - ordered[-n - 1]
    quartile = tail[int(n / 4 + 0.5) - 1]
    if quartile <= 0:
        return np.inf
    m = 30 + int(math.sqrt(n))
    rates = 1 / tail[-1] + (1 - np.sqrt(m / (np.arange(m) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * tail).sum(axis=1) / n
    rate = softmax(n * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float((np.log1p(-rate * tail).sum() + 5) / (n + 10))
