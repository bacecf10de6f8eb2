"""The choice of sampler."""

from typing import Literal

import numpy as np

from iscat_bayes.inference.importance import importance_sample
from iscat_bayes.inference.posterior import DRAWS, FrameProblem, Posterior

Sampler = Literal["auto", "nuts", "smc"]
FAINT_SNR = 4  # below this, noise adds modes of its own


def sample(problem: FrameProblem, sampler: Sampler, rng: np.random.Generator) -> Posterior:
    """`auto` is importance sampling, with PyMC for a frame that fails its checks."""
    if not problem.free:
        return Posterior(np.tile(problem.start, (DRAWS, 1)), "fixed", np.nan, True)
    if sampler == "auto":
        posterior = importance_sample(problem, rng)
        if posterior.converged:
            return posterior
        one_mode = len(problem.modes) == 1 and problem.patch.snr(problem.start) > FAINT_SNR
        sampler = "nuts" if one_mode else "smc"
    from iscat_bayes.inference import pymc_frame  # seconds to import, and most jobs never need it

    return (pymc_frame.sample_nuts if sampler == "nuts" else pymc_frame.sample_smc)(problem, rng)
