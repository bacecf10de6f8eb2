"""Mass photometry, on simulated movies of known truth."""

import zlib
from contextlib import chdir
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scenes import SHARED, needs_shared, run_shared, summary

import iscat_bayes
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.experiments.landing import conclusion
from iscat_bayes.experiments.landing.answer import answer
from iscat_bayes.experiments.landing.scenes import buffer, photometer
from iscat_bayes.figures.canvas import canvas
from iscat_bayes.figures.draw import draw
from iscat_bayes.figures.font import CHARACTERS
from iscat_bayes.report.page import write_report
from iscat_bayes.results.stored import save_results
from iscat_bayes.simulation.compare_events import PER_EVENT, compare_events, matched
from iscat_bayes.validation.rolling_ratio import rolling_noise


def measured(simulated, settings):
    frames, truth = iscat_bayes.simulate(**simulated)
    return iscat_bayes.analyse(frames, **settings), truth


def validation_case(number):
    return photometer(np.random.default_rng([zlib.crc32(b"landing"), number]))


def found(results, truth):
    return (matched(results.events, truth).mass_kda_true >= 66).sum() / (truth.mass_kda >= 66).sum()


def scatter(results, truth):
    good = matched(results.events, truth).query("mass_kda_true >= 66 and status == 'ok'")
    return (good.contrast - good.contrast_true).std()


def assert_right(results, truth):
    assert matched(results.events, truth).frame_true.isna().mean() <= 0.01
    rows = compare_events(results, truth)
    inside = ((rows["mean"] - rows.truth).abs() < 1.96 * rows.sd).groupby(rows.quantity).mean()
    assert set(inside.index) == set(PER_EVENT)
    assert inside.between(0.9, 0.99).all(), inside
    faint, *others = (row for _, row in results.tables["species"].iterrows())
    assert [row.mass_kda for row in others] == pytest.approx([66, 132, 198], rel=0.02)
    assert faint.mass_kda_lo95 < 40 < faint.mass_kda_hi95
    return faint


@pytest.fixture(scope="module")
def ladder(tmp_path_factory):
    """The instrument of the validation that scatters most, also stored as results/ladder."""
    simulated, settings = validation_case(7)
    results, truth = measured(simulated, settings)
    folder = tmp_path_factory.mktemp("run")
    (folder / "results" / "ladder").mkdir(parents=True)
    save_results(results, folder / "results" / "ladder")
    return simulated, settings, results, truth, folder


@pytest.fixture(scope="module")
def slow_wander():
    """The instrument of the validation on which the fewest events are found."""
    simulated, settings = validation_case(3)
    with patch.object(conclusion, "FEWEST_EVENTS", np.inf):  # the species would only cost time
        return simulated, settings, *measured(simulated, settings)


def test_a_random_instrument_is_found_weighed_and_covered(ladder):
    simulated, _, results, truth, _ = ladder
    assert found(results, truth) >= 0.93
    assert_right(results, truth)
    coupling = summary(results).loc["glass_coupling"]
    assert abs(coupling["mean"] - simulated["landings"]["coupling"]) < 3 * coupling.sd < 0.5


def shortfall(reason):
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)


@pytest.mark.parametrize(
    "case", ["slow_wander", pytest.param("ladder", marks=shortfall("it is 1.15 times as large"))]
)
def test_the_scatter_is_near_an_ideal_rolling_ratios_or_below(case, request):
    simulated, _, results, truth, *_ = request.getfixturevalue(case)
    noise, _ = rolling_noise(Simulation(movie="x.tif", **simulated))
    assert scatter(results, truth) <= 1.1 * noise


@shortfall("91 % are, as close pairs merge")
def test_enough_are_found_where_events_overlap_longest(slow_wander):
    assert found(*slow_wander[2:]) >= 0.93


@needs_shared
@pytest.mark.slow
def test_an_independently_simulated_movie_meets_the_targets():
    truth = pd.read_csv(SHARED / "landing" / "truth.csv")
    results, truth = run_shared("landing"), truth.assign(contrast=3.5e-5 * truth.mass_kda)
    assert found(results, truth) >= 0.93
    assert scatter(results, truth) / 3.5e-5 < 8.6  # the best rolling ratio's
    faint = assert_right(results, truth)
    assert faint.found < 0.5
    assert faint.count_lo95 < 50 < faint.count_hi95


