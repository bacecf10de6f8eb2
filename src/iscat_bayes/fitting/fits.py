"""What fitting one particle in one frame gives, whichever the method."""

from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.fitting.verdict import Verdict
from iscat_bayes.following.paths import MovingPath, ParticlePath, StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.inference.modes import inverse
from iscat_bayes.inference.pooling import Expansion, expand
from iscat_bayes.inference.posterior import DRAWS, FrameProblem, Posterior
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

FEWEST_IN_LOBE = 20  # draws; fewer give no covariance
STORED_DRAWS = 250_000  # per quantity and dataset
UNIFORM_AZIMUTH_SD = 360 / np.sqrt(12)


@dataclass(frozen=True)
class Unfitted:
    particle: int
    frame: int
    status: str  # the reason


@dataclass(frozen=True)
class Lobe:
    """The draws around one mode, as a Gaussian over x, y, z, phase and amplitude."""

    share: float
    mean: Array
    covariance: Array


@dataclass(frozen=True)
class FrameFit:
    """`mean`, `covariance` and `draws` hold what this frame alone leaves uncertain. What frames
    share is `shared @ xi`, with the same standard normal `xi` in every frame of the particle."""

    particle: int
    frame: int
    status: str
    mean: Array
    covariance: Array
    draws: Array
    shared: Array
    bound: Array  # the Cramér-Rao bound, as a covariance
    window: Window
    diagnostics: dict[str, float | str]
    lobes: tuple[Lobe, ...]  # the heaviest first; there are two where the phase has a mirror image

    @property
    def sd(self) -> Array:
        sd = np.sqrt(np.diag(self.covariance) + np.sum(self.shared**2, axis=1))
        return p.updated(sd, [p.PHI], min(sd[p.PHI], UNIFORM_AZIMUTH_SD))

    @property
    def bound_sd(self) -> Array:
        """The bound of this frame's data, with what the movie shares at its own error."""
        return np.sqrt(np.maximum(np.diag(self.bound), 0) + np.sum(self.shared**2, axis=1))

    @property
    def likeliest(self) -> Array:
        """The mean, or where that lies between two modes, the mean around the heavier."""
        return p.updated(self.mean, p.PARTICLE, self.lobes[0].mean)

    def completed(self, optics: Optics) -> "FrameFit":
        """With the parameters that follow from the others, and their errors."""
        linear = optics.completed(np.eye(len(p.NAMES))).T
        return replace(
            self,
            mean=linear @ self.mean,
            covariance=linear @ self.covariance @ linear.T,
            draws=optics.completed(self.draws).astype(np.float32),
            shared=linear @ self.shared,
        )


Outcome = FrameFit | Unfitted


def stored_draws(plan: Plan) -> int:
    return int(np.clip(STORED_DRAWS // max(plan.n_rows, 1), 25, DRAWS))


def frame_fit(
    plan: Plan,
    path: ParticlePath,
    frame: int,
    problem: FrameProblem,
    posterior: Posterior,
    verdict: Verdict,
) -> FrameFit:
    (common, own), draws = _held_roots(plan, path, frame, problem), posterior.draws
    held = np.flatnonzero((common @ plan.root).any(axis=1) | own.any(axis=1)).tolist()
    expansion = expand(problem.patch, problem.start, tuple(sorted({*problem.free, *held})))
    expansion, pulled, tie_error = _tied(expansion, path, problem.free)
    response = expansion.response(problem.free)
    shared = plan.shared(response @ common + pulled, draws[:, p.AMPLITUDE].mean())
    return FrameFit(
        particle=path.number,
        frame=frame,
        status="poor fit" if verdict.poor else "ok" if posterior.converged else "not converged",
        mean=draws.mean(axis=0),
        covariance=np.cov((draws - draws[0]).T),  # exactly zero for what is fixed
        draws=draws[: stored_draws(plan)].astype(np.float32),
        shared=np.hstack([shared, response @ own, tie_error]),
        bound=expansion.covariance(problem.free),
        window=problem.patch.window,
        diagnostics={
            "sampler": posterior.sampler,
            "ess": posterior.ess,
            "pareto_k": posterior.pareto_k,
            "r_hat": posterior.r_hat,
            "divergences": posterior.divergences,
            "snr": verdict.snr,
            "misfit": verdict.misfit.chi2 / verdict.misfit.dof,
        },
        lobes=_lobes(problem, draws),
    )


def _held_roots(
    plan: Plan, path: ParticlePath, frame: int, problem: FrameProblem
) -> tuple[Array, Array]:
    """For what a frame's fit holds fixed: how it follows the microscope, and the square root of
    its own covariance."""
    common = np.eye(len(p.NAMES))
    if not isinstance(path, StuckPath):
        return common, np.zeros((len(p.NAMES), 0))
    held = [i for i in plan.settings.unfixed(p.GEOMETRY) if i not in problem.priors]
    own = np.zeros_like(path.roots[0])
    common[held], own[held] = path.response[held], path.at(frame, path.roots)[held]
    return common, own


def _tied(
    expansion: Expansion, path: ParticlePath, free: p.Indices
) -> tuple[Expansion, Array, Array]:
    """With the prior from the particle's other frames. The fit follows that prior's mean, and so
    gains its response to the microscope, and its error."""
    tie, n = path.tie if isinstance(path, MovingPath) else None, len(p.NAMES)
    if tie is None or tie.index not in free:
        return expansion, np.zeros((n, n)), np.zeros((n, 0))
    expansion = expansion.with_prior(tie.index, tie.prior.sd)
    pull = expansion.covariance(free)[:, [tie.index]] / tie.prior.sd**2
    return expansion, pull * tie.response, pull * tie.sd


def _lobes(problem: FrameProblem, draws: Array) -> tuple[Lobe, ...]:
    """Each draw goes to the nearest mode. Those of a fixed phase are left as one."""
    draws, parts = draws[:, : len(p.PARTICLE)], [np.ones(len(draws), bool)]
    if p.PHASE in problem.priors and len(problem.modes) > 1:
        free = [i for i in problem.free if i in p.PARTICLE]
        distances = []
        for mode in problem.modes:
            change = draws[:, free] - mode.parameters[free]
            distances.append(
                np.vecdot(change @ inverse(mode.covariance[np.ix_(free, free)]), change)
            )
        nearest = np.argmin(distances, axis=0)
        parts = [nearest == i for i in range(len(problem.modes))]
    lobes = [
        Lobe(part.mean(), draws[part].mean(axis=0), np.cov((draws - draws[0])[part].T))
        for part in parts
        if part.sum() >= FEWEST_IN_LOBE
    ]
    return tuple(sorted(lobes, key=lambda lobe: -lobe.share))
