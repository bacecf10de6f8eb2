"""What fitting a particle frame by frame gives, whichever the method."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from iscat_bayes.common.algebra import inverse
from iscat_bayes.common.arrays import Array
from iscat_bayes.fitting.verdict import Verdict
from iscat_bayes.following.paths import MovingPath, ParticlePath, StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.inference.modes import mode_shares
from iscat_bayes.inference.pooling import Expansion, expand
from iscat_bayes.inference.posterior import DRAWS, FrameProblem, Posterior
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

LOBES = 3  # near the focus a frame may have a mirror image, and a mode between the two
FEWEST_IN_LOBE = 20  # draws; fewer give no covariance
STORED_DRAWS = 250_000  # per quantity and dataset, which is a megabyte
BLOCK_ROWS = 1000  # their blur mixtures take about 30 MB
UNIFORM_AZIMUTH_SD = 360 / np.sqrt(12)  # no azimuth is less certain than that
DIAGNOSTICS = ("ess", "pareto_k", "r_hat", "divergences", "snr", "misfit")
_N, _OWN = p.N_REPORTED, len(p.PARTICLE)


@dataclass(frozen=True)
class Unfitted:
    particle: int
    frame: int
    status: str  # the reason


@dataclass(frozen=True)
class Fits:
    """A table of fits: the first axis of every array is the row.

    `mean`, `variance` and `draws` hold what a frame alone leaves uncertain. What frames share is
    `shared @ xi`, with the same standard normal `xi` in every frame of the particle.
    """

    particle: Array
    frame: Array
    status: Array
    mean: Array  # the whole vector; the next three hold its first N_REPORTED entries
    variance: Array
    draws: Array
    shared: Array
    bound: Array  # the Cramér-Rao bound on x, y, z, phase and amplitude, as a covariance
    window: Array  # top, bottom, left and right
    sampler: Array
    diagnostics: Array  # in the order of DIAGNOSTICS
    # The draws around each mode as a Gaussian over the same five, the heaviest first.
    lobe_shares: Array
    lobe_means: Array
    lobe_covariances: Array

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: Array | slice | list[int]) -> "Fits":
        return Fits(*(getattr(self, column.name)[rows] for column in fields(self)))

    def blocks(self) -> list["Fits"]:
        """Parts that are small enough to work on at once."""
        return [self[start : start + BLOCK_ROWS] for start in range(0, len(self), BLOCK_ROWS)]

    @property
    def shared_variance(self) -> Array:
        return np.vecdot(self.shared, self.shared)

    @property
    def sd(self) -> Array:
        sd = np.sqrt(self.variance + self.shared_variance)
        sd[:, p.PHI] = np.minimum(sd[:, p.PHI], UNIFORM_AZIMUTH_SD)
        return sd

    @property
    def bound_sd(self) -> Array:
        """The bound of a frame's data, with what the movie shares at its own error."""
        own = np.maximum(np.linalg.diagonal(self.bound), 0)
        return np.sqrt(own + self.shared_variance[:, :_OWN])

    @property
    def likeliest(self) -> Array:
        """The mean, or where that lies between two modes, the mean around the heavier."""
        return p.updated(self.mean, p.PARTICLE, self.lobe_means[:, 0])

    def diagnostic(self, name: str) -> Array:
        return self.diagnostics[:, DIAGNOSTICS.index(name)]

    def completed(self, optics: Optics) -> "Fits":
        """With the parameters that follow from z, and their errors."""
        linear = optics.completed(np.eye(_N)).T
        return replace(
            self,
            mean=optics.completed(self.mean),
            variance=self.variance @ linear.T**2,
            draws=self.draws @ linear.T.astype(np.float32),
            shared=linear.astype(np.float32) @ self.shared,
        )


Outcome = Fits | Unfitted
# Of one row of each column, for a table that has no rows.
_SHAPES = [(), (), (), (len(p.NAMES),), (_N,), (0, _N), (_N, 0), (_OWN, _OWN), (4,), ()]
_SHAPES += [(len(DIAGNOSTICS),), (LOBES,), (LOBES, _OWN), (LOBES, _OWN, _OWN)]


