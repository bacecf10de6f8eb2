"""Prior distributions of single parameters."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from iscat_bayes.common.arrays import Array


@dataclass(frozen=True)
class Prior:
    """A normal or gamma distribution by its mean and sd, or a uniform one, within limits."""

    family: Literal["normal", "gamma", "uniform"]
    mean: float = 0.0
    sd: float = np.inf
    lower: float = -np.inf
    upper: float = np.inf

    @property
    def shape(self) -> float:
        return (self.mean / self.sd) ** 2

    @property
    def rate(self) -> float:
        return self.mean / self.sd**2

    @property
    def limits(self) -> tuple[float, float]:
        return max(self.lower, 0) if self.family == "gamma" else self.lower, self.upper

    def log_density(self, x: Array) -> Array:
        """Up to a constant."""
        lower, upper = self.limits
        inside = np.greater(x, lower) & (x < upper)
        if self.family == "gamma":
            density = (self.shape - 1) * np.log(np.where(inside, x, 1)) - self.rate * x
        else:
            density = np.square(x - self.mean) * (-0.5 / self.sd**2)
        return density if inside.all() else np.where(inside, density, -np.inf)

    def log_density_inside(self, x: float) -> float:
        """The same for one value within the limits, many times quicker."""
        if self.family == "gamma":
            return (self.shape - 1) * math.log(x) - self.rate * x
        return -0.5 * ((x - self.mean) / self.sd) ** 2

    def slope(self, x: float) -> float:
        if self.family == "gamma":
            return (self.shape - 1) / x - self.rate
        return (self.mean - x) / self.sd**2

    def nearest_inside(self, x: float) -> float:
        lower, upper = self.limits
        margin = 1e-3 * min(self.sd, upper - lower, abs(self.mean) or 1e-9)
        return float(min(max(x, lower + margin), upper - margin))


FLAT = Prior("uniform")

# The free parameters, by their index in the parameter vector. All others stay as they are.
Priors = dict[int, Prior]


def log_prior(priors: Priors, parameters: Array) -> Array:
    total = np.zeros(parameters.shape[:-1])
    for index, prior in priors.items():
        if prior is not FLAT:
            total += prior.log_density(parameters[..., index])
    return total
