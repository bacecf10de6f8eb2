"""The posterior of each particle in each frame."""

import logging
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from iscat_bayes.arrays import Array, Window
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.errors import known
from iscat_bayes.inference.misfit import Misfit, measure_misfit
from iscat_bayes.inference.modes import find_mode, fringe_modes, inverse, square_root
from iscat_bayes.inference.pooling import expand
from iscat_bayes.inference.posterior import DRAWS, Problem
from iscat_bayes.inference.sampling import sample
from iscat_bayes.measurement.finder import Finder, paint
from iscat_bayes.measurement.paper import paper_frames
from iscat_bayes.measurement.paths import Path
from iscat_bayes.measurement.plan import Plan
from iscat_bayes.measurement.separation import separate
from iscat_bayes.movies import Movie
from iscat_bayes.optics import parameters as p
from iscat_bayes.progress import progress

log = logging.getLogger(__name__)

OWN_GEOMETRY_SNR = 8  # a stuck particle that is fainter in one frame takes the movie's position
# A fit is poor if it misses this share of the rings, or leaves this multiple of the usual noise.
POOR_FIT_SHARE, POOR_FIT_NOISE = 0.6, 2.0
FEWEST_SIGMAS = 4.5  # a stuck particle that is weaker than this in a frame of its own has gone
CLOSE_RAD = 25  # neighbours nearer than this, in units of 1/k, add to each other's uncertainty
STORED_DRAWS = 250_000  # per quantity and dataset


@dataclass(frozen=True)
class FrameFit:
    """One particle in one frame. A frame that could not be fitted has only a status.

    `mean`, `covariance` and `draws` hold what this frame alone leaves uncertain. What frames share
    is `shared @ xi`, with the same standard normal `xi` in every frame of the particle.
    """

    particle: int
    frame: int
    status: str
    mean: Array = field(default_factory=lambda: np.full(len(p.NAMES), np.nan))
    covariance: Array | None = None
    draws: Array | None = None
    shared: Array | None = None
    bound: Array | None = None  # the Cramér-Rao bound, as a covariance
    window: Window | None = None
    diagnostics: dict[str, float | str] = field(default_factory=dict)


def generator(plan: Plan, *keys: int) -> np.random.Generator:
    """Random numbers that depend on the dataset and the keys, and not on who asks or when."""
    dataset = plan.settings.dataset
    return np.random.default_rng([dataset.seed, zlib.crc32(dataset.name.encode()), *keys])


