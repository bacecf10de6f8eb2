"""One particle's fits, and the ways in which every analysis averages them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.clock import Clock
from iscat_bayes.config.model import Dataset, Spread
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fits import Fits, Outcome, Unfitted, joined
from iscat_bayes.following.paths import ParticlePath, StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.optics import parameters as p

SUMMARY_DRAWS = 2000  # they give a 95 % interval's ends to 6 % of an sd
MAX_SHARED = 96  # sources of error that frames can share
OVERLAP_RAD = 10  # in units of 1/k: nearer neighbours share much of their rings
ANALYSIS_KEY = 2**31  # in place of a frame number, for the random numbers of an analysis

# Draws of each quantity, or a plain number for one that has no uncertainty.
Estimates = dict[str, Array | float]


@dataclass(frozen=True)
class Findings:
    """What an analysis adds to a particle's fits."""

    estimates: Estimates = field(default_factory=dict)
    columns: dict[str, Array] = field(default_factory=dict)  # a value per fit whose status is ok
    curves: dict[str, xr.DataArray] = field(default_factory=dict)  # for figures
    warnings: list[str] = field(default_factory=list)
    revised: "Particle | None" = None  # with other fits, where the analysis knows better

    def __or__(self, other: "Findings") -> "Findings":
        return Findings(
            self.estimates | other.estimates,
            self.columns | other.columns,
            self.curves | other.curves,
            self.warnings + other.warnings,
            other.revised or self.revised,
        )


