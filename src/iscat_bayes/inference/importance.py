"""Importance sampling of the exact posterior, from Student-t proposals at its modes.

Draws come from a simple distribution q that resembles the posterior p, and each is weighted by
p / q, which makes them exact. The weights also show when q was a poor match: the effective number
of draws, 1 / sum(w^2), falls, and the tail of the weights grows heavy (Pareto k, of Vehtari et
al., J. Mach. Learn. Res. 25, 72, 2024). q is then refitted to the draws.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from iscat_bayes.common.arrays import Array, softmax
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.inference.posterior import DRAWS, FrameProblem, Posterior
from iscat_bayes.optics import parameters as p

MIN_ESS = 500  # a mean is then good to 5 % of its sd
MAX_PARETO_K = 0.7  # beyond it, weighted means converge too slowly to trust
BUDGET_PIXELS = 2e9  # model pixels to spend on a hard frame: seconds, where SMC can take minutes
ROUNDS, MAX_DRAWS = 12, 32_000  # beyond these, PyMC is quicker
# A refitted proposal's shares: for the old components together, a missed point, a wide component,
# and the least for any. They affect how soon the checks pass, and not the posterior.
KEPT, MISSED, WIDE, FLOOR = 0.6, 0.03, 0.15, 0.02


@dataclass(frozen=True)
class Component:
    """A multivariate Student-t distribution, and its share of the proposal."""

    share: float
    centre: Array
    covariance: Array
    dof: float

    @cached_property
    def root(self) -> Array:
        """Lower triangular. The slight excess keeps a nearly singular covariance positive."""
        return np.linalg.cholesky(self.covariance + 1e-10 * np.diag(self.covariance.diagonal()))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(parameter, draw), in which order NumPy's loops are long and so quick."""
        normal = self.root @ rng.standard_normal((len(self.centre), n))
        return self.centre[:, None] + normal * np.sqrt(self.dof / rng.chisquare(self.dof, n))

    def log_density(self, x: Array) -> Array:
        standard, d = np.linalg.inv(self.root) @ (x - self.centre[:, None]), len(self.centre)
        distance2 = np.einsum("ij,ij->j", standard, standard)
        norm = math.lgamma((self.dof + d) / 2) - math.lgamma(self.dof / 2)
        norm -= d / 2 * math.log(self.dof) + np.log(self.root.diagonal()).sum()
        return math.log(self.share) + norm - (self.dof + d) / 2 * np.log1p(distance2 / self.dof)


def importance_sample(problem: FrameProblem, rng: np.random.Generator) -> Posterior:
    """Sample, and while the checks fail, refit the proposal to the draws and sample more."""
    free = list(problem.free)
    masses = softmax([mode.log_mass(problem.free) for mode in problem.modes]) + 0.03
    proposal = [
        Component(share, mode.parameters[free], mode.covariance[p.block(problem.free)], 12)
        for share, mode in zip(masses / masses.sum(), problem.modes, strict=True)
    ]
    # In the focus, the ridge along which z and a free phase trade is bent.
    if problem.phase_wraps and p.Z in free and problem.patch.optics.in_focus(problem.start):
        first = proposal[0]
        proposal[0] = replace(first, share=first.share * (1 - 2 * WIDE))
        proposal.append(Component(first.share * 2 * WIDE, first.centre, 3 * first.covariance, 6))
    n, budget = DRAWS, BUDGET_PIXELS / problem.patch.contrast.size
    for _ in range(ROUNDS):
        counts = rng.multinomial(n, [component.share for component in proposal])
        x = np.hstack([c.draw(m, rng) for c, m in zip(proposal, counts, strict=True)])
        vectors = np.repeat(problem.start[:, None], n, axis=1).T  # each parameter contiguous
        vectors.T[free] = x
        offered = np.array([component.log_density(x) for component in proposal])
        log_weights = problem.log_density(vectors) - reduce(np.logaddexp, offered)
        if not np.isfinite(log_weights).any():
            return Posterior(vectors[:DRAWS], "importance", 0, False)
        weights = softmax(log_weights)
        ess, k = 1 / float(weights @ weights), pareto_k(weights)
        converged = ess >= MIN_ESS and k <= MAX_PARETO_K
        budget -= n
        n = int(min(max(1.5 * n, 2000), MAX_DRAWS, budget))
        if converged or n < 2000:
            break
        proposal = _refitted(problem, proposal, x.T, weights, softmax(offered, axis=0), rng)
    # Systematic resampling adds the least noise.
    chosen = np.searchsorted(np.cumsum(weights)[:-1], (rng.random() + np.arange(DRAWS)) / DRAWS)
    draws = vectors.T.take(rng.permutation(chosen), axis=1).T
    return Posterior(draws, "importance", ess, converged, pareto_k=k)


def _refitted(
    problem: FrameProblem,
    proposal: list[Component],
    x: Array,
    weights: Array,
    owners: Array,
    rng: np.random.Generator,
) -> list[Component]:
    """One step of expectation-maximisation, and new components where the weights were largest."""
    missed = np.unique(rng.choice(len(x), 2, p=weights**2 / (weights @ weights)))
    weights = np.minimum(weights, np.sort(weights)[-10] + 1e-300)
    weights = weights / weights.sum()
    parts = []
    for component, share in zip(proposal, owners * weights, strict=True):
        if share.sum() > 0.01:
            local = share / share.sum()
            centre = local @ x
            trust = 1 / (1 + x.shape[1] * (local @ local))
            measured = (local * (x - centre).T) @ (x - centre)
            covariance = trust * measured + (1 - trust) * component.covariance
            parts.append((KEPT * share.sum() + FLOOR, centre, covariance))
    # A large weight marks a mode or a tail that the proposal lacks.
    free = list(problem.free)
    for point in x[missed]:
        mode = find_mode(problem.patch, p.updated(problem.start, free, point), problem.priors)
        covariance = mode.covariance[p.block(problem.free)]
        parts += [(MISSED, point, covariance), (FLOOR, mode.parameters[free], covariance)]
    # One wide component guards the tails; a mode's covariance keeps it from being singular.
    parts.append((WIDE, weights @ x, 1.5 * np.cov(x.T, aweights=weights) + covariance))
    total = sum(part[0] for part in parts)
    return [Component(share / total, centre, covariance, 6) for share, centre, covariance in parts]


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
    shapes = np.log1p(-rates[:, None] * tail).mean(axis=1)
    rate = softmax(n * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float((n * np.log1p(-rate * tail).mean() + 5) / (n + 10))
