"""NUTS for the small models of the analyses."""

from typing import Any

import arviz_stats as azs
import numpy as np
import nutpie

from iscat_bayes.analyses.particle import SUMMARY_DRAWS
from iscat_bayes.arrays import Array

CHAINS = 4


def run_nuts(
    compiled: Any, data: dict[str, Array], name: str, rng: np.random.Generator, **options: Any
) -> tuple[Array, Array]:
    """Draws of a vector, chain after chain, and the R-hat of each of its entries."""
    trace = nutpie.sample(
        compiled.with_data(**data),
        draws=SUMMARY_DRAWS // CHAINS,
        tune=500,
        chains=CHAINS,
        cores=1,
        seed=int(rng.integers(2**31)),
        progress_bar=False,
        save_warmup=False,
        **options,
    )
    draws = trace.posterior[name].values
    return draws.reshape(SUMMARY_DRAWS, -1), azs.rhat(draws, chain_axis=0, draw_axis=1)