def stored_draws(plan: Plan) -> int:
    rows = sum(len(path.span) for path in plan.paths)
    return int(np.clip(STORED_DRAWS // max(rows, 1), 25, DRAWS))


def fit_frames(plan: Plan, movie: Movie, frames: Iterable[int]) -> Iterator[FrameFit]:
    frames = list(frames)
    if not plan.paths:
        yield from (FrameFit(0, frame, "no particle") for frame in frames)
        return
    fitter = Fitter(plan)
    for frame, image in zip(
        progress(frames, "frame"), Frames(movie, plan.correction).stream(frames), strict=True
    ):
        yield from fitter.fit(frame, image)


class Fitter:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.settings, self.microscope = plan, plan.settings, plan.microscope
        self.finder = Finder(plan.microscope, plan.settings.dataset.false_alarms)
        self.paths = plan.paths + plan.neighbours
        self.paper = [paper_frames(plan, path) for path in plan.paths if self.settings.paper]
        self.own_geometry = {path.number: self._own_geometry(path) for path in plan.paths}
        self.n_stored = stored_draws(plan)

    def fit(self, frame: int, image: Array) -> Iterator[FrameFit]:
        present = {i: path for i, path in enumerate(self.paths) if frame in path.span}
        reported = [i for i in present if i < len(self.plan.paths)]
        if not usable(self.microscope.region.cut(image)):
            yield from (
                FrameFit(self.paths[i].number, frame, "blank or saturated") for i in reported
            )
            return
        sources, residual = separate(self.finder, present, frame, image)
        for i in reported:
            if i not in sources:
                yield FrameFit(self.paths[i].number, frame, "not found")
                continue
            alone = residual.copy()
            paint(alone, self.microscope, *sources[i])
            others = [vector for j, (vector, _) in sources.items() if j != i]
            try:
                yield self._fit_one(i, frame, alone, sources[i][0], others)
            except (np.linalg.LinAlgError, ArithmeticError, RuntimeError, ValueError):
                log.exception("Particle %d could not be fitted in frame %d", i, frame)
                yield FrameFit(self.paths[i].number, frame, "fit failed")

    def _fit_one(
        self, i: int, frame: int, image: Array, start: Array, others: list[Array]
    ) -> FrameFit:
        path, settings = self.paths[i], self.settings
        if settings.paper:
            problem = self.paper[i].problem(image, frame, start)
        else:
            problem = self._refined_problem(path, image, start)
        misfit, snr, poor = self._judge(image, problem)
        if (
            snr < FEWEST_SIGMAS
            and not path.step_nm
            and not settings.paper
            and p.X in problem.priors
        ):
            return FrameFit(path.number, frame, "not found")
        # In a track, blur misshapes the rings, and the analysis accounts for that itself.
        widening = 1 if self.microscope.blurred or settings.paper else misfit.inflation
        if (inflation := widening * (1 + self.plan.survey.leverage)) > 1.02:
            patch, priors = problem.patch.tempered(inflation), problem.priors
            problem = Problem(patch, priors, fringe_modes(patch, problem.start, priors))

        rng = generator(self.plan, path.number, frame)
        posterior = sample(problem, settings.dataset.sampler, rng)
        draws = posterior.draws
        if not settings.paper:
            draws = draws + self._crosstalk(problem, others, rng)
        root = self._root(path, frame, problem)
        involved = np.flatnonzero(root.any(axis=1)).tolist()
        expansion = expand(problem.patch, problem.start, tuple(sorted({*problem.free, *involved})))
        shared = expansion.response(problem.free) @ root
        if settings.paper:
            shared[list(problem.free)] = 0

        status = "poor fit" if poor else "ok" if posterior.converged else "not converged"
        diagnostics: dict[str, float | str] = {
            "sampler": posterior.sampler,
            "ess": posterior.ess,
            "pareto_k": posterior.pareto_k,
            "r_hat": posterior.r_hat,
            "divergences": posterior.divergences,
            "snr": snr,
            "misfit": misfit.chi2 / misfit.dof,
        }
        return FrameFit(
            path.number,
            frame,
            status,
            draws.mean(axis=0),
            np.cov((draws - draws[0]).T),
            draws[: self.n_stored].astype(np.float32),
            shared,
            expansion.covariance(problem.free) / widening,
            problem.patch.window,
            diagnostics,
        )

    def _judge(self, image: Array, problem: Problem) -> tuple[Misfit, float, bool]:
        """The misfit and the signal against the measured noise, and whether the fit is poor."""
        microscope, window = self.microscope, problem.patch.window
        patch = (
            microscope.patch(image, problem.start, window) if self.settings.paper else problem.patch
        )
        best = (
            find_mode(patch, problem.start, microscope.nuisance).parameters
            if self.settings.paper or p.NOISE in self.settings.fixed
            else problem.start
        )
        misfit, snr = (
            measure_misfit(patch, best, patch.jacobian(best, problem.free)),
            patch.snr(best),
        )
        # Blur, or the paper's filter and priors, leave a faint pattern mostly misfit.
        size = np.hypot(snr, 15) if microscope.blurred or self.settings.paper else snr
        misshapen = misfit.share(size) > POOR_FIT_SHARE and misfit.inflation > 2.5
        usual = max(microscope.noise.rms(window), 1e-3 * abs(best[p.AMPLITUDE]))
        return misfit, snr, misshapen or best[p.NOISE] > POOR_FIT_NOISE * usual

    def _refined_problem(self, path: Path, image: Array, start: Array) -> Problem:
        settings, microscope = self.settings, self.microscope
        start = settings.with_fixed(start)
        patch = microscope.patch(image, start)
        nuisance = {i: prior for i, prior in microscope.nuisance.items() if i not in settings.fixed}
        start = find_mode(patch, start, nuisance).parameters
        unit = patch.predict(p.updated(start, [p.AMPLITUDE, p.OFFSET], np.array([1e-3, 0])))
        amplitude_sd = 1e-3 * start[p.NOISE] / float(np.linalg.norm(unit))
        own_geometry = self.own_geometry[path.number]
        priors = {**nuisance, **settings.refined_priors(start, amplitude_sd, own_geometry)}
        return Problem(patch, priors, fringe_modes(patch, start, priors))

    def _own_geometry(self, path: Path) -> bool:
        """Whether each frame fits its own position, or takes the movie's.

        Decided from the movie's noise, not the frame's, so that all frames are treated alike.
        """
        if path.step_nm or self.settings.dataset.analysis != "static":
            return bool(path.step_nm)
        vector = self.microscope.seen_through(path.parameters.mean(axis=0))
        patch = self.microscope.patch(self.microscope.noise.sd, vector)
        vector[p.NOISE] = self.microscope.noise.rms(patch.window)
        return patch.snr(vector) > OWN_GEOMETRY_SNR or len(path.span) == 1

    def _root(self, path: Path, frame: int, problem: Problem) -> Array:
        """The square root of the covariance of what this frame's fit holds fixed."""
        root = self.plan.root
        if path.roots is None:
            return root
        own = np.zeros_like(path.roots[0])
        held = [i for i in p.GEOMETRY if i not in problem.priors and i not in self.settings.fixed]
        own[held] = path.at(frame, path.roots)[held]
        root = p.updated(root.T, held, (known(path.response) @ root)[held].T).T
        return np.concatenate([root, own], axis=1)

    def _crosstalk(self, problem: Problem, others: list[Array], rng: np.random.Generator) -> Array:
        """Draws of the error that close neighbours add: the joint less the conditional one."""
        extra = np.zeros((DRAWS, len(p.NAMES)))
        start, patch = problem.start, problem.patch
        close = [v for v in others if np.hypot(*(v - start)[:2]) < CLOSE_RAD / self.microscope.k]
        free = tuple(i for i in problem.free if i in p.PARTICLE)
        if close and free:
            rows = np.concatenate([patch.jacobian(v, free) for v in (start, *close)])
            information, n = rows @ rows.T / start[p.NOISE] ** 2, len(free)
            root = square_root(inverse(information)[:n, :n] - inverse(information[:n, :n]))
            extra[:, free] = rng.standard_normal((DRAWS, n)) @ root.T
        return extra
