"""Parameters that many fits share, inferred from the Gaussian approximation of each.

To second order, a fit's log-likelihood is a slope g and an information matrix H. Letting its own
parameters follow leaves a g and an H for the shared ones alone. Those add up over the fits, and the
best step is the inverse of the summed H times the summed g.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.common.algebra import inverse
from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.likelihood import RESIDUAL, Patch
from iscat_bayes.inference.priors import Priors
from iscat_bayes.optics import parameters as p


@dataclass(frozen=True)
class Expansion:
    """A log-likelihood to second order around a parameter vector. Only the parameters `indices`
    are stored, since a long track has very many of these."""

    parameters: Array
    indices: p.Indices
    first: Array
    second: Array  # minus the second derivatives

    @property
    def slope(self) -> Array:
        return p.updated(np.zeros(len(p.NAMES)), self.indices, self.first)

    @property
    def information(self) -> Array:
        result = np.zeros((len(p.NAMES), len(p.NAMES)))
        result[p.block(self.indices)] = self.second
        return result

    def covariance(self, free: p.Indices) -> Array:
        """The Cramér-Rao bound on `free`, with everything else known."""
        result = np.zeros((len(p.NAMES), len(p.NAMES)))
        result[p.block(free)] = inverse(self.information[p.block(free)])
        return result

    def response(self, free: p.Indices) -> Array:
        """The matrix that turns a change of the other parameters into one of the whole fit."""
        result = np.eye(len(p.NAMES)) - self.covariance(free) @ self.information
        result[:, list(free)] = 0
        return result

    def with_prior(self, index: int, sd: float) -> "Expansion":
        """Holding what a Gaussian prior of this width knows, but not its pull."""
        return replace(self, second=self.second + np.diag(np.equal(self.indices, index) / sd**2))

    def holding(self, held: p.Indices) -> "Expansion":
        """With nothing left to move these parameters."""
        kept = np.array([i not in held for i in self.indices])
        return replace(self, first=self.first * kept, second=self.second * np.outer(kept, kept))

    def marginal(self, free: p.Indices, wanted: p.Indices) -> tuple[Array, Array]:
        """The slope and the information for `wanted`, with `free` following them."""
        response = self.response(free)[:, wanted]
        return response.T @ self.slope, response.T @ self.information @ response

    def chi2(self, change: Array, indices: p.Indices) -> float:
        """The squared size of some entries of a change, in units of their joint error."""
        part = change[list(indices)]
        return float(part @ self.information[p.block(indices)] @ part)


def expand(patch: Patch, parameters: Array, indices: p.Indices) -> Expansion:
    indices = (*dict.fromkeys(i for i in indices if i != p.NOISE), p.NOISE)
    noise = float(parameters[p.NOISE])
    second = patch.products(parameters, (*indices, RESIDUAL)) / noise**2
    first = np.append(second[-1, :-1], 0)
    second[-1] = second[:, -1] = 0  # the noise level takes the residual's place
    second[-1, -1] = 2 * patch.whitener.n_values / noise**2
    return Expansion(parameters, indices, first, second)


def pool(
    fits: Sequence[Expansion], own: p.Indices, priors: Priors, redundancy: float = 1.0
) -> tuple[Array, Array]:
    """The step of the shared parameters, the keys of `priors`, and their covariance after it.

    Every fit is expanded around the same shared values. Its `own` parameters are marginalised.
    `redundancy` is how many fits it takes to hold one fit's worth of independent information.
    """
    n, shared = len(p.NAMES), list(priors)
    step, covariance = np.zeros(n), np.zeros((n, n))
    if not shared or not fits:
        return step, covariance
    marginals = [fit.marginal(own, tuple(shared)) for fit in fits]
    slopes, informations = map(np.array, zip(*marginals, strict=True))
    prior_slope = [prior.slope(fits[0].parameters[i]) for i, prior in priors.items()]
    prior_information = np.diag([prior.sd**-2 for prior in priors.values()])

    # Fits that disagree more than their errors allow widen the result; gross outliers are dropped.
    kept = np.ones(len(fits), bool)
    spreads = np.array([inverse(information) for information in informations])
    for _ in range(3):
        information = informations[kept].sum(axis=0)
        left = slopes - informations @ (inverse(information) @ slopes[kept].sum(axis=0))
        chi2 = np.einsum("ni,nij,nj->n", left, spreads, left)
        kept = chi2 <= 20 * max(float(np.median(chi2)), len(shared))
    dof = len(shared) * (kept.sum() - 1)
    inflation = redundancy * (max(1, chi2[kept].sum() / dof) if dof else 1)
    spread = inverse(informations[kept].sum(axis=0) / inflation + prior_information)
    step[shared] = spread @ (slopes[kept].sum(axis=0) / inflation + prior_slope)
    covariance[np.ix_(shared, shared)] = spread
    return step, covariance
