"""One frame's posterior in PyMC. Each form of the model is built and compiled once per process."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.inference.nuts import Chains, Nuts
from iscat_bayes.inference.posterior import DRAWS, FrameProblem, Posterior
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

MIN_ESS, MAX_R_HAT = 200, 1.05  # a mean is then good to 7 % of an sd

type Tensors = dict[str, TensorVariable]


@dataclass(frozen=True)
class Form:
    """What the model's graph depends on. Everything else is data."""

    optics: Optics
    families: tuple[tuple[int, str], ...]
    correlated: bool
    constants: tuple[tuple[str, int], ...]  # the optics' arrays, and their dimensions


class NoParticles(Exception):
    """No draw from the priors lies within their limits."""


class Thorough(pm.smc.IMH):
    """PyMC's kernel stops mixing too soon where the noise level drops as the rings lock on."""

    def setup_kernel(self) -> None:
        if not np.isfinite(known(self.likelihood_logp)).any():  # which holds the limits too
            raise NoParticles

    def mutate(self) -> None:
        for _ in range(3):
            self.tune()
            super().mutate()


def sample_nuts(problem: FrameProblem, rng: np.random.Generator) -> Posterior:
    """NUTS from the heaviest mode. It does not cross between fringes."""
    # The jitter is in units of the mode's own width, so it cannot cross a fringe.
    chains = _nuts(_form(problem)).sample(_data(problem), rng, 0.5, chains=2, draws=500, tune=200)
    ess, r_hat = chains.ess(problem.free), chains.r_hat(problem.free)
    converged = ess >= MIN_ESS and r_hat <= MAX_R_HAT and chains.divergences <= 20
    draws = rng.permutation(chains.flat)[:DRAWS]
    return Posterior(draws, "nuts", ess, converged, r_hat=r_hat, divergences=chains.divergences)


def sample_smc(problem: FrameProblem, rng: np.random.Generator) -> Posterior:
    """Sequential Monte Carlo from the prior, which weighs competing modes."""
    with _model(_form(problem), from_prior=True):
        pm.set_data(_data(problem))
        try:
            trace = pm.sample_smc(
                draws=1000,
                kernel=Thorough,
                chains=2,
                cores=1,
                random_seed=int(rng.integers(2**31)),
                progressbar=False,
                compute_convergence_checks=False,
            )
        except NoParticles:
            return Posterior(np.tile(problem.start, (DRAWS, 1)), "smc", 0, False)
    # Resampling leaves copies side by side, and copies are no new information.
    chains = Chains(rng.permutation(trace.posterior["parameters"].values, axis=1))
    ess = min(chains.ess(problem.free), len(np.unique(chains.flat[:, problem.free[0]])))
    r_hat, draws = chains.r_hat(problem.free), rng.permutation(chains.flat)[:DRAWS]
    return Posterior(draws, "smc", ess, ess >= MIN_ESS and r_hat <= MAX_R_HAT, r_hat=r_hat)


def _form(problem: FrameProblem) -> Form:
    families = tuple((i, problem.priors[i].family) for i in problem.free)
    constants = tuple((name, np.ndim(value)) for name, value in _constants(problem).items())
    return Form(problem.patch.optics, families, problem.patch.whitener.gain is not None, constants)


def _constants(problem: FrameProblem) -> dict[str, Array]:
    optics, window = problem.patch.optics, problem.patch.window
    reach_nm = np.hypot(*window.offsets_nm(problem.start, optics.pixel_nm)).max()
    return optics.constants(problem.start, reach_nm)


def _data(problem: FrameProblem) -> dict[str, Array]:
    patch, whitener = problem.patch, problem.patch.whitener
    x_nm, y_nm = patch.window.axes_nm(patch.optics.pixel_nm)
    priors = np.ones((len(p.NAMES), 4))
    for i, prior in problem.priors.items():
        priors[i] = prior.mean, prior.sd, *prior.limits
    free = list(problem.free)
    data = _constants(problem) | {
        "x": x_nm,
        "y": y_nm,
        "weight": whitener.weight,
        "observed": patch.data,
        "n_values": whitener.n_values,
        "floor": patch.floor,
        "phase_slope": problem.phase_slope,
        "phase_centre": problem.phase_centre,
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
    scalars = ["n_values", "floor", "phase_slope", "phase_centre"]
    vectors = ["x", "y", "observed", "start"]
    matrices = ["weight", "priors", "root"] + ["rows", "columns", "gain"] * form.correlated
    with pm.Model() as model:
        # Placeholders: only their number of dimensions enters the graph.
        data = {name: pm.Data(name, 1.0) for name in scalars}
        data |= {name: pm.Data(name, np.ones(len(p.NAMES))) for name in vectors}
        data |= {name: pm.Data(name, np.ones((len(p.NAMES), 4))) for name in matrices}
        data |= {name: pm.Data(name, np.ones((2,) * ndim)) for name, ndim in form.constants}
        values = _parameters(form, data, from_prior)
        pm.Deterministic("parameters", pt.stack(values))
        pm.Potential("likelihood", _log_likelihood(form, data, values))
    return model


def _parameters(form: Form, data: Tensors, from_prior: bool) -> list[TensorVariable]:
    """The parameter vector. Its free entries join the current model, with their priors."""
    start = data["start"]
    values = [start[i] for i in range(len(p.NAMES))]
    if not from_prior:
        shift = pt.sum(data["root"] * pm.Flat("scaled", shape=len(form.families)), axis=1)
    for j, (i, family) in enumerate(form.families):
        name = p.NAMES[i]
        mean, sd, lower, upper = (data["priors"][i, column] for column in range(4))
        if i == p.PHASE and family == "uniform":  # as its distance from `FrameProblem.ridge`
            ridge = data["phase_centre"] + data["phase_slope"] * (values[p.Z] - start[p.Z])
            prior, lower, upper = pm.Uniform.dist(-np.pi, np.pi), -np.pi, np.pi
        else:
            ridge = 0.0
            prior = (pm.Gamma if family == "gamma" else pm.Normal).dist(mu=mean, sigma=sd)
        if not from_prior:
            own = start[i] + shift[j] - ridge
            pm.Potential(f"{name}_prior", pm.logp(prior, own))
        elif family == "normal":
            # SMC takes the covariance of its particles, which must not mix nm with contrast.
            own = mean + sd * pm.Normal(name)
        else:
            own = pm.modelcontext(None).register_rv(prior, name)
        pm.Potential(f"{name}_limits", pt.switch((own > lower) & (own < upper), 0, -np.inf))
        values[i] = own + ridge
    return values


def _log_likelihood(form: Form, data: Tensors, values: list[TensorVariable]) -> TensorVariable:
    image = form.optics.contrast(values, data["x"][None, :], data["y"][:, None], pt, data)
    whitened = image * data["weight"]
    if form.correlated:
        whitened = data["gain"] * (data["rows"] @ whitened @ data["columns"].T)
    squares = pt.sum((whitened.ravel() - data["observed"]) ** 2) + data["floor"]
    noise = values[p.NOISE]
    return -0.5 * squares / noise**2 - data["n_values"] * pt.log(noise)


@cache
def _nuts(form: Form) -> Nuts:
    return Nuts(_model(form, from_prior=False))
