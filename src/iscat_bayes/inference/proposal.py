"""What importance sampling draws from: a mixture of Student-t distributions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numba
import numpy as np

from iscat_bayes.common.algebra import cholesky
from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.modes import Mode, find_mode, mode_shares
from iscat_bayes.inference.posterior import FrameProblem
from iscat_bayes.optics import parameters as p

# A refitted proposal's shares: for the old components together, a missed point, a wide component,
# and the least for any. They affect how soon the checks pass, and not the posterior.
KEPT, MISSED, WIDE, FLOOR = 0.6, 0.03, 0.15, 0.02


@dataclass(frozen=True)
class Component:
    """A multivariate Student-t distribution, and its share of the proposal."""

    share: float
    centre: Array
    covariance: Array
    dof: int
    # Adds the square of z's offset to the other parameters. Such a shear keeps every volume.
    bend: Array | None = None

    @cached_property
    def root(self) -> Array:
        return cholesky(np.ascontiguousarray(self.covariance))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(parameter, draw), in which order NumPy's loops are long and so quick."""
        x = self.root @ rng.standard_normal((len(self.centre), n))
        x *= np.sqrt(self.dof / rng.chisquare(self.dof, n))
        if self.bend is not None:
            x += self.bend @ x**2
        x += self.centre[:, None]
        return x

    def density(self, x: Array) -> Array:
        """Times its share, and up to a factor that all components have."""
        if self.bend is not None:
            x = x - self.bend @ (x - self.centre[:, None]) ** 2
        d = len(self.centre)
        norm = math.gamma((self.dof + d) / 2) / math.gamma(self.dof / 2) / self.dof ** (d / 2)
        return _student(x, self.centre, self.root, self.dof, self.share * norm)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _student(x: Array, centre: Array, root: Array, dof: int, norm: float) -> Array:
    """Its tails are a power of the distance, so it needs no logarithm to stay within range."""
    d, n = x.shape
    standard, base, density = np.empty((d, n)), np.ones(n), np.empty(n)
    for i in range(d):
        for k in range(n):
            standard[i, k] = x[i, k] - centre[i]
        for j in range(i):
            factor = root[i, j]
            for k in range(n):
                standard[i, k] -= factor * standard[j, k]
        unit = 1 / root[i, i]
        norm *= unit
        for k in range(n):
            standard[i, k] *= unit
            base[k] += standard[i, k] ** 2 / dof
    for k in range(n):
        base[k], density[k] = 1 / np.sqrt(base[k]), norm
    for _ in range(dof + d):
        for k in range(n):
            density[k] *= base[k]
    return density


def at_modes(problem: FrameProblem) -> list[Component]:
    free, block = list(problem.free), p.block(problem.free)
    masses = mode_shares(problem.modes, problem.free) + 0.03
    proposal = [
        Component(share, mode.parameters[free], mode.covariance[block], 12)
        for share, mode in zip(masses / masses.sum(), problem.modes, strict=True)
    ]
    if not (problem.phase_wraps and p.Z in free and problem.patch.optics.in_focus(problem.start)):
        return proposal
    # In the focus, the ridge along which z trades with a free phase is bent, and has long tails.
    mode = problem.modes[0]
    first = replace(proposal[0], bend=_bend(problem, mode))
    along = np.outer(mode.covariance[p.Z], mode.covariance[p.Z]) / mode.covariance[p.Z, p.Z]
    wide = (1.5 * mode.covariance + 3 * along)[block]
    return [
        replace(first, share=first.share * (1 - 2 * WIDE)),
        *proposal[1:],
        replace(first, share=first.share * 2 * WIDE, covariance=wide, dof=6),
    ]


def _bend(problem: FrameProblem, mode: Mode) -> Array:
    """The pattern curves away from the ridge's tangent, and the other parameters make up for that
    as well as they can."""
    patch, free, variance = problem.patch, list(problem.free), mode.covariance[p.Z, p.Z]
    per_nm, reach_nm = mode.covariance[p.Z] / variance, 2 * math.sqrt(variance)
    below, here, above = patch.predict(mode.parameters + np.outer([-reach_nm, 0, reach_nm], per_nm))
    curve = (above + below - 2 * here) / (2 * reach_nm**2)
    moved = tuple(i for i in free if i != p.NOISE)
    pull = patch.jacobian(mode.parameters, moved) @ curve / mode.parameters[p.NOISE] ** 2
    at_one_z = mode.covariance - variance * np.outer(per_nm, per_nm)
    return -np.outer((at_one_z[:, moved] @ pull)[free], np.equal(free, p.Z))


def refitted(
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
