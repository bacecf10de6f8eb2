"""Whether a frame's best fit describes it, judged against the measured noise."""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.misfit import Misfit, measure_misfit
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.inference.posterior import Problem
from iscat_bayes.optics import parameters as p
from iscat_bayes.search.microscope import Microscope

# A fit is poor if it clearly misses this share of the rings, or leaves this multiple of the noise.
POOR_SHARE, CLEAR_INFLATION, POOR_NOISE = 0.6, 2.5, 2.0
# Blur, or the paper's filter, leave a faint pattern mostly misfit; it is judged as if this strong.
LENIENT_SNR = 15


@dataclass(frozen=True)
class Verdict:
    misfit: Misfit
    snr: float
    poor: bool


def judge(microscope: Microscope, patch: Patch, problem: Problem, lenient: bool) -> Verdict:
    """`patch` holds the problem's pixels with the measured noise."""
    # The noise level is fitted again, since a prior on it could hide a ruined frame.
    best = find_mode(patch, problem.start, microscope.nuisance).parameters
    misfit, snr = measure_misfit(patch, best, problem.free), patch.snr(best)
    size = np.hypot(snr, LENIENT_SNR) if lenient else snr
    misshapen = misfit.share(size) > POOR_SHARE and misfit.inflation > CLEAR_INFLATION
    usual = max(microscope.noise.rms(patch.window), 1e-3 * abs(best[p.AMPLITUDE]))
    return Verdict(misfit, snr, misshapen or best[p.NOISE] > POOR_NOISE * usual)
