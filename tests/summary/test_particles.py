"""Many particles in one field, and calibrations."""

import numpy as np
import pytest
from scenes import OPTICS, RAW, contrast, rms, sigmas, summary, with_empty

import iscat_bayes
from iscat_bayes.optics.physics import amplitude_per_nm3, clausius_mossotti
from iscat_bayes.results.stored import save_results
from iscat_bayes.simulation.compare import compare_frames, matches


def field(amplitudes, seed):
    """Stuck particles on a jittered grid."""
    rng = np.random.default_rng(seed)
    first, *others = [
        {
            "position_nm": (*(1300 + 2200 * np.array(divmod(i, 3)) + rng.normal(0, 250, 2)), 500),
            "amplitude": amplitude,
            "phase_rad": rng.uniform(-3, 3),
        }
        for i, amplitude in enumerate(amplitudes)
    ]
    return first | {"others": others, "shape": (100, 100), "n_frames": 4, "seed": seed}


def means(results):
    return results.summary.pivot_table("mean", "particle", "quantity")


def test_a_close_neighbour_does_not_bias_the_one_particle():
    neighbour = contrast(noise=0, x_nm=2750, y_nm=2000, amplitude=0.2, phase_rad=2)
    results = iscat_bayes.fit_frame(contrast(noise=0.005) + neighbour, **OPTICS)
    assert len(results.frames) == 1
    assert max(sigmas(results, "x_nm", 2300), sigmas(results, "amplitude", 0.3)) < 3.5
    assert summary(results).sd["x_nm"] < 2


def test_listed_positions_set_the_particles_and_their_numbers():
    frame = contrast() + contrast(noise=0, x_nm=3800, y_nm=3000, amplitude=0.15)
    results = iscat_bayes.fit_frame(frame, positions_nm=[[500, 3500], [3700, 3200]], **OPTICS)
    assert results.frames[["particle", "status"]].values.tolist() == [[0, "no particle"], [1, "ok"]]
    assert sigmas(results, "x_nm", 3800, particle=1) < 3.5
    assert "Particle 0: none was found" in results.warnings[0]


def test_rings_that_fade_early_make_no_false_particles(tmp_path):
    keys = field([0.6, 0.4, 0.3, 0.5], 0) | {"aperture": 1.25, "scale": 0.9, "counts": 20_000}
    frames, truth, settings = with_empty(tmp_path, **keys)
    results = iscat_bayes.analyse(
        frames, analysis="static", particles="all", scale="fit", **settings
    )
    assert len(means(results)) == len(set(matches(results, truth).values())) == 4
    assert any("rings differ" in warning for warning in results.warnings)


def test_blank_speckle_gives_false_particles_no_more_often_than_stated():
    found = 0
    for seed in range(60):
        keys = {"shape": (64, 64), "position_nm": (0, 0, 500), "amplitude": 0, "seed": seed}
        frames, _ = iscat_bayes.simulate(n_frames=1, static_speckle=0.02, **keys)
        results = iscat_bayes.analyse(
            frames, analysis="static", particles="all", false_alarms=0.1, **RAW
        )
        found += (results.frames.status != "no particle").sum()
    assert found <= 6


def test_a_mixture_comes_back_as_its_sizes_through_a_calibration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def measure(diameters, seed, **keys):
        # A microscope that collects 45 % of what theory says.
        per_nm3 = 0.45 * amplitude_per_nm3(635, 1.33, 1.5) * clausius_mossotti(1.586, 1.33)
        amplitudes = per_nm3 * (np.array(diameters) / 2) ** 3
        frames, _, settings = with_empty(tmp_path, counts=30_000, **field(amplitudes, seed))
        return iscat_bayes.analyse(frames, analysis="static", particles="all", **settings, **keys)

    sizes = [80] * 4 + [110] * 4
    standard = {"diameter_nm": 100, "uncertainty": 0.02}
    beads = measure([100] * 6 + [126], 1, standard=standard, particle_index=1.586)
    assert any("1 clusters" in warning for warning in beads.warnings)
    save_results(beads, "results/beads")
    mixture = measure(sizes, 2, calibration={"from": "beads"}, density_g_cm3=1.05)
    assert sorted(means(mixture).optical_diameter_nm) == pytest.approx(sizes, rel=0.02)
    assert summary(mixture).sd["optical_diameter_nm"] == pytest.approx(0.02 * 110, rel=0.15)
    kda = 1.05e-21 * np.pi / 6 * 110**3 * 6.02214e23 / 1e3
    assert summary(mixture)["mean"]["mass_kda"] == pytest.approx(kda, rel=0.05)

    theory = means(measure(sizes, 2))
    assert "optical_diameter_nm" not in theory
    assert sorted(theory.uncalibrated_diameter_nm) == pytest.approx(
        np.multiply(sizes, 0.45 ** (1 / 3)), rel=0.02
    )