@pytest.fixture(scope="module")
def sample(ladder):
    """Restless molecules of one mass, in a damaged movie under a much narrower beam."""
    simulated, settings, *_, folder = ladder
    landings = {"masses_kda": [250], "shares": None, "transient": 0.15, "sliding": 0.1}
    landings["rate_per_s"] = simulated["landings"]["rate_per_s"]
    width_nm = 0.55 * simulated["shape"][1] * simulated["pixel_nm"]
    changes = {"n_frames": 500, "seed": 5, "beam": simulated["beam"] | {"width_nm": width_nm}}
    simulated = simulated | changes | {"landings": simulated["landings"] | landings}
    frames, truth = iscat_bayes.simulate(**simulated)
    frames[200:210], frames[:, 10, 20] = 100, 65535
    keys = settings | {"standard": None, "calibration": {"from": "ladder"}}
    with chdir(folder):
        return simulated, iscat_bayes.analyse(frames, **keys), truth


def test_a_calibration_weighs_another_movie_whatever_the_beam(sample):
    simulated, results, truth = sample
    assert results.tables["species"].mass_kda.tolist() == pytest.approx([250], rel=0.02)
    events = matched(results.events, truth).query("status == 'ok'")
    away = (events.x_nm - simulated["beam"]["x_nm"]).abs()
    inner, outer = events[away < away.quantile(0.3)], events[away > away.quantile(0.7)]
    assert outer.mass_kda_sd.median() > 1.2 * inner.mass_kda_sd.median()
    assert [inner.mass_kda.mean(), outer.mass_kda.mean()] == pytest.approx([250, 250], rel=0.02)


def test_doubtful_frames_and_events_have_their_own_status(sample):
    simulated, results, truth = sample
    assert (results.frames.status[200:210] == "blank or saturated").all()
    events = matched(results.events, truth)
    for fate, status in (("stays", "ok"), ("left again", "left again"), ("moved", "moved")):
        own = events.query("fate_true == @fate and status != 'edge'")
        assert len(own) >= 5 and (own.status == status).mean() > 0.7, fate
    x_px = events.x_nm_true / simulated["pixel_nm"]
    rim = events[(x_px < 0.2) | (x_px > simulated["shape"][1] - 1.2)]
    rim = pd.concat([rim, events[events.y_nm_true < 0.2 * simulated["pixel_nm"]]])
    assert len(rim) and (rim.status == "edge").all()


def test_a_buffer_has_next_to_no_events_and_no_masses():
    simulated, settings = buffer(np.random.default_rng(2))
    results, _ = measured(simulated | {"n_frames": 500}, settings)
    assert len(results.events) <= 2 and results.tables["species"].empty
    assert "detection limit is a contrast of" in answer(results)
    for name in results.dataset.experiment.figures:
        with canvas() as figure:
            draw(figure, name, results)


def test_stored_results_open_and_are_drawn(ladder):
    *_, results, _, folder = ladder
    stored = iscat_bayes.open_results(folder / "results" / "ladder")
    pd.testing.assert_frame_equal(stored.events, results.events, check_dtype=False, rtol=1e-6)
    write_report([folder / "results" / "ladder"], folder / "report.html")
    page = (folder / "report.html").read_text("utf-8")
    assert f"{(stored.events.kind == 'landing').sum()} molecules landed" in page
    assert "Species 2: mass" in page
    for name in stored.dataset.experiment.figures:
        with canvas() as figure:
            draw(figure, name, stored)
            figure.draw_without_rendering()
        used, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        assert min(used.x0, used.y0, width - used.x1, height - used.y1) > -0.01, name
        assert any(ax.lines for ax in figure.axes), name
        assert set("".join(text.get_text() for text in figure.findobj(Text))) <= {*CHARACTERS, "\n"}


def test_pyphotomol_opens_the_events(sample, tmp_path):
    pyphotomol = pytest.importorskip("pyphotomol", reason="it is in the extra `dev`")
    _, results, _ = sample
    save_results(results, tmp_path)
    model = pyphotomol.PyPhotoMol()
    model.import_file(str(tmp_path / "events.csv"))
    model.count_binding_events()
    landings = results.events.query("kind == 'landing'")
    assert model.nbinding == len(landings) < len(results.events)
    np.testing.assert_allclose(model.masses[model.contrasts < 0], landings.mass_kda, rtol=1e-6)
