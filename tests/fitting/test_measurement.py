"""Finding and fitting one particle, without hints and in spite of faults."""

import numpy as np
import pytest
from scenes import (
    OPTICS,
    PARTICLE,
    RAW,
    contrast,
    coverage,
    errors,
    rms,
    sigmas,
    summary,
    with_empty,
)
from scipy import ndimage

import iscat_bayes

STUCK = {"shape": (56, 64), "position_nm": (2300, 1900, 700), "amplitude": 0.3}


def assert_holds(row, truth, most=4):
    assert row.status == "ok"
    for quantity in ("x_nm", "y_nm", "z_nm", "amplitude"):
        assert abs(row[quantity] - truth[quantity]) < most * row[f"{quantity}_sd"], quantity


@pytest.mark.parametrize(
    "changes",
    [
        {"z_nm": 50, "amplitude": 0.001, "noise": 2e-5},
        {"z_nm": 20_000, "amplitude": 12, "noise": 0.003},
        {"z_nm": 600, "amplitude": 11},
        {"x_nm": 100, "y_nm": 3900},
    ],
    ids=["faint and shallow", "deep", "brighter than the reference", "in a corner"],
)
def test_no_tuning_is_needed(changes):
    results = iscat_bayes.fit_frame(contrast((100, 120), **changes), **OPTICS)
    assert_holds(results.frames.iloc[0], PARTICLE | changes)


def test_noise_free_frames_are_fitted():
    row = iscat_bayes.fit_frame(contrast(noise=0), **OPTICS).frames.iloc[0]
    assert row.status == "ok"
    assert [row.x_nm, row.z_nm] == pytest.approx([2300, 700], abs=0.5)


@pytest.mark.parametrize(("theta", "phi", "scale"), [(12, 200, 0.85), (4, 310, 1.2), (0, 0, 1)])
def test_any_tilt_and_scale_is_found(theta, phi, scale):
    frame = contrast((80, 80), theta_deg=theta, phi_deg=phi, scale=scale)
    results = iscat_bayes.fit_frame(frame, **OPTICS | {"misalignment": "fit", "scale": "fit"})
    assert_holds(results.frames.iloc[0], PARTICLE)
    assert sigmas(results, "scale", scale) < 4
    assert summary(results)["mean"]["theta_deg"] == pytest.approx(theta, abs=0.4)
    assert not theta or sigmas(results, "phi_deg", phi) < 4


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_positions_are_in_the_full_frame_whatever_the_crop(method):
    truth = PARTICLE | {"x_nm": 3500, "y_nm": 900}
    crop = {"rows": [2, 30], "columns": [30, 64]}
    results = iscat_bayes.fit_frame(contrast((40, 64), **truth), crop=crop, method=method, **OPTICS)
    assert_holds(results.frames.iloc[0], truth)
    assert results.frames.loc[0, ["crop_top", "crop_right"]].tolist() == [2, 64]


def test_more_noise_than_the_papers_prior_widens_the_intervals():
    quiet, loud = (
        iscat_bayes.fit_frame(
            contrast(noise=n, amplitude=0.8, z_nm=900), method="paper", **OPTICS
        ).frames.iloc[0]
        for n in (0.05, 0.15)
    )
    assert_holds(loud, PARTICLE | {"amplitude": 0.8, "z_nm": 900})
    assert loud.x_nm_sd > 2.5 * quiet.x_nm_sd


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_each_quantity_can_be_fixed_or_given_a_prior(method):
    def fit(**priors):
        return iscat_bayes.fit_frame(
            contrast(), method=method, priors=priors, **OPTICS
        ).frames.iloc[0]

    everything = PARTICLE | {"noise": 0.01}
    for name, value in everything.items():
        row = fit(**{name: value})
        assert (row[name], row[f"{name}_sd"]) == pytest.approx((value, 0), abs=1e-9)
        assert row.z_nm == pytest.approx(700, abs=30)
    assert fit(**everything)[["status", "z_nm"]].tolist() == ["ok", 700]
    assert fit(amplitude={"mean": 0.28, "sd": 0.0005}).amplitude == pytest.approx(0.28, abs=0.002)


def test_below_the_focus_only_the_height_changes_sign():
    row = iscat_bayes.fit_frame(contrast(), side="below", **OPTICS).frames.iloc[0]
    assert row.height_nm == -row.z_nm == pytest.approx(-700, abs=30)


def test_the_paper_method_warns_of_an_azimuth_outside_its_quadrant():
    keys = OPTICS | {"misalignment": "fit", "method": "paper"}
    results = iscat_bayes.fit_frame(contrast(phi_deg=170), **keys)
    assert any("outside the limits" in warning for warning in results.warnings)


@pytest.mark.parametrize("analysis", ["static", "sweep", "track", "ejection"])
def test_a_movie_without_a_particle_says_so(analysis):
    frames, _ = iscat_bayes.simulate(n_frames=30, speckle=0.02, **STUCK | {"amplitude": 0})
    keys = {"focus_step_nm": 10, "frame_interval_ms": 3, "exposure_ms": 1, "misalignment": "fit"}
    results = iscat_bayes.analyse(frames, analysis=analysis, **RAW | keys)
    assert list(results.frames.status) == ["no particle"] * 30
    assert results.frames.x_nm.isna().all()
    assert "No particle" in results.warnings[0]


