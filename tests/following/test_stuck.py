"""A stuck particle's summary, where the movie or the config is not the simplest."""

import numpy as np
import pytest
from scenes import OPTICS, contrast, sigmas, summary

import iscat_bayes
from iscat_bayes.fitting import refined


def movie(amplitudes, **changes):
    return np.array([contrast(seed=i, amplitude=a, **changes) for i, a in enumerate(amplitudes)])


def run(frames, **keys):
    return iscat_bayes.analyse(frames, analysis="static", content="contrast", **OPTICS, **keys)


def test_the_summary_keeps_to_the_priors():
    frames = movie([0.3] * 8)
    assert summary(run(frames, priors={"z_nm": {"lower": 720}})).lo95.z_nm > 720
    narrow = summary(run(frames, priors={"amplitude": {"mean": 0.28, "sd": 0.0005}}))
    free = summary(run(frames)).loc["amplitude"]
    product = np.average([free["mean"], 0.28], weights=[free.sd**-2, 0.0005**-2])
    assert narrow["mean"].amplitude == pytest.approx(product, abs=1e-4)
    fixed = summary(run(frames, priors={"amplitude": 0.29})).loc["amplitude"]
    assert (fixed["mean"], fixed.sd) == pytest.approx((0.29, 0), abs=1e-9)


def test_a_prior_counts_once_and_not_in_every_faint_frame():
    results = run(movie([0.008] * 60), priors={"amplitude": {"mean": 0.02, "sd": 0.004}})
    assert results.frames.amplitude.mean() > 0.01
    assert sigmas(results, "amplitude", 0.008) < 3


def test_a_particle_that_leaves_is_missed_even_with_x_fixed():
    results = run(movie([0.3] * 6 + [0] * 2), priors={"x_nm": 2300})
    assert results.frames.query("status != 'ok'").frame.tolist() == [6, 7]
    assert sigmas(results, "amplitude", 0.3) < 3


@pytest.mark.parametrize(
    ("amplitudes", "changes"),
    [([0.02] * 24 + [0] * 24, True), (np.linspace(0.3, 0.15, 8), True), ([0.012] * 48, False)],
    ids=["faint and leaving", "fading", "faint and steady"],
)
def test_a_changing_amplitude_is_warned_of(amplitudes, changes):
    results = run(movie(amplitudes))
    assert any("amplitude changes" in warning for warning in results.warnings) == changes
    assert sigmas(results, "amplitude", np.mean(amplitudes)) < 3


def test_a_limit_on_the_noise_does_not_hide_a_ruined_frame():
    frames = movie([0.3] * 8)
    frames[3] = contrast(noise=0.035)
    results = run(frames, priors={"noise": {"upper": 0.015}})
    assert results.frames.query("status == 'poor fit'").frame.tolist() == [3]


def test_a_listed_particle_may_be_fainter_but_keeps_to_false_alarms():
    def found(amplitude, **keys):
        runs = [run(contrast(seed=seed, amplitude=amplitude), **keys) for seed in range(12)]
        return sum(results.frames.status[0] == "ok" for results in runs)

    listed = {"positions_nm": [(2300, 1900)]}
    assert found(0.0115, **listed) > found(0.0115) + 1
    assert found(0.0115, **listed, false_alarms=1e-9) < 3


def test_a_particle_just_above_the_threshold_is_found():
    places = np.random.default_rng(0).uniform(0, 200, (30, 2)) + np.array([2300, 1900])
    frames = [contrast(seed=i, amplitude=0.0145, x_nm=x, y_nm=y) for i, (x, y) in enumerate(places)]
    assert sum(run(frame).frames.status[0] == "ok" for frame in frames) >= 23


def test_a_numerical_error_costs_only_its_frame(monkeypatch):
    sample, calls = refined.sample, iter(range(4))

    def failing(*arguments):
        if next(calls) == 2:
            raise np.linalg.LinAlgError
        return sample(*arguments)

    monkeypatch.setattr(refined, "sample", failing)
    assert run(movie([0.3] * 4)).frames.status.tolist() == ["ok", "ok", "fit failed", "ok"]


@pytest.mark.parametrize(
    ("truth", "name"), [({"scale": 0.97}, "scale"), ({"theta_deg": 6.5}, "theta_deg"), ({}, None)]
)
def test_rings_that_disagree_with_a_fixed_value_are_warned_of(truth, name):
    warnings = [w for w in run(movie([0.3] * 4, **truth)).warnings if "The rings give" in w]
    assert [warning.split("`")[1] for warning in warnings] == ([name] if name else [])
    if name:
        assert float(warnings[0].split()[5].rstrip(",")) == pytest.approx(truth[name], rel=0.03)


def test_a_medium_that_matches_the_glass_gives_no_uncalibrated_size():
    results = run(contrast(), glass_index=1.33)
    assert not results.summary.quantity.str.contains("diameter").any()
    assert "needs a `calibration`" in results.warnings[-1]


@pytest.mark.parametrize("distortion", [0, 0.5])
def test_kept_rings_judge_a_frame_as_its_own_do(monkeypatch, distortion):
    """With rings that fade from the centre too quickly, and with one frame that lies aside."""
    y, x = np.indices(contrast().shape) * 73.0
    fading = 1 - distortion * np.minimum(np.hypot(x - 2300, y - 1900) / 700, 1)
    frames = movie([0.3] * 6, noise=0) * fading + movie([0] * 6)
    frames[4] = contrast(seed=4, x_nm=2400)
    kept = run(frames).frames.misfit
    monkeypatch.setattr(refined.StuckRings, "at", lambda *_: None)
    own = run(frames).frames.misfit
    assert (own.median() > 2) == (distortion > 0)
    assert (kept != own).sum() >= 4
    np.testing.assert_allclose(kept, own, rtol=0.1)
