"""Parameters that many fits share, inferred from the Gaussian approximation of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.modes import inverse
from iscat_bayes.inference.priors import Priors
from iscat_bayes.optics import parameters as p


@dataclass(frozen=True)
class Expansion:
    """A log-likelihood to second order around a parameter vector."""

    parameters: Array
    slope: Array
    information: Array

    def covariance(self, free: p.Indices) -> Array:
        """The Cramér-Rao bound on `free`, with everything else known."""
        result = np.zeros_like(self.information)
        result[np.ix_(free, free)] = inverse(self.information[np.ix_(free, free)])
        return result

    def response(self, free: p.Indices) -> Array:
        """The matrix that turns a change of the other parameters into one of the whole fit."""
        result = np.eye(len(p.NAMES)) - self.covariance(free) @ self.information
        result[:, list(free)] = 0
        return result

    def with_prior(self, index: int, sd: float) -> "Expansion":
        """Holding what a Gaussian prior of this width knows, but not its pull."""
        information = self.information.copy()
        information[index, index] += sd**-2
        return replace(self, information=information)

    def marginal(self, free: p.Indices, wanted: p.Indices) -> tuple[Array, Array]:
        """The slope and the information for `wanted`, with `free` following them."""
        response = self.response(free)[:, wanted]
        return response.T @ self.slope, response.T @ self.information @ response

    def chi2(self, change: Array, indices: p.Indices) -> float:
        """The squared size of some entries of a change, in units of their joint error."""
        part = change[list(indices)]
        return float(part @ self.information[np.ix_(indices, indices)] @ part)


def expand(patch: Patch, parameters: Array, indices: p.Indices) -> Expansion:
    indices = tuple(i for i in indices if i != p.NOISE)
    noise, n = parameters[p.NOISE], len(p.NAMES)
    jacobian = patch.jacobian(parameters, indices) / noise
    slope, information = np.zeros(n), np.zeros((n, n))
    slope[list(indices)] = jacobian @ (patch.data - patch.predict(parameters)) / noise
    information[np.ix_(indices, indices)] = jacobian @ jacobian.T
    information[p.NOISE, p.NOISE] = 2 * patch.whitener.n_values / noise**2
    return Expansion(parameters, slope, information)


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
