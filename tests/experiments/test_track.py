import numpy as np
import pytest
from scenes import RAW, errors, rms, sigmas, summary, with_empty
from scipy import stats

import iscat_bayes
from iscat_bayes.experiments.track.random_walk import Walk, brownian_p_value, sample_diffusion
from iscat_bayes.inference.priors import Prior

TIMING = {"frame_interval_ms": 3, "exposure_ms": 0}
MOVING = {"shape": (100, 100), "position_nm": (3600, 3600, 1500), "amplitude": 0.2, "d_um2_s": 3}


def blurred_walks(rng, frames, d_um2_s=5.0, sd_nm=30.0):
    """Walks of 30 small steps a frame, averaged over the first 20."""
    fine = rng.normal(0, np.sqrt(2e6 * d_um2_s * 1e-4), (3, (frames[-1] + 1) * 30)).cumsum(axis=1)
    seen = fine.reshape(3, -1, 30)[:, frames, :20].mean(axis=2)
    sds = sd_nm * rng.uniform(0.3, 2, len(frames))
    return [Walk(frames * 0.003, rng.normal(axis, sds), sds, 0.002) for axis in seen]


def test_d_allows_for_blur_gaps_and_errors():
    rng = np.random.default_rng(0)
    frames = np.flatnonzero(rng.random(6000) < 0.7)
    draws, r_hat = sample_diffusion(blurred_walks(rng, frames), [None, None], rng)
    assert r_hat < 1.05
    assert draws.mean(axis=0) == pytest.approx([5, 5], rel=0.06)
    assert draws[:, 0].std() < 0.12


@pytest.mark.parametrize(
    ("n_frames", "d_um2_s", "prior"),
    [(30, 5, None), (30, 1e-6, None), (300, 5, Prior("normal", 4, 0.1, 4.1, 6))],
    ids=["short", "stuck", "against a limit"],
)
def test_the_grid_agrees_with_nuts(n_frames, d_um2_s, prior):
    rng = np.random.default_rng(0)
    walks = blurred_walks(rng, np.arange(n_frames), d_um2_s)
    grid, nuts = (sample_diffusion(walks, [prior] * 2, rng, name)[0] for name in ("auto", "nuts"))
    assert stats.ks_2samp(grid, nuts).statistic.max() < 0.08  # for some 1,000 effective draws


def test_walk_matches_dense_gaussian_conditioning():
    time_s, sd = np.array([0, 1, 2, 10, 11]) * 0.003, np.array([20.0, 90, 10, 150, 40])
    position = np.array([0.0, 150, 90, -400, -350])
    walk, rng = Walk(time_s, position, sd, 0), np.random.default_rng(0)

    def prior(d):
        return 2e6 * d * np.minimum.outer(time_s, time_s) + 1e10

    values, floors = walk.independent_steps(np.diff(position))
    ours = [stats.norm.logpdf(values, 0, np.sqrt(d + floors)).sum() for d in (1, 5)]
    dense = [
        stats.multivariate_normal.logpdf(position, None, prior(d) + np.diag(sd**2)) for d in (1, 5)
    ]
    assert np.diff(ours) == pytest.approx(np.diff(dense), abs=1e-4)
    covariance = np.linalg.inv(np.linalg.inv(prior(5)) + np.diag(sd**-2))
    assert walk.path(5) == pytest.approx(covariance @ (position / sd**2), abs=0.01)
    draws = np.array([walk.path(5, rng) for _ in range(2000)])
    assert draws.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.07)


def test_brownian_check_passes_walks_and_catches_drift_and_confinement():
    rng, frames, d = np.random.default_rng(0), np.arange(300), np.full(3, 5.0)
    p_values = [brownian_p_value(blurred_walks(rng, frames), d)[0] for _ in range(200)]
    assert np.mean(np.array(p_values) < 0.05) < 0.08

    def changed(change):
        walks = blurred_walks(rng, frames)
        return [Walk(w.time_s, change(w.position_nm), w.sd_nm, w.exposure_s) for w in walks]

    drift = brownian_p_value(changed(lambda x: x + 60 * frames), d)
    trap = brownian_p_value(changed(lambda x: 250 * np.sin(x / 250)), d)
    assert drift[0] < 1e-3 and ("drifts" in drift[1] or "carried" in drift[1])
    assert trap[0] < 1e-3 and "confined" in trap[1]


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_lost_particle_is_found_again_and_the_gap_keeps_its_time(tmp_path, method):
    frames, truth, settings = with_empty(tmp_path, n_frames=60, seed=1, **MOVING, **TIMING)
    frames[20:40] = iscat_bayes.simulate(n_frames=20, seed=1, **MOVING | {"amplitude": 0})[0]
    results = iscat_bayes.analyse(frames, analysis="track", method=method, **settings, **TIMING)
    assert results.frames.query("status != 'ok'").frame.tolist() == list(range(20, 40))
    assert rms(errors(results, truth, "x_nm")[0]) < 10
    assert np.std(errors(results, truth, "z_nm")[0]) < (5 if method == "refined" else 15)
    assert sigmas(results, "d_xy_um2_s", 3) < 3
    np.testing.assert_allclose(results.frames.x * 73, results.frames.x_nm)


def test_a_stuck_particle_does_not_diffuse(tmp_path):
    frames, _, settings = with_empty(tmp_path, n_frames=40, **MOVING | {"d_um2_s": 0})
    results = iscat_bayes.analyse(
        frames, analysis="track", **settings, **TIMING | {"exposure_ms": 2}
    )
    table = summary(results)
    assert table.hi95["d_xy_um2_s"] < 1e-3
    assert sigmas(results, "d_xy_um2_s", 0) < 2
    assert np.isnan(table["mean"]["diameter_nm"])
    assert any("compatible with zero" in warning for warning in results.warnings)


def test_diameter_follows_the_configs_temperature_and_viscosity():
    frames, _ = iscat_bayes.simulate(n_frames=30, seed=2, **MOVING, **TIMING)
    keys = {"temperature_k": 310, "viscosity_mpa_s": 2}
    draws = iscat_bayes.analyse(frames, analysis="track", **RAW, **TIMING, **keys).posterior[
        "summary"
    ]
    expected = 1e9 * 1.380649e-23 * 310 / (3 * np.pi * 2e-3 * draws["d_xy_um2_s"] * 1e-12)
    np.testing.assert_allclose(draws["diameter_nm"], expected)


def test_blur_is_taken_out_of_the_amplitude_whatever_its_prior(tmp_path):
    timing = TIMING | {"exposure_ms": 2}
    frames, truth, settings = with_empty(tmp_path, n_frames=30, **MOVING, **timing)
    keys = settings | timing | {"priors": {"amplitude": 0.5}, "positions_nm": [(3600, 3600)]}
    results = iscat_bayes.analyse(frames, analysis="track", **keys)
    assert sigmas(results, "amplitude", 0.2) < 3
    assert any("`priors.amplitude` has no effect" in warning for warning in results.warnings)
    # The phase 2 k z has a variance of (2 k)^2 D t / 3 about its mean over an exposure t.
    assert summary(results)["mean"].blur_fade == pytest.approx(
        np.exp(-2 * 0.01316**2 * 2000), abs=0.2
    )
    on_fringe = errors(results, truth, "z_nm")[0].abs() < 119
    assert results.frames.fringe_probability.mean() == pytest.approx(on_fringe.mean(), abs=0.1)
