"""The `refined` method's fit of one frame: measured noise, wide priors, and widened errors where
the model or the neighbours leave doubt."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.algebra import inverse, square_root
from iscat_bayes.common.arrays import Array
from iscat_bayes.core.spots import conforms
from iscat_bayes.fitting.fits import Outcome, Unfitted, frame_fit
from iscat_bayes.fitting.separation import Sighting
from iscat_bayes.fitting.verdict import StuckRings, judge
from iscat_bayes.following.paths import MovingPath, ParticlePath, StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.following.ties import Tie
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.inference.posterior import DRAWS, FrameProblem, Posterior
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.inference.sampling import sample
from iscat_bayes.optics import parameters as p

FEWEST_SIGMAS = 4.5  # a stuck particle that is weaker than this in a frame of its own has gone
NOTABLE_INFLATION = 1.02  # less widens an interval by under 1 %, which is not worth another climb
KNOWN_PHASE_SD = 0.15  # wider than slight blur, and narrow enough that the posterior is Gaussian
CROSSTALK_RAD = 25  # neighbours nearer than this, in units of 1/k, add to each other's uncertainty


@dataclass(frozen=True)
class RefinedFitter:
    plan: Plan
    path: ParticlePath

    def fit(self, seen: Sighting) -> Outcome:
        plan, path, microscope = self.plan, self.path, self.plan.microscope
        problem = self._in_pattern(seen) or FrameProblem.climbed(*self._posed(seen, seen.start))
        rings = self._rings.at(seen.frame, problem) if self._rings else None
        verdict = judge(plan, problem.patch, problem, microscope.blurred, rings)
        if isinstance(path, StuckPath) and path.own_geometry and verdict.snr < FEWEST_SIGMAS:
            return Unfitted(path.number, seen.frame, "not found")

        # In a track, blur misshapes the rings, and the analysis accounts for that itself.
        widening = 1 if microscope.blurred else verdict.misfit.inflation
        if (inflation := widening * (1 + plan.sharing.leverage)) > NOTABLE_INFLATION:
            problem = problem.tempered(inflation)
        rng = plan.settings.generator(path.number, seen.frame)
        posterior = sample(problem, plan.settings.dataset.sampler, rng)
        posterior = replace(posterior, draws=self._with_crosstalk(posterior, problem, seen, rng))
        fit = frame_fit(plan, path, seen.frame, problem, posterior, verdict)
        return replace(fit, bound=fit.bound / widening)

    @cached_property
    def _rings(self) -> StuckRings | None:
        return StuckRings(self.path) if isinstance(self.path, StuckPath) else None

    @property
    def _tie(self) -> Tie | None:
        return self.path.tie if isinstance(self.path, MovingPath) else None

    def _in_pattern(self, seen: Sighting) -> FrameProblem | None:
        """Where a track's frames show one pattern, as in a membrane, a frame that conforms to it
        stays near its z and phase. Left free, it would now and then prefer the mirror image."""
        microscope, settings = self.plan.microscope, self.plan.settings
        if (
            microscope.lens.pattern is None
            or microscope.blurred
            or not settings.experiment.diffuses
        ):
            return None
        z_nm, phase = microscope.parameters[[p.Z, p.PHASE]]
        patch, priors, start = self._posed(
            seen, p.updated(seen.start, [p.Z, p.PHASE], np.array([z_nm, phase]))
        )
        priors[p.Z] = Prior("normal", z_nm, 1 / microscope.k)
        priors[p.PHASE] = Prior("normal", phase, KNOWN_PHASE_SD)
        mode = find_mode(patch, start, priors)
        best = mode.parameters
        worse = (patch.sum_of_squares(best) - patch.sum_of_squares(seen.start)) / best[p.NOISE] ** 2
        return (
            FrameProblem(patch, priors, [mode]) if conforms(worse, patch.snr(best) ** 2) else None
        )

    def _posed(self, seen: Sighting, start: Array) -> tuple[Patch, Priors, Array]:
        """The frame's pixels, its priors, and a start that agrees with them."""
        settings, microscope = self.plan.settings, self.plan.microscope
        start = settings.with_fixed(start)
        if self._tie:
            start[self._tie.index] = self._tie.prior.mean
        patch = microscope.patch(seen.image, start)
        nuisance = {i: microscope.nuisance[i] for i in settings.unfixed(microscope.nuisance)}
        # All at once, as the priors and the climb will need them.
        patch.jacobian(start, (*p.PARTICLE, p.OFFSET) if self.path.own_geometry else (p.AMPLITUDE,))
        start = settings.with_fixed(patch.with_own_noise(start))
        return patch, nuisance | self._priors(patch, start), start

    def _priors(self, patch: Patch, start: Array) -> Priors:
        """Far wider than any fit, and placed by the search so that none needs tuning.

        With the geometry known from the whole movie, the amplitude may cross zero.
        """
        settings, amplitude, noise = self.plan.settings, start[p.AMPLITUDE], start[p.NOISE]
        amplitude_sd = noise / patch.products(start, (p.AMPLITUDE,)).item() ** 0.5
        width = abs(amplitude) + 20 * amplitude_sd
        priors = {
            p.AMPLITUDE: Prior(
                "normal", amplitude, width, 0 if self.path.own_geometry else -np.inf
            ),
            p.NOISE: Prior("gamma", noise, noise / 2),
        }
        if self.path.own_geometry:
            priors |= {
                p.X: Prior("normal", start[p.X], 200),
                p.Y: Prior("normal", start[p.Y], 200),
                p.Z: Prior(
                    "normal", start[p.Z], 200 + 0.2 * abs(start[p.Z]), patch.optics.z_floor_nm
                ),
                p.PHASE: FLAT,
            }
            if isinstance(self.path, StuckPath) and self.plan.microscope.lens.indices:
                del priors[p.Z], priors[p.PHASE]  # in focus, one frame cannot tell them
        if self._tie:
            priors[self._tie.index] = self._tie.prior
        priors = settings.free(priors)
        if settings.experiment.diffuses and p.Z in priors:
            priors[p.PHASE] = FLAT  # blur shifts a frame's phase; the track's is imposed afterwards
        return priors

    def _with_crosstalk(
        self, posterior: Posterior, problem: FrameProblem, seen: Sighting, rng: np.random.Generator
    ) -> Array:
        """Its draws, with the error that close neighbours add: the joint less the conditional."""
        start, close_nm = problem.start, CROSSTALK_RAD / self.plan.microscope.k
        close = [other for other in seen.others if p.apart_nm(other, start) < close_nm]
        free = tuple(i for i in problem.free if i in p.PARTICLE)
        if not close or not free:
            return posterior.draws
        rows = np.concatenate(
            [problem.patch.jacobian(v, free) for v in (start, *close)], dtype=float
        )
        information, n = rows @ rows.T / start[p.NOISE] ** 2, len(free)
        root = square_root(inverse(information)[:n, :n] - inverse(information[:n, :n]))
        extra = rng.standard_normal((DRAWS, n)) @ root.T
        return p.updated(posterior.draws, free, posterior.draws[:, free] + extra)
