import numpy as np
import pymc as pm
import pytest
from scenes import RAW, sigmas, summary, with_empty
from scipy import stats

import iscat_bayes
from iscat_bayes.experiments.ejection import metropolis, pymc_kinetics
from iscat_bayes.experiments.ejection.kinetics import best_ramp, sample_kinetics

TIMING = {"frame_interval_ms": 100}
PHAGE = {"n_frames": 100, "shape": (40, 44), "position_nm": (1500, 1400, 120), "amplitude": 0.06}
PHAGE |= {"counts": 20_000, "speckle": 0.001} | TIMING


def run(folder, curve, changes=None, **simulated):
    frames, _, settings = with_empty(folder, amplitude_curve=curve, **PHAGE | simulated)
    return iscat_bayes.analyse(frames, analysis="ejection", **settings | TIMING | (changes or {}))


@pytest.mark.parametrize(
    ("times", "levels"),
    [
        ([3, 7], [1, 0]),
        ([2, 3, 6, 7], [1, 0.65, 0.65, 0]),
        ([5.02, 5.06], [1, 0]),
        ([2, 4], [1, 0.6]),
    ],
    ids=["steady", "paused", "within one frame", "stopped early"],
)
def test_kinetics_of_any_shape(times, levels):
    rng, time_s = np.random.default_rng(0), np.arange(100) / 10
    sds = np.full(100, 0.03)
    values = rng.normal(np.interp(time_s, times, levels), sds)
    kinetics = sample_kinetics(time_s, values, sds, best_ramp(time_s, values, sds), 0, rng)
    assert kinetics.r_hat < 1.1
    gone = (1 - np.array(levels)) / (1 - levels[-1])
    for share in (0.1, 0.5, 0.9):
        draws = kinetics.time_s(share)
        assert abs(draws.mean() - np.interp(share, gone, times)) < 3 * draws.std() < 0.6
    assert kinetics.empty.mean() == pytest.approx(levels[-1], abs=0.02)


def kinetics_of(times, levels, sd, sampler="auto"):
    rng, time_s, sds = np.random.default_rng(0), np.arange(100) / 10, np.full(100, sd)
    values = rng.normal(np.interp(time_s, times, levels), sds)
    return sample_kinetics(time_s, values, sds, best_ramp(time_s, values, sds), 0, rng, sampler)


def test_the_compiled_density_is_pymcs():
    rng, opens = np.random.default_rng(0), np.sort(np.random.default_rng(1).uniform(-1, 1, 30))
    edges = np.array([opens, opens + rng.uniform(0.01, 0.3, 30)])
    data = {
        "values": rng.random(30),
        "sds": rng.uniform(0.1, 0.2, 30),
        "frame": 0.05,
        "tether": 2.0,
    }
    start, model = np.array([1, 0, 0, *[-3.0] * metropolis.PARTS]), pymc_kinetics.nuts()
    pm.set_data(data | {"edges": edges, "start": start}, model.model)
    offsets = []
    for free in 4 * rng.standard_normal((20, len(start))):  # some overrun the movie
        curve = np.empty(len(start))
        ours = metropolis.log_density(
            start + metropolis.REACH * free, curve, *edges, *data.values()
        )
        offsets.append(ours - model.density(free)[0])
        np.testing.assert_allclose(curve, model.result(free), atol=1e-9)
    assert np.ptp(offsets) < 1e-5


def test_metropolis_agrees_with_nuts_and_gives_way_to_it(monkeypatch):
    ours, nuts = (kinetics_of([3, 7], [1, 0], 0.03, sampler) for sampler in ("auto", "nuts"))
    draws = [np.column_stack([k.full, k.empty, k.times_s[:, 2::4]]) for k in (ours, nuts)]
    assert 0 < stats.ks_2samp(*draws).statistic.max() < 0.08  # for some 1,000 effective draws
    monkeypatch.setattr(metropolis, "STEPS", (1,))
    assert kinetics_of([3, 7], [1, 0], 0.03).r_hat < 1.05


def test_a_pause_between_two_levels_visits_both():
    kinetics = kinetics_of([2, 3, 6, 7], [1, 0.62, 0.62, 0], 0.1)
    paused_in = np.diff(kinetics.times_s).argmax(axis=1)
    assert np.sort(np.bincount(paused_in))[-2] > 0.2 * len(paused_in)


