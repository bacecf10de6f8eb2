"""Whether a frame's best fit describes it, judged against the measured noise."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.settings import SCALE_LIMITS
from iscat_bayes.following.paths import StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.misfit import Misfit, measure_misfit, ring_modes
from iscat_bayes.inference.posterior import FrameProblem
from iscat_bayes.optics import parameters as p

POOR_NOISE = 2.0  # a frame is ruined if it leaves this multiple of the usual noise
# Blur, or the paper's filter, leave a faint pattern mostly misfit; it is judged as if this strong.
LENIENT_SNR = 15
ALIKE_RAD = 0.5  # in units of 1/k. The dipoles take up such a shift, to a few per cent of the power
MOST_KEPT = 100  # particles whose test images, of about a megabyte, stay in memory


@dataclass(frozen=True)
class Verdict:
    misfit: Misfit
    snr: float
    poor: bool


@dataclass(frozen=True)
class StuckRings:
    """The test images for a stuck particle's frames, made anew only when something changes."""

    path: StuckPath
    _last: dict[Hashable, Array] = field(default_factory=dict)

    def at(self, frame: int, problem: FrameProblem) -> Array | None:
        """Those of the nearest bin of time; None if the frame's fit lies too far from that."""
        patch, path = problem.patch, self.path
        place = path.parameters[np.abs(path.frames - frame).argmin(), : len(p.POSITION)]
        if math.dist(place, problem.start[: len(place)]) * patch.optics.wavenumber > ALIKE_RAD:
            return None
        whitener = patch.whitener
        key = patch.window, place.tobytes(), whitener.n_values, whitener.weight.tobytes()
        if (rings := self._last.get(key)) is None:
            like = p.updated(problem.start, p.PARTICLE, np.array([*place, 0, 1]))
            rings = ring_modes(patch, like)
            self._last.clear()
            if path.number < MOST_KEPT:
                self._last[key] = rings
        return rings


def judge(
    plan: Plan, patch: Patch, problem: FrameProblem, lenient: bool, rings: Array | None = None
) -> Verdict:
    """`patch` holds the problem's pixels with the measured noise."""
    microscope, fits_scale = plan.microscope, p.SCALE not in plan.settings.fixed
    # The noise level is fitted again, since a prior on it could hide a ruined frame.
    best = patch.with_own_noise(problem.start)
    misfit, snr = measure_misfit(patch, best, problem.free, rings), patch.snr(best)
    size = np.hypot(snr, LENIENT_SNR) if lenient else snr
    usual = max(microscope.noise.rms(patch.window), 1e-3 * abs(best[p.AMPLITUDE]))
    # What the rings' misfit accounts for has been judged already.
    unexplained = max(1 - misfit.chi2 / patch.whitener.n_values, 0) ** 0.5 * best[p.NOISE]
    # A scale that has run to its limit has taken z with it.
    strayed = microscope.parameters[p.SCALE] in SCALE_LIMITS and fits_scale
    return Verdict(misfit, snr, strayed or misfit.poor(size) or unexplained > POOR_NOISE * usual)
