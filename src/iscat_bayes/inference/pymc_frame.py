"""One frame's posterior in PyMC. Each form of the model is built and compiled once per process."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import arviz_stats as azs
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from iscat_bayes.arrays import Array
from iscat_bayes.inference.posterior import DRAWS, Posterior, Problem
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.ipsf import Optics, ipsf

MIN_ESS, MAX_R_HAT = 200, 1.05


@dataclass(frozen=True)
class Form:
    """What the model's graph depends on. Everything else is data."""

    optics: Optics
    families: tuple[tuple[int, str], ...]
    correlated: bool


def sample_nuts(problem: Problem, rng: np.random.Generator) -> Posterior:
    """NUTS from the heaviest mode. It does not cross between fringes."""
    compiled = _compiled(_form(problem)).with_data(**_data(problem))
    trace = nutpie.sample(
        compiled,
        draws=1000,
        tune=300,
        chains=2,
        cores=1,
        seed=int(rng.integers(2**31)),
        progress_bar=False,
        save_warmup=False,
    )
    draws = trace.posterior["parameters"].values
    ess, r_hat = _diagnostics(draws[..., problem.free])
    divergences = int(trace.sample_stats["diverging"].sum())
    converged = ess >= MIN_ESS and r_hat <= MAX_R_HAT and divergences <= 0.02 * draws[..., 0].size
    return Posterior(
        _kept(draws, rng), "nuts", ess, converged, r_hat=r_hat, divergences=divergences
    )


def sample_smc(problem: Problem, rng: np.random.Generator) -> Posterior:
    """Sequential Monte Carlo from the prior, which weighs competing modes."""
    with _model(_form(problem), from_prior=True):
        pm.set_data(_data(problem))
        trace = pm.sample_smc(
            draws=1500,
            chains=2,
            cores=1,
            random_seed=int(rng.integers(2**31)),
            progressbar=False,
            compute_convergence_checks=False,
        )
    draws = trace.posterior["parameters"].values
    draws = rng.permutation(draws, axis=1)  # resampling leaves copies side by side
    ess, r_hat = _diagnostics(draws[..., problem.free])
    ess = min(ess, len(np.unique(draws[..., problem.free[0]])))
    return Posterior(
        _kept(draws, rng), "smc", ess, ess >= MIN_ESS and r_hat <= MAX_R_HAT, r_hat=r_hat
    )


def _form(problem: Problem) -> Form:
    families = tuple((i, problem.priors[i].family) for i in problem.free)
    return Form(problem.patch.optics, families, problem.patch.whitener.gain is not None)


def _data(problem: Problem) -> dict[str, Array]:
    patch, whitener = problem.patch, problem.patch.whitener
    x_nm, y_nm = patch.window.axes_nm(patch.optics.pixel_nm)
    priors = np.ones((len(p.NAMES), 4))
    for i, prior in problem.priors.items():
        priors[i] = prior.mean, prior.sd, *prior.limits
    free = list(problem.free)
    data = {
        "x": x_nm,
        "y": y_nm,
        "weight": whitener.weight,
        "observed": patch.data,
        "scalars": np.array([whitener.n_values, patch.floor, problem.phase_slope]),
        "start": problem.start,
        "priors": priors,
        "root": np.linalg.cholesky(problem.modes[0].covariance[np.ix_(free, free)]),
    }
    if whitener.gain is not None:
        rows, columns = whitener.transforms()
        data |= {"rows": rows, "columns": columns, "gain": whitener.gain}
    return {name: np.asarray(value, float) for name, value in data.items()}


@cache
def _model(form: Form, from_prior: bool) -> pm.Model:
    """SMC needs priors to draw from; NUTS is far quicker in coordinates scaled to the mode."""
    vectors, matrices = ["x", "y", "observed", "scalars", "start"], ["weight", "priors", "root"]
    matrices += ["rows", "columns", "gain"] * form.correlated
    with pm.Model() as model:
        data = {name: pm.Data(name, np.ones(len(p.NAMES))) for name in vectors}
        data |= {name: pm.Data(name, np.ones((len(p.NAMES), 4))) for name in matrices}
        n_values, floor, phase_slope = (data["scalars"][i] for i in range(3))
        start = data["start"]
        values = [start[i] for i in range(len(p.NAMES))]
        if not from_prior:
            n = len(form.families)
            shift = pt.sum(data["root"] * pm.Flat("scaled", shape=n), axis=1)
        for j, (i, family) in enumerate(form.families):
            mean, sd, lower, upper = (data["priors"][i, column] for column in range(4))
            if i == p.PHASE:
                ridge = start[i] + phase_slope * (values[p.Z] - start[p.Z])
                prior, lower, upper = pm.Uniform.dist(-np.pi, np.pi), -np.pi, np.pi
            else:
                ridge = 0.0
                prior = (pm.Gamma if family == "gamma" else pm.Normal).dist(mu=mean, sigma=sd)
            if from_prior and family == "normal":
                # SMC takes the covariance of its particles, which must not mix nm with contrast.
                own = mean + sd * pm.Normal(p.NAMES[i])
            elif from_prior:
                own = model.register_rv(prior, p.NAMES[i])
            else:
                own = start[i] + shift[j] - ridge
                pm.Potential(f"{p.NAMES[i]}_prior", pm.logp(prior, own))
            pm.Potential(
                f"{p.NAMES[i]}_limits", pt.switch((own > lower) & (own < upper), 0, -np.inf)
            )
            values[i] = own + ridge
        pm.Deterministic("parameters", pt.stack(values))

        image = ipsf(form.optics, values, data["x"][None, :], data["y"][:, None], pt)
        whitened = image * data["weight"]
        if form.correlated:
            whitened = data["gain"] * (data["rows"] @ whitened @ data["columns"].T)
        squares = pt.sum((whitened.ravel() - data["observed"]) ** 2) + floor
        noise = values[p.NOISE]
        pm.Potential("likelihood", -0.5 * squares / noise**2 - n_values * pt.log(noise))
    return model


@cache
def _compiled(form: Form) -> Any:
    # No jitter: it can carry the start across a fringe.
    model = _model(form, from_prior=False)
    return nutpie.compile_pymc_model(model, jitter_rvs=set(), var_names=["parameters"])


def _diagnostics(draws: Array) -> tuple[float, float]:
    axes = {"chain_axis": 0, "draw_axis": 1}
    return float(np.min(azs.ess(draws, **axes))), float(np.max(azs.rhat(draws, **axes)))


def _kept(draws: Array, rng: np.random.Generator) -> Array:
    return rng.permutation(draws.reshape(-1, draws.shape[-1]))[:DRAWS]