@dataclass(frozen=True)
class Particle:
    plan: Plan
    frames: Frames
    number: int
    ok: Fits
    doubtful: Fits  # with any other status
    unfitted: list[Unfitted]
    clock: Clock

    @property
    def dataset(self) -> Dataset:
        return self.plan.settings.dataset

    @property
    def path(self) -> ParticlePath:
        return next(path for path in self.plan.paths if path.number == self.number)

    @property
    def found(self) -> bool:
        return any(path.number == self.number for path in self.plan.paths)

    @cached_property
    def statuses(self) -> pd.Series:
        """By frame, for all of its frames."""
        statuses = {each.frame: each.status for each in self.unfitted}
        for fits in (self.ok, self.doubtful):
            statuses |= zip(fits.frame.tolist(), fits.status.tolist(), strict=True)
        return pd.Series(statuses).sort_index()

    @cached_property
    def typical(self) -> Array:
        return np.median(self.ok.mean, axis=0)

    @cached_property
    def rng(self) -> np.random.Generator:
        return self.plan.settings.generator(self.number, ANALYSIS_KEY)

    @cached_property
    def xi(self) -> Array:
        """Draws of the errors that frames share. The microscope's come first, for all particles."""
        generator = self.plan.settings.generator
        own, common = generator(self.number, ANALYSIS_KEY + 1), generator()
        half = own.standard_normal((SUMMARY_DRAWS // 2, MAX_SHARED))
        half[:, : self.plan.n_sources] = common.standard_normal((len(half), self.plan.n_sources))
        # In opposite pairs, so that they move no mean.
        return np.stack([half, -half], axis=1).reshape(SUMMARY_DRAWS, MAX_SHARED)

    @property
    def frame_numbers(self) -> Array:
        return self.ok.frame

    @property
    def ticks(self) -> Array:
        """The times of the good frames, in frame intervals."""
        return self.clock.ticks[self.frame_numbers]

    @property
    def time_s(self) -> Array:
        return self.ticks * known(self.dataset.frame_interval_ms) / 1e3

    @property
    def nearest_rad(self) -> float:
        """k times the lateral distance from a stuck particle to the next."""
        others = [a for a in self.plan.paths + self.plan.neighbours if a is not self.path]
        apart = [p.apart_nm(a.parameters[0], self.path.parameters[0]) for a in others]
        return self.plan.microscope.k * min(apart, default=np.inf)

    def completed(self) -> "Particle":
        """With what follows from each fit's z: its height above the glass, or the focus."""
        if not self.dataset.has_lens:
            return self
        optics = self.plan.microscope.optics
        return replace(self, ok=self.ok.completed(optics), doubtful=self.doubtful.completed(optics))

    @property
    def placing(self) -> p.Indices:
        """What says where it is along the axis."""
        return (p.Z, p.ABOVE_GLASS, p.FOCUS) if self.dataset.has_lens else (p.Z,)

    def values(self, index: int) -> tuple[Array, Array]:
        """A parameter's mean in each good frame, and the part of its sd that is the frame's own."""
        return self.ok.mean[:, index], np.sqrt(self.ok.variance[:, index])

    def shared(self, root: Array, n_draws: int = SUMMARY_DRAWS) -> Array:
        """Draws of an error that is given by its response to each shared source."""
        return self.xi[:n_draws, : root.shape[-1]] @ root.T

    def regress(self, values: Array, sds: Array, design: Array, index: int) -> Array:
        """Draws of the coefficients of a linear model for a parameter's values over the frames.

        Noise that frames share does not average away, and nor does scatter beyond the errors or
        scatter that lasts over many frames. The `paper` method allows for none of them.
        """
        sds = np.maximum(sds, 0.3 * np.median(sds)) + 1e-12
        weighted = design / sds[:, None]
        covariance = np.linalg.pinv(weighted.T @ weighted)
        solver = covariance @ weighted.T / sds
        best = solver @ values
        inflation = 1.0
        if self.plan.settings.method.pools_frames:
            residuals = (values - design @ best) / sds
            inflation = max(self.plan.sharing.redundancy(len(values)), excess_variance(residuals))
        draws = self.rng.multivariate_normal(best, inflation * covariance, SUMMARY_DRAWS)
        return draws + self.shared(solver @ self.ok.shared[:, index])

    def average(self, index: int) -> Array:
        """Draws of a parameter's mean over the good frames."""
        values, sds = self.values(index)
        if index == p.PHASE:
            values = values[0] + p.wrapped(values - values[0])
        if len(values) == 1:
            own = np.resize(self.ok.draws[0, :, index], SUMMARY_DRAWS)
            return own + self.shared(self.ok.shared[0, index])
        return self.regress(values, sds, np.ones((len(values), 1)), index)[:, 0]

    def constants(self, indices: p.Indices) -> Estimates:
        """What does not change over the movie.

        A stuck particle's come from the fit to its mean image, whose noise is measured directly.
        """
        path, settings = self.path, self.plan.settings
        by_frames = not settings.method.pools_frames
        if by_frames or not isinstance(path, StuckPath) or self._frames_know_better:
            return {p.NAMES[i]: self.average(i) for i in indices}
        mean = path.parameters.mean(axis=0)
        root = np.hstack([self.plan.shared(path.response, mean[p.AMPLITUDE]), path.roots.mean(0)])
        optics = self.plan.microscope.optics
        mean, root = optics.completed(mean), optics.completed(root.T).T
        estimates: Estimates = {}
        for i in indices:
            draws, given = mean[i] + self.shared(root[i]), settings.given.get(i)
            if i in settings.fixed:
                draws = settings.fixed[i] + self.shared(self.plan.microscope_error[i])
            elif isinstance(given, Spread) and (path.own_geometry or i == p.AMPLITUDE):
                draws = _under_prior(draws, given)
            estimates[p.NAMES[i]] = draws
        return estimates

    @property
    def _frames_know_better(self) -> bool:
        """A mean image misleads if it holds bad frames, and leaves out close neighbours' error."""
        doubtful = len(self.ok) < len(self.statuses) or self.nearest_rad < OVERLAP_RAD
        return len(self.statuses) == 1 or (doubtful and self.path.own_geometry)


def particles_of(
    plan: Plan, frames: Frames, clock: Clock, outcomes: Iterable[Outcome]
) -> list[Particle]:
    """From the outcomes of all chunks, in the order of their frames."""
    ok, doubtful, unfitted = defaultdict(list), defaultdict(list), defaultdict(list)
    for outcome in outcomes:
        if isinstance(outcome, Unfitted):
            unfitted[outcome.particle].append(outcome)
        else:
            number, good = int(outcome.particle[0]), outcome.status == "ok"
            ok[number].append(outcome[good])
            doubtful[number].append(outcome[~good])
    return [
        Particle(plan, frames, n, joined(ok.pop(n, [])), joined(doubtful[n]), unfitted[n], clock)
        for n in sorted({*ok, *unfitted})
    ]


def _under_prior(draws: Array, prior: Spread) -> Array:
    """Gaussian draws from a flat prior, each moved to the same quantile under the user's."""
    from scipy.stats import norm, truncnorm  # slow to import

    mean, sd = draws.mean(), draws.std()
    quantiles = norm.cdf(draws, mean, sd)
    if prior.mean is not None and prior.sd is not None:
        pull = sd**2 / (sd**2 + prior.sd**2)
        mean, sd = mean + pull * (prior.mean - mean), sd * np.sqrt(1 - pull)
    lower = -np.inf if prior.lower is None else (prior.lower - mean) / sd
    upper = np.inf if prior.upper is None else (prior.upper - mean) / sd
    return truncnorm.ppf(quantiles, lower, upper, mean, sd)


def excess_variance(residuals: Array) -> float:
    """Of standardised residuals, single or in blocks; 1 unless it is significantly more."""
    excess = 1.0
    for n_blocks in (len(residuals), min(8, len(residuals))):
        sums = [block.sum() / np.sqrt(len(block)) for block in np.array_split(residuals, n_blocks)]
        dof = max(n_blocks - 1, 1)
        ratio = float(np.sum(np.square(sums)) / dof)
        if ratio > 1 + 2 * np.sqrt(2 / dof):
            excess = max(excess, ratio)
    return excess