def test_a_mass_standard_gives_masses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_results(
        iscat_bayes.fit_frame(contrast(), standard={"mass_kda": 900}, **OPTICS), "results/a"
    )
    results = iscat_bayes.fit_frame(
        contrast(amplitude=0.2, seed=1), calibration={"from": "a"}, **OPTICS
    )
    assert sigmas(results, "mass_kda", 600) < 3
    assert "optical_diameter_nm" not in means(results)


@pytest.mark.parametrize(("amplitude", "warned"), [(0.2, False), (3, True)])
def test_sizes_beyond_the_rayleigh_regime_are_flagged(amplitude, warned):
    results = iscat_bayes.fit_frame(contrast(amplitude=amplitude), **OPTICS)
    assert any("Rayleigh" in warning for warning in results.warnings) == warned


def test_a_calibration_that_failed_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_results(iscat_bayes.fit_frame(contrast(amplitude=0), **OPTICS), "results/blank")
    with pytest.raises(iscat_bayes.InputError, match="'blank', which did not measure it"):
        iscat_bayes.fit_frame(contrast(), **OPTICS | {"misalignment": {"from": "blank"}})


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_pixel_size_comes_from_the_stage_and_passes_to_other_datasets(
    tmp_path, monkeypatch, method
):
    monkeypatch.chdir(tmp_path)
    stage_nm = [0, 900, 2000, 3000, 4100, 5000]
    frames = [
        contrast((64, 110), x_nm=1500 + 0.96 * s, y_nm=1500 + 0.28 * s, seed=s) for s in stage_nm
    ]
    guess = OPTICS | {"pixel_nm": 80, "content": "contrast", "method": method}
    results = iscat_bayes.analyse(np.array(frames), analysis="pixel", stage_nm=stage_nm, **guess)
    assert sigmas(results, "pixel_nm", 73) < 3.5
    assert summary(results).sd["pixel_nm"] < 0.1
    save_results(results, "results/ruler")
    other = iscat_bayes.fit_frame(contrast(), **OPTICS | {"pixel_nm": {"from": "ruler"}})
    assert other.frames.x_nm[0] == pytest.approx(2300, abs=10)


@pytest.fixture(scope="module")
def five_crossing():
    timing = {"frame_interval_ms": 3, "exposure_ms": 0.5}
    starts = [
        (4200, 4300, 900),
        (5000, 4400, 2200),
        (4500, 5100, 1500),
        (5200, 5200, 3000),
        (3900, 4900, 2600),
    ]
    first, *others = [
        {"position_nm": start, "amplitude": 0.25 + 0.03 * i, "d_um2_s": 1 + i, "phase_rad": i}
        for i, start in enumerate(starts)
    ]
    frames, truth = iscat_bayes.simulate(
        n_frames=60,
        shape=(128, 128),
        counts=10_000,
        speckle=0.002,
        others=others,
        **first,
        **timing,
    )
    x, y = (truth.pivot_table(q, "frame", "particle").values for q in ("x_nm", "y_nm"))
    apart = np.hypot(x[:, :, None] - x[:, None], y[:, :, None] - y[:, None]) + 1e9 * np.eye(5)
    assert apart.min() < 150  # they do cross

    results = iscat_bayes.analyse(frames, analysis="track", particles="all", **RAW, **timing)
    return results, truth


@pytest.mark.slow
def test_five_crossing_tracks_each_give_their_d(five_crossing):
    results, truth = five_crossing
    found = matches(results, truth)
    assert len(means(results)) == len(set(found.values())) == 5
    assert (
        max(sigmas(results, "d_xy_um2_s", 1 + true, particle) for particle, true in found.items())
        < 3
    )
    rows = compare_frames(results, truth).query("quantity == 'x_nm'")
    assert len(rows) > 0.95 * len(truth)
    assert np.mean(np.abs(rows["mean"] - rows.truth) < 50) > 0.97


@pytest.mark.slow
@pytest.mark.xfail(reason="21 nm: where two meet, they are exchanged for a frame", strict=True)
def test_five_crossing_tracks_keep_their_positions(five_crossing):
    rows = compare_frames(*five_crossing).query("quantity == 'x_nm'")
    assert rms(rows["mean"] - rows.truth) < 20


def test_tracks_begin_and_end_as_particles_enter_and_leave():
    timing = {"frame_interval_ms": 10, "exposure_ms": 0}
    leaving = {
        "position_nm": (3000, 2000, 900),
        "amplitude": 0.3,
        "d_um2_s": 0.5,
        "drift_nm_s": (-20_000, 0, 0),
    }
    entering = leaving | {"position_nm": (10_000, 4000, 1200)}
    frames, truth = iscat_bayes.simulate(
        n_frames=40, shape=(80, 80), others=[entering], **leaving, **timing
    )
    results = iscat_bayes.analyse(frames, analysis="track", particles="all", **RAW, **timing)
    spans = results.frames.groupby("particle").frame.agg(["min", "max"]).sort_values("min")
    inside = truth[truth.x_nm.between(0, 79 * 73)].groupby("particle").frame.agg(["min", "max"])
    np.testing.assert_allclose(spans, inside, atol=2)
    assert sum("not Brownian" in warning for warning in results.warnings) == 2
