"""What fitting one particle in one frame gives, whichever the method."""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.arrays import Array, Window
from iscat_bayes.fitting.verdict import Verdict
from iscat_bayes.inference.pooling import expand
from iscat_bayes.inference.posterior import DRAWS, Posterior, Problem
from iscat_bayes.optics import parameters as p
from iscat_bayes.planning.paths import Path, StuckPath
from iscat_bayes.planning.plan import Plan

STORED_DRAWS = 250_000  # per quantity and dataset
UNIFORM_AZIMUTH_SD = 360 / np.sqrt(12)


@dataclass(frozen=True)
class Unfitted:
    particle: int
    frame: int
    status: str  # the reason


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

    @property
    def sd(self) -> Array:
        sd = np.sqrt(np.diag(self.covariance) + np.sum(self.shared**2, axis=1))
        return p.updated(sd, [p.PHI], min(sd[p.PHI], UNIFORM_AZIMUTH_SD))

    @property
    def bound_sd(self) -> Array:
        """The bound of this frame's data, with what the movie shares at its own error."""
        return np.sqrt(np.maximum(np.diag(self.bound), 0) + np.sum(self.shared**2, axis=1))


Outcome = FrameFit | Unfitted


def stored_draws(plan: Plan) -> int:
    return int(np.clip(STORED_DRAWS // max(plan.n_rows, 1), 25, DRAWS))


def frame_fit(
    plan: Plan, path: Path, frame: int, problem: Problem, posterior: Posterior, verdict: Verdict
) -> FrameFit:
    root, draws = _held_root(plan, path, frame, problem), posterior.draws
    involved = {*problem.free, *np.flatnonzero(root.any(axis=1)).tolist()}
    expansion = expand(problem.patch, problem.start, tuple(sorted(involved)))
    return FrameFit(
        particle=path.number,
        frame=frame,
        status="poor fit" if verdict.poor else "ok" if posterior.converged else "not converged",
        mean=draws.mean(axis=0),
        covariance=np.cov((draws - draws[0]).T),  # exactly zero for what is fixed
        draws=draws[: stored_draws(plan)].astype(np.float32),
        shared=expansion.response(problem.free) @ root,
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
    )


def _held_root(plan: Plan, path: Path, frame: int, problem: Problem) -> Array:
    """The square root of the covariance of what a frame's fit holds fixed."""
    if not isinstance(path, StuckPath):
        return plan.root
    held = [i for i in plan.settings.unfixed(p.GEOMETRY) if i not in problem.priors]
    common, own = plan.root.copy(), np.zeros_like(path.roots[0])
    common[held] = (path.response @ plan.root)[held]
    own[held] = path.at(frame, path.roots)[held]
    return np.concatenate([common, own], axis=1)
