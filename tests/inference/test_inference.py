import _thread
import signal
from dataclasses import replace
from itertools import count

import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats
from scenes import ANGLES, OPTICS, PARTICLE, contrast
from scipy.special import softmax

import iscat_bayes
from iscat_bayes.common.arrays import Window
from iscat_bayes.correction.noise import white
from iscat_bayes.inference import sampling
from iscat_bayes.inference.importance import importance_sample, pareto_k
from iscat_bayes.inference.interpolation import interpolated_squares
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.modes import all_modes
from iscat_bayes.inference.nuts import Nuts
from iscat_bayes.inference.posterior import FrameProblem
from iscat_bayes.inference.priors import FLAT, Prior
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free import LensFree
from iscat_bayes.optics.objective import Objective

QUANTITIES = ["x_nm", "y_nm", "z_nm", "phase_rad", "amplitude", "noise"]
FIXED_PHASE = {"z_nm": 1500, "amplitude": 0.06, "x_nm": 1100, "y_nm": 1200}


def tracking_problem(free):
    """A small, faint frame with its phase fixed, in which fringes of z compete."""
    data = contrast((32, 32), noise=0.01, seed=3, **FIXED_PHASE)
    patch = Patch(LensFree(635, 1.33, 73), Window(0, 32, 0, 32), data, white(np.isfinite(data)))
    priors = {
        p.X: Prior("normal", 1100, 150),
        p.Y: Prior("normal", 1200, 150),
        p.Z: Prior("normal", 1740, 150, 0),
        p.AMPLITUDE: Prior("gamma", 0.06, 0.03),
        p.NOISE: Prior("gamma", 0.02, 0.02),
    }
    priors = {i: priors[i] for i in free or priors}
    start = p.vector(**PARTICLE | ANGLES | FIXED_PHASE, noise=0.01)
    return FrameProblem(patch, priors, all_modes(patch, start, priors))


def fringe_shares(z_nm, weights=None):
    return np.histogram(z_nm, 1500 + 250 * np.arange(-2.5, 3), weights=weights)[0] / (
        len(z_nm) if weights is None else 1
    )


def test_fringe_weights_match_quadrature():
    problem = tracking_problem([p.Z])
    z_nm = np.arange(900.0, 2200)
    y, x = np.indices((32, 32)) * 73.0
    models = [problem.patch.optics.contrast(p.updated(problem.start, [p.Z], z), x, y) for z in z_nm]
    squares = np.sum((models - problem.patch.contrast) ** 2, axis=(1, 2))
    exact = fringe_shares(z_nm, softmax(-0.5 * (squares / 0.01**2 + ((z_nm - 1740) / 150) ** 2)))
    assert np.sort(exact)[-2] > 0.1
    posterior = importance_sample(problem, np.random.default_rng(0))
    np.testing.assert_allclose(fringe_shares(posterior.draws[:, p.Z]), exact, atol=0.04)


def test_auto_and_smc_agree_on_competing_fringes():
    problem = tracking_problem(None)
    auto, smc = (sampling.sample(problem, s, np.random.default_rng(0)) for s in ("auto", "smc"))
    assert (auto.sampler, smc.sampler) == ("importance", "smc")
    shares = [fringe_shares(posterior.draws[:, p.Z]) for posterior in (auto, smc)]
    assert np.sort(shares[0])[-2] > 0.1
    np.testing.assert_allclose(*shares, atol=0.08)
    free = list(problem.free)
    difference = (auto.draws - smc.draws)[:, free].mean(axis=0)
    assert np.abs(difference / smc.draws[:, free].std(axis=0)).max() < 0.25


@pytest.mark.parametrize("sampler", ["nuts", pytest.param("smc", marks=pytest.mark.slow)])
def test_auto_agrees_with_pymc_on_the_refined_likelihood(sampler):
    frame = contrast((32, 36), noise=0.015, x_nm=1300, y_nm=1100)
    auto, pymc = (
        iscat_bayes.fit_frame(frame, sampler=s, **OPTICS).frames.iloc[0] for s in ("auto", sampler)
    )
    assert (pymc.status, pymc.sampler) == ("ok", sampler)
    for name in QUANTITIES:
        assert auto[name] == pytest.approx(pymc[name], abs=0.25 * pymc[f"{name}_sd"])
        assert auto[f"{name}_sd"] == pytest.approx(pymc[f"{name}_sd"], rel=0.15)