def joined(parts: Sequence[Fits]) -> Fits:
    """One particle's, one after another."""
    if not parts:
        return Fits(*(np.zeros((0, *shape), float if shape else int) for shape in _SHAPES))
    return Fits(*(np.concatenate([getattr(a, name.name) for a in parts]) for name in fields(Fits)))


def stored_draws(plan: Plan) -> int:
    return min(max(STORED_DRAWS // max(plan.n_rows, 1), 25), DRAWS)


def frame_fit(
    plan: Plan,
    path: ParticlePath,
    frame: int,
    problem: FrameProblem,
    posterior: Posterior,
    verdict: Verdict,
) -> Fits:
    """A table of one row."""
    (common, own), draws = _held_roots(plan, path, frame, problem), posterior.draws
    held = np.flatnonzero((common @ plan.root).any(axis=1) | own.any(axis=1)).tolist()
    expansion = expand(problem.patch, problem.start, tuple(sorted({*problem.free, *held})))
    expansion, pulled, tie_error = _tied(expansion, path, problem.free)
    response = expansion.response(problem.free)
    # Counted from one draw, so that the variance of what is fixed is exactly zero.
    changes = np.ascontiguousarray(draws.T) - draws[0, :, None]
    shift = changes.sum(axis=1) / len(draws)
    mean, centred = draws[0] + shift, changes[:_N] - shift[:_N, None]
    shared = plan.shared(response @ common + pulled, mean[p.AMPLITUDE])
    misfit, window = verdict.misfit.chi2 / verdict.misfit.dof, problem.patch.window
    checks = posterior.ess, posterior.pareto_k, posterior.r_hat, posterior.divergences
    row = (
        path.number,
        frame,
        "poor fit" if verdict.poor else "ok" if posterior.converged else "not converged",
        mean,
        np.vecdot(centred, centred) / (len(draws) - 1),
        draws[: stored_draws(plan), :_N].astype(np.float32),
        np.hstack([shared, response @ own, tie_error])[:_N].astype(np.float32),
        expansion.covariance(problem.free)[:_OWN, :_OWN].copy(),
        (window.top, window.bottom, window.left, window.right),
        posterior.sampler,
        (*checks, verdict.snr, misfit),
        *_lobes(problem, draws[0, :_OWN], changes[:_OWN]),
    )
    return Fits(*(np.asarray(value)[None] for value in row))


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


def _lobes(problem: FrameProblem, origin: Array, changes: Array) -> tuple[Array, Array, Array]:
    """Shares, means and covariances, of draws (parameter, draw) that are counted from `origin`.

    Each draw goes to the nearest mode. Those of a fixed phase are left as one. A mode with too few
    draws keeps its own Gaussian, since the frames around may yet show that it is the true one.
    """
    modes = problem.modes[: LOBES if p.PHASE in problem.priors else 1]
    nearest, shares = np.zeros(changes.shape[1], int), mode_shares(modes, problem.free)
    if len(modes) > 1:
        free = tuple(i for i in problem.free if i in p.PARTICLE)
        distances = []
        for mode in modes:
            away = (changes.T + origin - mode.parameters[:_OWN])[:, free]
            distances.append(np.vecdot(away @ inverse(mode.covariance[p.block(free)]), away))
        nearest = np.argmin(distances, axis=0)
    lobes: list[tuple[float, Array, Array]] = []
    for i, (mode, share) in enumerate(zip(modes, shares, strict=True)):
        if (count := int(np.count_nonzero(nearest == i))) < FEWEST_IN_LOBE:
            share = np.minimum(share, FEWEST_IN_LOBE / len(nearest))
            lobes.append((share, mode.parameters[:_OWN], mode.covariance[:_OWN, :_OWN]))
            continue
        part = changes[:, nearest == i] if len(modes) > 1 else changes
        centred = part - (mean := part.mean(axis=1))[:, None]
        lobes.append((count / len(nearest), origin + mean, centred @ centred.T / (count - 1)))
    lobes.sort(key=lambda lobe: -lobe[0])
    lobes += [(0.0, *lobes[-1][1:])] * (LOBES - len(lobes))  # the last again, with no share
    shares, means, covariances = map(np.array, zip(*lobes, strict=True))
    return shares, means, covariances
