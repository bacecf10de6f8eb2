"""NUTS on a PyMC model, by nutpie.

`nutpie.compile_pymc_model` wraps a model in C callbacks that Numba cannot cache, at a cost of eight
seconds in every job. PyTensor's own functions are cached on disk, so nutpie is handed those.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import arviz_stats as azs
import numpy as np
import nutpie
import pymc as pm
from nutpie.compiled_pyfunc import from_pyfunc

from iscat_bayes.common.arrays import Array


@dataclass(frozen=True)
class Chains:
    draws: Array  # (chain, draw, entry)
    divergences: int = 0

    @property
    def flat(self) -> Array:
        return self.draws.reshape(-1, self.draws.shape[-1])

    def ess(self, entries: Any) -> float:
        return float(np.min(azs.ess(self.draws[..., entries], chain_axis=0, draw_axis=1)))

    def r_hat(self, entries: Any) -> float:
        return float(np.max(azs.rhat(self.draws[..., entries], chain_axis=0, draw_axis=1)))


class Nuts:
    """For a model with one free vector, centred on a rough fit, and one deterministic vector."""

    def __init__(self, model: pm.Model) -> None:
        (free,) = model.value_vars
        self.model, self.n_free = model, free.type.shape[0]
        options = {"mode": "NUMBA", "trust_input": True}
        self.density = pm.compile([free], [model.logp(), model.dlogp()], **options)
        (result,) = model.replace_rvs_by_values(model.deterministics)
        self.result = pm.compile([free], result, **options)

    def sample(
        self,
        data: Mapping[str, Array],
        rng: np.random.Generator,
        jitter: float,
        chains: int,
        draws: int,
        **options: Any,
    ) -> Chains:
        """Chains start within `jitter` of zero. The options are nutpie's."""
        pm.set_data({name: np.asarray(value, float) for name, value in data.items()}, self.model)
        compiled = from_pyfunc(
            self.n_free,
            lambda: self._density,
            lambda *_: lambda x: {"free": x},
            [np.dtype(float)],
            [(self.n_free,)],
            ["free"],
            make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(
                -jitter, jitter, self.n_free
            ),
        )
        seed = int(rng.integers(2**31))
        trace = nutpie.sample(
            compiled,
            chains=chains,
            draws=draws,
            cores=1,
            seed=seed,
            progress_bar=False,
            save_warmup=False,
            **options,
        )
        free = trace.posterior["free"].values
        if free.shape[:2] != (chains, draws) or np.isnan(free).any():
            raise KeyboardInterrupt  # nutpie catches it, and returns the draws so far
        results = [[self.result(x.copy()) for x in chain] for chain in free]
        return Chains(np.array(results), int(trace.sample_stats["diverging"].sum()))

    def _density(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.density(np.array(x))
        return float(value), gradient
