"""Whole analyses through an objective, on simulated movies."""

import zlib

import numpy as np
import pytest
from scenes import summary, with_empty

import iscat_bayes
from iscat_bayes import InputError
from iscat_bayes.config.load import load_config
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.figures.canvas import canvas
from iscat_bayes.figures.draw import draw
from iscat_bayes.results.stored import save_results
from iscat_bayes.simulation.files import write_simulation
from iscat_bayes.validation.scenarios import SCENARIOS
from iscat_bayes.validation.trials import run_case

LENS = {"aperture": 1.33, "falloff": 0.4, "spherical_rad": -0.7, "fade_nm": 3000}
SCENE = {"shape": (56, 64), "position_nm": (2300, 1900, 30), "amplitude": 0.15, "phase_rad": 1.0}
SCENE |= {"counts": 12_000, "speckle": 0.001}
GIVEN = {"objective": {"aperture": 1.45}}


def holds(results, quantity, truth, particle=0):
    row = summary(results, particle).loc[quantity]
    return abs(row["mean"] - truth) < 3 * row.sd


@pytest.fixture(scope="module")
def bead(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bead")
    step = {"focus_step_nm": 200}
    lens = LENS | {"focus_nm": -1100}
    frames, truth, keys = with_empty(folder, n_frames=12, objective=lens, **SCENE, **step)
    results = iscat_bayes.analyse(frames, analysis="sweep", **keys, **step, **GIVEN)
    save_results(results, folder / "results" / "bead")
    return results, truth, folder


def test_a_sweep_through_the_focus_gives_the_pupil_and_signed_heights(bead):
    results, truth, _ = bead
    assert (results.frames.status == "ok").all() and not results.warnings
    for quantity, value in (LENS | {"focus_nm": -1100, "z_slope": 1, "amplitude": 0.15}).items():
        assert holds(results, quantity, value), quantity
    assert summary(results).sd["aperture"] < 0.01
    assert "mask_radius" not in summary(results).index
    assert np.abs(results.frames.height_nm - truth.height_nm).max() < 60
    assert (results.frames.z_nm == results.frames.height_nm.abs()).all()


def test_the_figure_shows_the_pupil_and_patterns_on_both_sides(bead):
    with canvas() as figure:
        draw(figure, "objective", bead[0])
        titles = [ax.get_title("left") for ax in figure.axes]
        assert "aperture 1.3" in titles[0]
        assert "\N{MINUS SIGN}" in titles[2] and "\N{MINUS SIGN}" not in titles[4]


def test_from_hands_on_the_pupil_with_its_correlations_but_not_the_focus(bead, monkeypatch):
    source, _, folder = bead
    monkeypatch.chdir(folder)
    lens = LENS | {"focus_nm": 500}
    frames, _, keys = with_empty(folder, n_frames=2, objective=lens, seed=1, **SCENE)
    results = iscat_bayes.analyse(frames, analysis="static", objective={"from": "bead"}, **keys)
    names = ["aperture", "falloff", "spherical_rad"]
    ours, theirs = (summary(each).loc[names] for each in (results, source))
    assert (np.abs(ours["mean"] - theirs["mean"]) < 0.2 * theirs.sd).all()
    assert np.allclose(ours.sd, theirs.sd, rtol=0.25)
    draws = source.posterior["summary"]
    learned = results.dataset.objective.learned
    pair = learned.names.index("aperture"), learned.names.index("falloff")
    expected = np.cov(draws["aperture"].values.ravel(), draws["falloff"].values.ravel())[0, 1]
    assert np.array(learned.covariance)[pair] == pytest.approx(expected)
    assert holds(results, "focus_nm", 500) and holds(results, "amplitude", 0.15)
    assert summary(results).sd["amplitude"] < 0.015


def test_a_field_in_focus_has_precise_ratios_and_a_doubtful_common_factor(tmp_path):
    others = [
        {"position_nm": (x, y, 30), "amplitude": amplitude, "phase_rad": 1.0}
        for x, y, amplitude in ((900, 800, 0.1), (3600, 3100, 0.05))
    ]
    frames, _, keys = with_empty(tmp_path, n_frames=2, objective=LENS, others=others, **SCENE)
    keys |= GIVEN | {"misalignment": "fit"}
    results = iscat_bayes.analyse(frames, analysis="static", particles="all", **keys)
    assert list(results.frames.status) == ["ok"] * 6
    assert holds(results, "amplitude", 0.15) and holds(results, "relative_amplitude", 1 / 3, 2)
    faint = summary(results, 2)
    share = faint.sd / faint["mean"]
    assert share["relative_amplitude"] < 0.05 < share["amplitude"]
    assert any("only the product" in warning for warning in results.warnings)


def test_a_masked_pupil_is_found(tmp_path):
    lens = LENS | {"focus_nm": -900, "mask_radius": 0.44, "mask_transmission": 0.2}
    step = {"focus_step_nm": 250}
    frames, _, keys = with_empty(tmp_path, n_frames=8, objective=lens, **SCENE, **step)
    results = iscat_bayes.analyse(frames, analysis="sweep", **keys, **step, **GIVEN)
    assert holds(results, "mask_radius", 0.44) and holds(results, "mask_transmission", 0.2)


def crossing(folder, **changes):
    timing = {"frame_interval_ms": 1, "exposure_ms": 0}
    scene = SCENE | {"position_nm": (2300, 1900, 300), "d_um2_s": 1, "drift_nm_s": (0, 0, 6e4)}
    lens = LENS | {"focus_nm": 1200}
    frames, truth, keys = with_empty(
        folder, n_frames=24, objective=lens, **scene | changes, **timing
    )
    return iscat_bayes.analyse(frames, analysis="track", **keys, **timing, **GIVEN), truth


def test_a_track_keeps_its_side_as_it_crosses_the_focus(tmp_path):
    results, truth = crossing(tmp_path)
    assert not any("wrong side" in warning for warning in results.warnings)
    assert truth.height_nm.min() < -500 and truth.height_nm.max() > 300
    error = results.frames.above_glass_nm - truth.above_glass_nm
    assert (results.frames.status == "ok").all() and error.std() < 8
    assert abs(error.mean()) < 3 * results.frames.above_glass_nm_sd.median()


def test_a_faint_track_is_warned_of_the_wrong_side(tmp_path):
    results, _ = crossing(tmp_path, amplitude=0.025)
    assert any("wrong side" in warning for warning in results.warnings)


@pytest.mark.slow
def test_so_is_one_that_is_faint_only_for_a_stretch(tmp_path):
    rng = np.random.default_rng([zlib.crc32(b"objective_drifting"), 2])
    simulated, settings = SCENARIOS["objective_drifting"].draw(rng)
    write_simulation(Simulation(movie=str(tmp_path / "a.tif"), **simulated))
    results = iscat_bayes.analyse(tmp_path / "a.tif", **settings)
    assert results.frames.snr.median() > 12
    assert any("wrong side" in warning for warning in results.warnings)


def test_the_papers_method_ignores_the_objective_and_says_so(tmp_path):
    scene = SCENE | {"position_nm": (2300, 1900, 900)}
    frames, _, keys = with_empty(tmp_path, n_frames=1, **scene)
    plain, given = (
        iscat_bayes.analyse(frames, analysis="static", method="paper", **keys, **more)
        for more in ({}, GIVEN)
    )
    assert plain.frames.equals(given.frames)
    assert any("`objective` has no effect" in warning for warning in given.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objective": {"aperture": 1.6}}, "objective.aperture: 1.6 is not below"),
        ({"objective": {"immersion_index": 1.33}}, "objective.aperture: missing"),
        (GIVEN | {"priors": {"z_nm": 100}}, "priors.z_nm: is measured with an `objective`"),
        (GIVEN | {"priors": {"focus_nm": 0}}, "give `priors.above_glass_nm`"),
        ({"priors": {"above_glass_nm": 20}}, "needs an `objective`"),
        ({"objective": {"from": "plain"}}, "'plain' learns no objective"),
        (GIVEN | {"priors": {"amplitude": {"from": "plain"}}}, "amplitudes differ"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    shared = {"analysis": "static", "movie": "a.tif", "wavelength_nm": 532, "medium_index": 1.33}
    config = {
        "defaults": shared,
        "datasets": [{"name": "plain"}, {"name": "lens", **keys}],
        "simulations": [{"movie": "a.tif", "n_frames": 1, **SCENE}],
    }
    with pytest.raises(InputError, match=message):
        load_config(config)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(7, id="faint, and far to one side"),
        pytest.param(18, id="dark in the focus"),
        pytest.param(21, id="an aperture beyond the critical angle"),
    ],
)
def test_hard_tracks_through_the_focus(case):
    rows = run_case("objective_crossing", case, ["refined"]).set_index("quantity")
    for quantity in ("d_z_um2_s", "aperture", "theta_deg"):
        row = rows.loc[quantity]
        assert abs(row["mean"] - row.truth) < 3 * row.sd, quantity
    heights = rows.loc["above_glass_nm"]
    assert np.ptp(heights["mean"] - heights.truth) < 100


def test_a_track_too_short_to_show_its_z_is_not_called_a_membranes(tmp_path):
    timing = {"frame_interval_ms": 0.2, "exposure_ms": 0}
    scene = SCENE | timing | {"d_um2_s": 0.2, "d_z_um2_s": 0}
    frames, _, keys = with_empty(tmp_path, n_frames=40, objective=LENS, **scene)
    results = iscat_bayes.analyse(frames, analysis="track", **keys | timing | GIVEN)
    warnings = " ".join(results.warnings)
    assert "D_z may be far too low" in warnings and "not free" not in warnings


@pytest.mark.slow
def test_a_few_frames_on_a_wrong_fringe_do_not_multiply_a_fast_tracks_d_z():
    row = run_case("objective_fast", 8, ["refined"]).set_index("quantity").loc["d_z_um2_s"]
    assert row.lo95 < row.truth < row.hi95


@pytest.mark.slow
def test_d_z_allows_for_a_stretch_whose_fringe_is_in_doubt():
    rows = run_case("objective_fast", 10, ["refined"]).set_index("quantity")
    rows = rows.loc[["d_xy_um2_s", "d_z_um2_s"]]
    assert rows.truth.between(rows.lo95, rows.hi95).all()


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="the errors of faint frames still raise D_xy")
def test_the_diffusion_of_faint_fast_tracks():
    for case in (4, 8):
        rows = run_case("objective_fast", case, ["refined"]).set_index("quantity")
        rows = rows.loc[["d_xy_um2_s", "d_z_um2_s"]]
        assert rows.truth.between(rows.lo95, rows.hi95).all()


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="the pupil settles in a false optimum, over 3 sd off")
@pytest.mark.parametrize(
    ("scenario", "case"), [("objective_crossing", 32), ("objective_drifting", 5)]
)
def test_the_focus_of_the_hardest_tracks(scenario, case):
    row = run_case(scenario, case, ["refined"]).set_index("quantity").loc["focus_nm"]
    assert abs(row["mean"] - row.truth) < 3 * row.sd


@pytest.mark.slow
def test_a_focused_particle_is_not_taken_for_the_axial_spot_of_a_far_one():
    rows = run_case("objective_membrane", 11, ["refined"]).query("level == 'summary'")
    rows = rows.set_index("quantity").loc[["focus_nm", "amplitude"]]
    assert rows.truth.between(rows.lo95, rows.hi95).all()