@pytest.mark.parametrize("analysis", ["static", "sweep"])
def test_bad_frames_get_a_status_and_harm_no_other(tmp_path, analysis):
    step = {"focus_step_nm": 10} if analysis == "sweep" else {}
    frames, truth, settings = with_empty(tmp_path, n_frames=24, **STUCK, **step)
    frames[3] = 0
    frames[7] = 65_535
    frames[11] = np.random.default_rng(0).poisson(frames[11] / 100) * 100
    frames[15] = iscat_bayes.simulate(n_frames=1, **STUCK | {"amplitude": 0})[0][0]
    frames[19, 10:40] = np.roll(frames[19, 10:40], 5, axis=1)  # torn in transfer
    results = iscat_bayes.analyse(frames, analysis=analysis, **settings, **step)
    assert results.frames.query("status != 'ok'").frame.tolist() == [3, 7, 11, 15, 19]
    shares = [coverage(results, truth, q) for q in ("x_nm", "y_nm", "z_nm", "amplitude")]
    assert np.mean(shares) > 0.85
    assert min(shares) >= 15 / 19  # true intervals fail this 1 in 500
    assert errors(results, truth, "x_nm")[1].max() < 4
    assert "5 of 24 frames" in " ".join(results.warnings)


def test_a_particle_too_faint_for_one_frame_is_found_in_many(tmp_path):
    keys = STUCK | {"amplitude": 0.007, "position_nm": (2300, 1900, 200), "speckle": 0}
    frames, _, settings = with_empty(tmp_path, n_frames=60, **keys)
    one = iscat_bayes.analyse(frames[:1], analysis="static", **settings)
    many = iscat_bayes.analyse(frames, analysis="static", **settings)
    assert one.frames.status[0] == "no particle"
    assert max(sigmas(many, "amplitude", 0.007), sigmas(many, "x_nm", 2300)) < 3


def test_error_that_frames_share_does_not_average_away():
    frames, _ = iscat_bayes.simulate(n_frames=40, static_speckle=0.02, speckle=0, **STUCK)
    results = iscat_bayes.analyse(frames, analysis="static", **RAW)
    assert summary(results).sd["x_nm"] > 0.6 * results.frames.x_nm_sd.mean()
    assert sigmas(results, "x_nm", 2300) < 3


@pytest.mark.parametrize("amplitude", [0.025, 0.3])
def test_a_drifting_particle_is_followed(tmp_path, amplitude):
    keys = STUCK | {"amplitude": amplitude, "position_nm": (2300, 1900, 200), "speckle": 0}
    frames, truth, settings = with_empty(tmp_path, n_frames=100, drift_nm_s=(150, -80, 0), **keys)
    results = iscat_bayes.analyse(frames, analysis="static", **settings)
    error, sd = errors(results, truth, "x_nm")
    assert len(error) == 100
    assert rms(error) < min(15, 2 * rms(sd))


def test_a_sweep_against_its_own_median_is_unbiased():
    keys = {"shape": (90, 90), "position_nm": (3200, 3300, 1800), "amplitude": 0.4}
    frames, truth = iscat_bayes.simulate(n_frames=24, focus_step_nm=60, **keys)
    results = iscat_bayes.analyse(frames, analysis="sweep", focus_step_nm=60, **RAW)
    assert abs(errors(results, truth, "amplitude")[0].mean()) < 0.02 * 0.4
    assert sigmas(results, "z_slope", 1) < 3
    assert sigmas(results, "z_absolute_nm", 1800) < 3
    assert summary(results)["mean"].range_z_absolute_nm < 40
    wrong = iscat_bayes.analyse(frames, analysis="sweep", focus_step_nm=-60, **RAW)
    # z falls by 60 nm a frame where it should rise by as much; the end parts are 21 frames apart.
    assert summary(wrong)["mean"].range_z_absolute_nm == pytest.approx(21 * 120, rel=0.02)
    assert any("focus_step_nm" in warning for warning in wrong.warnings)


@pytest.mark.parametrize("light", ["narrow beam", "iris"])
def test_dark_corners_do_no_harm(light):
    beam = {"x_nm": 3500, "y_nm": 3300, "width_nm": 1900} if light == "narrow beam" else None
    keys = STUCK | {"shape": (96, 96), "position_nm": (3200, 2900, 700), "static_speckle": 0.005}
    frames, _ = iscat_bayes.simulate(n_frames=4, beam=beam, counts=10_000, **keys)
    if light == "iris":
        lit = ndimage.gaussian_filter(1.0 * (np.hypot(*np.indices((96, 96)) - 48) < 52), 1.5)
        frames = (frames - 100.0) * lit + 100
    results = iscat_bayes.analyse(frames, analysis="static", dark=100, **OPTICS)
    assert_holds(
        results.frames.iloc[0], {"x_nm": 3200, "y_nm": 2900, "z_nm": 700, "amplitude": 0.3}
    )
    assert results.frames.x_nm_sd.max() < 3  # a rim that is left in counts as noise


def test_frames_after_a_particle_has_left_stay_out_of_its_summary(tmp_path):
    curve = [(0.05, 1), (0.06, 0)]
    frames, _, settings = with_empty(tmp_path, n_frames=8, amplitude_curve=curve, **STUCK)
    results = iscat_bayes.analyse(frames, analysis="static", **settings)
    assert (results.frames.status == "ok").tolist() == [True] * 6 + [False] * 2
    assert sigmas(results, "amplitude", 0.3) < 3.5


def test_a_short_sweep_against_its_median_and_a_missing_dark_level_are_warned_of():
    frames, _ = iscat_bayes.simulate(n_frames=20, focus_step_nm=10, **STUCK)
    results = iscat_bayes.analyse(frames, analysis="sweep", focus_step_nm=10, **RAW | {"dark": 0})
    for words in ("changes too little", "`dark` is 0"):
        assert words in " ".join(results.warnings)
