"""A small, seeded slice of the `validate` target."""

import pandas as pd
import pytest
from scenes import SHARED, needs_shared

from iscat_bayes.validation.figure import save_figure
from iscat_bayes.validation.scores import score
from iscat_bayes.validation.trials import run_case


def frame_scores(scenario, cases, **keys):
    scores = score(
        pd.concat([run_case(scenario, i, **keys) for i in range(cases)], ignore_index=True)
    )
    return scores, scores.query("level == 'frame'").set_index(["method", "quantity"])


def test_refined_intervals_hold_in_speckle_where_the_papers_do_not(tmp_path):
    scores, frames = frame_scores("speckle", 8)
    refined, paper = frames.loc["refined"], frames.loc["paper"]
    assert 0.9 <= refined.coverage.mean() <= 0.99
    assert paper.coverage.mean() < 0.75
    assert (refined.rms_over_bound < 1.3).all()
    assert (refined.rms_error < paper.rms_error).all()
    assert abs(refined.bias_percent["amplitude"]) < 2
    save_figure(scores, tmp_path / "scores.png")
    assert (tmp_path / "scores.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("scenario", ["extremes", "drifting_speckle"])
def test_refined_intervals_hold(scenario):
    _, frames = frame_scores(scenario, 6, methods=["refined"])
    assert frames.frames_ok.min() == 1
    assert frames.coverage.mean() >= 0.88


@needs_shared
@pytest.mark.slow
def test_refined_intervals_hold_in_real_residuals():
    _, frames = frame_scores(
        "real_residuals", 12, real_frame=SHARED / "real" / "ps120-contrast.tif"
    )
    assert frames.loc["refined"].coverage.mean() >= 0.85
    assert frames.loc["paper"].coverage.mean() < 0.75


@pytest.mark.parametrize("case", [12, 42])
def test_a_deep_particle_is_not_caught_by_its_outer_rings(case):
    trial = run_case("extremes", case, methods=["refined"])
    counts = trial.query("level == 'count'").set_index("quantity")["mean"]
    assert trial.query("quantity == 'z_nm'").truth.min() > 15_000
    assert (counts.frames_ok, counts.false_particles) == (8, 0)