def through_objective(amplitude=0.12):
    """A frame near the focus, as a track has it: the phase is free and the amplitude tied."""
    optics = Objective(532, 1.33, 73, engraved_aperture=1.45, polarisation_deg=20)
    truth = p.vector(
        x_nm=1100, y_nm=1200, z_nm=450, phase_rad=1, amplitude=amplitude, noise=0.01,
        focus_nm=900, aperture=1.37, spherical_rad=-0.5, log_fade_nm=8, **ANGLES,
    )  # fmt: skip
    window = Window(0, 32, 0, 32)
    data = optics.render(truth, window) + np.random.default_rng(0).normal(0, 0.01, window.shape)
    priors = {i: Prior("normal", truth[i], 100) for i in p.POSITION} | {p.PHASE: FLAT}
    priors[p.AMPLITUDE] = Prior("normal", amplitude, amplitude / 10)
    priors[p.NOISE] = Prior("gamma", 0.01, 0.005)
    return FrameProblem.climbed(
        Patch(optics, window, data, white(np.isfinite(data))), priors, truth
    )


def test_pymc_samples_the_same_likelihood_through_an_objective():
    problem = through_objective()
    auto, nuts = (sampling.sample(problem, s, np.random.default_rng(0)) for s in ("auto", "nuts"))
    assert (auto.sampler, nuts.sampler, nuts.converged) == ("importance", "nuts", True)
    ours, theirs = (posterior.draws[:, problem.free] for posterior in (auto, nuts))
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.25 * theirs.std(axis=0)).all()
    np.testing.assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.15)


@pytest.mark.parametrize(("amplitude", "widening"), [(0.12, 1), (0.05, 1), (0.12, 30)])
def test_interpolated_draws_match_exact_ones_or_are_declined(amplitude, widening):
    problem = through_objective(amplitude)
    patch, mode = problem.patch, problem.modes[0]
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(mode.parameters, widening**2 * mode.covariance, 1000)
    draws = p.updated(np.tile(mode.parameters, (1000, 1)), problem.free, draws[:, problem.free])
    squares = interpolated_squares(patch.predict, patch.data, draws, patch.optics.wavenumber)
    if widening > 1:
        assert squares is None
    else:
        assert np.std((squares - patch.sum_of_squares(draws)) / 0.01**2) < 0.15


def test_a_frame_that_fails_the_checks_goes_to_pymc(monkeypatch):
    def failing(problem, rng):
        return replace(importance_sample(problem, rng), converged=False)

    monkeypatch.setattr(sampling, "importance_sample", failing)
    row = iscat_bayes.fit_frame(contrast((32, 36), x_nm=1300, y_nm=1100), **OPTICS).frames.iloc[0]
    assert (row.status, row.sampler) == ("ok", "nuts")
    assert row.r_hat < 1.05


def test_a_poor_proposal_is_refitted_or_reported():
    problem = tracking_problem([p.X, p.Y])
    good = importance_sample(problem, np.random.default_rng(0))
    narrow = replace(problem.modes[0], covariance=problem.modes[0].covariance / 100)
    refitted = importance_sample(replace(problem, modes=[narrow]), np.random.default_rng(0))
    assert refitted.converged
    assert refitted.draws[:, p.X].std() == pytest.approx(good.draws[:, p.X].std(), rel=0.15)
    impossible = {p.X: Prior("normal", 0, 1, -2, -1), p.Y: problem.priors[p.Y]}
    assert not importance_sample(
        replace(problem, priors=impossible), np.random.default_rng(0)
    ).converged


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_is_arvizs(shape):
    weights = np.random.default_rng(0).pareto(1 / shape, 2000)
    _, expected = array_stats.psislw(-np.log(weights))
    assert pareto_k(weights) == pytest.approx(float(expected), abs=0.02)


def test_an_interrupted_chain_is_not_taken_for_a_whole_one(request):
    # A shell's background job ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pm.Model() as model:
        pm.Deterministic("twice", 2 * pm.Normal("x", shape=1))
    nuts, calls = Nuts(model), count()
    density = nuts.density

    def interrupting(x):
        if next(calls) == 500:
            _thread.interrupt_main()
        return density(x)

    nuts.density = interrupting
    with pytest.raises(KeyboardInterrupt):
        nuts.sample({}, np.random.default_rng(0), 1, chains=2, draws=500_000, tune=20)
