"""One frame's inference problem, and what any sampler returns for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.modes import Mode, all_modes, find_mode
from iscat_bayes.inference.priors import Priors, log_prior
from iscat_bayes.optics import parameters as p

DRAWS = 1000  # their mean is good to 4 % of an sd
MORE_MODES = 2  # the tempering that lifts a negligible mode to a few in a thousand


@dataclass(frozen=True)
class FrameProblem:
    patch: Patch
    priors: Priors
    modes: list[Mode]

    @classmethod
    def climbed(cls, patch: Patch, priors: Priors, start: Array) -> "FrameProblem":
        """With the modes that are reached from `start`."""
        problem = cls(patch, priors, all_modes(patch, start, priors))
        if not problem.phase_wraps:
            return problem
        return cls(patch, priors, [problem._by_ridge(mode) for mode in problem.modes])

    def tempered(self, inflation: float) -> "FrameProblem":
        """With `inflation` times less information, at which more modes may matter."""
        patch = self.patch.tempered(inflation)
        if inflation > MORE_MODES and (self.phase_wraps or p.PHASE not in self.priors):
            return self.climbed(patch, self.priors, self.start)
        modes = [find_mode(patch, mode.parameters, self.priors) for mode in self.modes]
        return FrameProblem(patch, self.priors, modes)

    @property
    def free(self) -> p.Indices:
        return tuple(sorted(self.priors))

    @property
    def start(self) -> Array:
        return self.modes[0].parameters

    @property
    def phase_wraps(self) -> bool:
        """Whether it is free all round the circle."""
        return p.PHASE in self.priors and self.priors[p.PHASE].family == "uniform"

    @property
    def phase_slope(self) -> float:
        """How fast the best phase follows z, in rad/nm.

        Samplers take the phase within pi of this ridge. That covers the circle exactly once, as
        the uniform prior does, without a cut through the posterior.
        """
        covariance = self.modes[0].covariance
        return covariance[p.PHASE, p.Z] / covariance[p.Z, p.Z] if p.Z in self.priors else 0.0

    @cached_property
    def phase_centre(self) -> float:
        """Of the ridge, at the heaviest mode's z: midway between the modes, to cut neither."""
        changes = np.array([mode.parameters - self.start for mode in self.modes])
        turns = p.wrapped(changes[:, p.PHASE] - self.phase_slope * changes[:, p.Z])
        return float(self.start[p.PHASE] + (turns.max() + turns.min()) / 2)

    def ridge(self, z_nm: Array) -> Array:
        return self.phase_centre + self.phase_slope * (z_nm - self.start[p.Z])

    def _by_ridge(self, mode: Mode) -> Mode:
        ridge = self.ridge(mode.parameters[p.Z])
        turns = np.round((mode.parameters[p.PHASE] - ridge) / (2 * np.pi))
        phase = mode.parameters[p.PHASE] - 2 * np.pi * turns
        return replace(mode, parameters=p.updated(mode.parameters, [p.PHASE], phase))

    def log_density(self, parameters: Array) -> Array:
        density = log_prior(self.priors, parameters)
        possible = np.isfinite(density) & (parameters[:, p.Z] > self.patch.optics.z_floor_nm)
        if self.phase_wraps:
            possible &= np.abs(parameters[:, p.PHASE] - self.ridge(parameters[:, p.Z])) <= np.pi
        chosen = slice(None) if possible.all() else possible  # a slice copies nothing
        density[chosen] += self.patch.log_likelihood(parameters[chosen])
        return np.where(possible & np.isfinite(density), density, -np.inf)


@dataclass(frozen=True)
class Posterior:
    draws: Array  # equally weighted parameter vectors, in random order
    sampler: str
    ess: float  # of the weights, or for PyMC the smallest over the free parameters
    converged: bool
    pareto_k: float = np.nan
    r_hat: float = np.nan
    divergences: float = np.nan
