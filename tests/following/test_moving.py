"""Following a particle from frame to frame, and a background and a focus that drift."""

import numpy as np
import pytest
from scenes import RAW, coverage, errors, rms, sigmas, summary

import iscat_bayes.api
from iscat_bayes.core.settings import Settings
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.detection.finder import Finder
from iscat_bayes.experiments.track.focus import phase_drift, stretches_of
from iscat_bayes.following import survey as survey_module
from iscat_bayes.following.locate import locate
from iscat_bayes.following.survey import survey
from iscat_bayes.simulation.compare import compare_frames

TIMING = {"frame_interval_ms": 1, "exposure_ms": 0}
SCENE = {"shape": (64, 72), "position_nm": (2600, 2300, 1500), "amplitude": 0.25, "counts": 10_000}
SCENE |= TIMING | {"speckle": 0.002}


def test_following_gives_what_a_whole_search_does_in_any_chunks():
    frames, _ = iscat_bayes.simulate(n_frames=60, d_um2_s=3, **SCENE)
    frames[30:], _ = iscat_bayes.simulate(  # it jumps, beyond the box in which it is followed
        n_frames=30, d_um2_s=3, **SCENE | {"position_nm": (1200, 3300, 2800)}
    )
    dataset, movie = iscat_bayes.api._resolved(frames, RAW | TIMING | {"analysis": "track"})
    surveyed = survey(Settings(dataset, {}), Frames(movie, estimate_correction(dataset, movie)))
    followed, finder = locate(surveyed, movie, range(60)), Finder(surveyed.microscope, 0.01)
    for frame, image in enumerate(Frames(movie, surveyed.correction).stream(range(60))):
        ours, whole = followed[frame][0], finder.find(image, searches=1)[0]
        assert np.all(
            abs(ours.parameters - whole.parameters)[:3] < np.diag(whole.covariance)[:3] ** 0.5 / 2
        )
    for frame, (spot, *_) in locate(surveyed, movie, range(43, 55)).items():
        np.testing.assert_array_equal(spot.parameters, followed[frame][0].parameters)


@pytest.mark.parametrize(("particles", "n_others"), [("one", 0), ("all", 0), ("all", 1)])
def test_what_a_slow_particle_leaves_in_the_median_is_no_second_particle(particles, n_others):
    weak = {"position_nm": (1200, 3300, 900), "amplitude": 0.1, "d_um2_s": 2}
    slow = SCENE | {"position_nm": (2600, 2300, 1000), "d_um2_s": 1, "d_z_um2_s": 0}
    frames, truth = iscat_bayes.simulate(n_frames=64, others=[weak] * n_others, **slow)
    results = iscat_bayes.analyse(frames, analysis="track", particles=particles, **RAW, **TIMING)
    assert results.frames.particle.nunique() == 1 + n_others
    rows = compare_frames(results, truth).query("quantity in ('x_nm', 'y_nm', 'amplitude')")
    assert len(rows) == 3 * len(truth)
    assert ((rows["mean"] - rows.truth) / rows.sd).groupby(rows.quantity).agg(rms).max() < 1.4


def test_nor_does_it_have_every_frame_searched_whole(monkeypatch):
    counts, settle = [], survey_module.settle

    def counted(*arguments):
        microscope, spots = settle(*arguments)
        counts.extend(map(len, spots))
        return microscope, spots

    monkeypatch.setattr(survey_module, "settle", counted)
    lingering = SCENE | {"position_nm": (2600, 2300, 150), "amplitude": 0.08, "d_z_um2_s": 0}
    frames, _ = iscat_bayes.simulate(n_frames=64, d_um2_s=5, seed=1, **lingering)
    dataset, movie = iscat_bayes.api._resolved(frames, RAW | TIMING | {"analysis": "track"})
    surveyed = survey(Settings(dataset, {}), Frames(movie, estimate_correction(dataset, movie)))
    assert sum(count > 1 for count in counts) > 1  # so the ghost was seen before the clearing
    assert surveyed.searches == 1


def test_overlapping_particles_are_followed_to_the_joint_optimum():
    others = [
        {"position_nm": place, "amplitude": 0.25, "d_um2_s": 1}
        for place in ((1800, 2300, 1100), (3100, 3000, 1900))
    ]
    frames, _ = iscat_bayes.simulate(n_frames=20, d_um2_s=1, others=others, **SCENE)
    keys = RAW | TIMING | {"analysis": "track", "particles": "all", "background": "none"}
    dataset, movie = iscat_bayes.api._resolved(frames, keys)
    surveyed = survey(Settings(dataset, {}), Frames(movie, estimate_correction(dataset, movie)))
    images = Frames(movie, surveyed.correction).stack(range(2))
    finder = Finder(surveyed.microscope, 0.01)
    whole = finder.find(images[1])
    followed = finder.follow(images[1], finder.find(images[0]), searches=0)
    assert len(whole) == len(followed) == 3
    for ours, spot in zip(
        *(sorted(a, key=lambda s: s.parameters[2]) for a in (followed, whole)), strict=True
    ):
        change, sds = ours.parameters[:5] - spot.parameters[:5], np.diag(spot.covariance) ** 0.5
        change[3] = np.angle(np.exp(1j * change[3]))
        assert np.all(abs(change) < sds / 2)


@pytest.mark.parametrize("drifts", [False, True])
def test_background_and_focus_are_followed_only_if_they_drift(drifts):
    drift = {"stage_drift_nm_s": (300, -200), "focus_step_nm": 1} if drifts else {}
    frames, truth = iscat_bayes.simulate(n_frames=260, d_um2_s=1.5, **SCENE | drift)
    results = iscat_bayes.analyse(frames, analysis="track", **RAW | TIMING)
    assert ("backgrounds" in summary(results).index) == drifts
    travel_nm = drifts * (truth.frame - truth.frame.mean())
    assert rms(results.frames.focal_drift_nm - travel_nm) < 5
    assert sigmas(results, "d_z_um2_s", 1.5) < 3
    assert summary(results)["mean"].amplitude == pytest.approx(0.25, rel=0.02)  # none is taken in
    for quantity in ("x_nm", "y_nm", "z_nm"):
        assert coverage(results, truth, quantity) > 0.88
    assert rms(errors(results, truth, "x_nm")[0]) < 4


def test_a_phase_that_only_follows_the_depth_is_no_drift():
    ticks, stretches = np.arange(600.0), stretches_of(600)
    z_nm, sds = 1000 * np.sin(ticks / 100), np.full(len(stretches), 0.02)
    phases = np.array([z_nm[rows].mean() / 1000 for rows in stretches])
    assert not phase_drift(stretches, phases, sds, ticks, z_nm)[0].any()
    assert np.ptp(phase_drift(stretches, phases, sds, ticks, z_nm[::-1] ** 2)[0]) > 1.5


def test_a_quick_particle_beside_a_brighter_slow_one_keeps_its_track_and_its_d():
    quick = {"position_nm": (1500, 3000, 1500), "amplitude": 0.12, "d_um2_s": 5}
    slow = SCENE | {"position_nm": (3600, 1300, 900), "d_um2_s": 0.05, "static_speckle": 0}
    frames, _ = iscat_bayes.simulate(n_frames=50, others=[quick], **slow)
    keys = RAW | TIMING | {"analysis": "track", "particles": "all", "background": "none"}
    results = iscat_bayes.analyse(frames, **keys)
    assert results.frames.query("status == 'ok'").groupby("particle").size().tolist() == [50, 50]
    d = results.summary.query("quantity == 'd_xy_um2_s'")
    assert np.all(abs(d["mean"] - [0.05, 5]) < 3 * d.sd)
