"""Whether a frame's best fit describes it, judged against the measured noise."""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.core.settings import SCALE_LIMITS
from iscat_bayes.following.plan import Plan
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.misfit import Misfit, measure_misfit
from iscat_bayes.inference.posterior import FrameProblem
from iscat_bayes.optics import parameters as p

POOR_NOISE = 2.0  # a frame is ruined if it leaves this multiple of the usual noise
# Blur, or the paper's filter, leave a faint pattern mostly misfit; it is judged as if this strong.
LENIENT_SNR = 15


@dataclass(frozen=True)
class Verdict:
    misfit: Misfit
    snr: float
    poor: bool


def judge(plan: Plan, patch: Patch, problem: FrameProblem, lenient: bool) -> Verdict:
    """`patch` holds the problem's pixels with the measured noise."""
    microscope, fits_scale = plan.microscope, p.SCALE not in plan.settings.fixed
    # The noise level is fitted again, since a prior on it could hide a ruined frame.
    best = patch.with_own_noise(problem.start)
    misfit, snr = measure_misfit(patch, best, problem.free), patch.snr(best)
    size = np.hypot(snr, LENIENT_SNR) if lenient else snr
    usual = max(microscope.noise.rms(patch.window), 1e-3 * abs(best[p.AMPLITUDE]))
    # What the rings' misfit accounts for has been judged already.
    unexplained = max(1 - misfit.chi2 / patch.whitener.n_values, 0) ** 0.5 * best[p.NOISE]
    # A scale that has run to its limit has taken z with it.
    strayed = microscope.parameters[p.SCALE] in SCALE_LIMITS and fits_scale
    return Verdict(misfit, snr, strayed or misfit.poor(size) or unexplained > POOR_NOISE * usual)