@pytest.mark.parametrize(
    ("background", "empty"),
    [(None, 0.024), ({"frames": [70, 100]}, 0)],
    ids=["no phage", "afterwards"],
)
def test_the_capsid_remains_or_goes_into_the_background(tmp_path, background, empty):
    changes = {"background": background} if background else {}
    results = run(tmp_path, [(3, 1), (6, 0.4)], changes, drift_nm_s=(0 if background else 8, 0, 0))
    truths = {
        "half_time_s": 4.5,
        "duration_s": 2.4,
        "amplitude_empty": empty,
        "amplitude_full": empty + 0.036,
    }
    assert max(sigmas(results, *item) for item in truths.items()) < 3
    fraction = results.frames.dna_fraction
    assert [fraction[:30].mean(), fraction[60:].mean()] == pytest.approx([1, 0], abs=0.03)
    assert (fraction[60:] < 0).any()


def test_against_the_median_an_ejection_is_still_a_fall(tmp_path):
    for curve in ([(1, 1), (3, 0)], [(7, 1), (9, 0)]):
        results = run(tmp_path, curve, {"background": "median"})
        assert sigmas(results, "half_time_s", curve[0][0] + 1) < 3
        levels = summary(results)["mean"]
        assert levels.amplitude_full - levels.amplitude_empty == pytest.approx(0.06, rel=0.05)
        assert any("holds part of the phage" in warning for warning in results.warnings)


def test_a_bright_phage_is_not_taken_for_noise_when_its_amplitude_changes():
    course = {"amplitude": 0.2, "amplitude_curve": [(0.7, 1), (1.3, 0)], "static_speckle": 0.005}
    frames, _ = iscat_bayes.simulate(
        n_frames=40, shape=(56, 64), position_nm=(2300, 1900, 100), **course, **TIMING
    )
    results = iscat_bayes.analyse(frames, analysis="ejection", background="median", **RAW | TIMING)
    assert summary(results)["mean"].half_time_s == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize(("z_nm", "warned"), [(15, True), (900, False)])
def test_a_phage_near_the_focus_is_advised_an_objective(tmp_path, z_nm, warned):
    particle = {"position_nm": (1400, 1500, z_nm), "amplitude": 0.012 + 5e-5 * z_nm}
    frames, _, settings = with_empty(tmp_path, n_frames=40, shape=(40, 44), **particle, **TIMING)
    results = iscat_bayes.analyse(frames, analysis="ejection", **settings | TIMING)
    assert (results.frames.status == "ok").all()
    assert any("near the focus" in warning for warning in results.warnings) == warned


@pytest.mark.parametrize("curve", [[], [(4, 0.3), (5, 1)]], ids=["constant", "rising"])
def test_no_event_is_reported_as_none(tmp_path, curve):
    results = run(tmp_path, curve, speckle=0.005, speckle_memory=0.9)
    table = summary(results)["mean"]
    assert table["event_detected"] == 0
    assert np.isnan(table[["half_time_s", "duration_s"]]).all()
    assert results.frames.dna_fraction.isna().all()
    assert "No ejection" in results.warnings[0]


def test_each_of_several_phages_has_its_own_curve(tmp_path):
    others = [
        {
            "position_nm": (2200, 1800, 150),
            "amplitude": 0.05,
            "amplitude_curve": [(0.8, 1), (1.6, 0)],
        },
        {"position_nm": (700, 2200, 100), "amplitude": 0.04, "phase_rad": 2},
    ]
    results = run(tmp_path, [(5, 1), (7, 0)], {"particles": "all"}, others=others)
    table = results.summary.pivot_table("mean", "particle", "quantity").sort_values("x_nm")
    assert table.x_nm.tolist() == pytest.approx([700, 1500, 2200], abs=10)
    assert table.half_time_s.tolist() == pytest.approx([np.nan, 6, 1.2], abs=0.15, nan_ok=True)


def test_no_search_is_not_reported_as_no_event(tmp_path):
    results = run(tmp_path, [(3, 1), (6, 0)], {"frames": [0, 4]})
    assert summary(results)["mean"].frames_ok == 4
    assert np.isnan(summary(results)["mean"].event_detected)
