"""Figures show the stored numbers, stay inside their edges, and survive results that are empty."""

import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text
from PIL import Image

from iscat_bayes.config.model import Dataset
from iscat_bayes.experiments import EXPERIMENTS
from iscat_bayes.experiments.track import figures as track
from iscat_bayes.figures import marks, model
from iscat_bayes.figures.canvas import canvas, save
from iscat_bayes.figures.draw import FIGURES, draw, save_figures
from iscat_bayes.figures.font import CHARACTERS
from iscat_bayes.figures.names import MODEL_FIGURES, figure_names
from iscat_bayes.figures.pairs import PARAMETERS
from iscat_bayes.figures.preview import preview, save_preview
from iscat_bayes.figures.quantities import Estimate, rounded
from iscat_bayes.results.stored import Results

# The results made up here are of particles. An experiment that scans tests its own figures.
BY_ANALYSIS = {name: each.figures for name, each in EXPERIMENTS.items() if not each.scans}

PIXEL_NM = 100.0
VALUES = dict(zip(PARAMETERS, (1500.0, 1200.0, 900.0, 0.5, 0.2, 5.6, 52.0, 0.02), strict=True))
CROP = {"crop_top": 2, "crop_bottom": 22, "crop_left": 5, "crop_right": 25}
SUMMARIES = {
    "static": {"x_nm": 1500, "amplitude": 0.2, "uncalibrated_diameter_nm": 80},
    "sweep": {"z_slope": 1, "z_absolute_nm": 900, "amplitude": 0.2},
    "track": {"d_xy_um2_s": 5, "d_z_um2_s": 4, "diameter_nm": 80, "amplitude": 0.2},
    "ejection": {"half_time_s": 0.06, "duration_s": 0.02, "amplitude_full": 0.2},
    "pixel": {"pixel_nm": 80},
}


def made_up(analysis="static", n_frames=12, n_particles=1, shape=(24, 32), free=True, **keys):
    """Results in the stored format, without the cost of a fit."""
    rng = np.random.default_rng(0)
    dataset = Dataset.model_validate(
        {"name": "beads", "movie": "beads.tif", "analysis": analysis, "wavelength_nm": 635}
        | {"medium_index": 1.33, "pixel_nm": PIXEL_NM, "frame_interval_ms": 10, "beam": "gaussian"}
        | {"focus_step_nm": 20, "particles": "all" if n_particles > 1 else "one", **keys}
    )
    particle, frame = np.divmod(np.arange(n_particles * n_frames), n_frames)
    table = pd.DataFrame({"particle": particle, "frame": frame, "time_s": frame / 100, **CROP})
    table = table.assign(status="ok", sampler="importance", snr=30.0 + frame, misfit=1.0)
    for name, value in (VALUES | {"dna_fraction": 1.0}).items():
        table[name] = value * rng.normal(1, 0.01 * free, len(table))
        table[f"{name}_sd"] = 0.01 * value * free
    table["x_nm"] += 900 * np.sin(particle)
    table["y_nm"] += 900 * np.sin(2.4 * particle)
    table = table.assign(travel_nm=20.0 * frame, z_absolute_nm=table.z_nm + 20 * frame)
    table = table.assign(stage_nm=160.0 * frame, shift_px=2.0 * frame + 0.01 * (-1) ** frame)
    table = table.assign(shift_px_sd=0.01, x_path_nm=table.x_nm + 1)
    rows = [
        (i, name, v, 0.05 * v, 0.9 * v, 1.1 * v)
        for i in range(n_particles)
        for name, value in SUMMARIES[analysis].items()
        for v in [value * (1 + i / n_particles)]
    ]
    summary = pd.DataFrame(rows, columns=["particle", "quantity", *Estimate._fields])

    axes = {"y_nm": PIXEL_NM * np.arange(shape[0]), "x_nm": PIXEL_NM * np.arange(shape[1])}
    shown = np.arange(min(n_frames, 3))
    contrast = xr.DataArray(rng.normal(0, 0.02, (len(shown), *shape)), {"frame": shown, **axes})
    contrast[:, 0, 0] = np.nan
    images = {"raw": 4000 * (1 + contrast), "contrast": contrast, "fit": contrast.fillna(0) / 4}
    line = xr.DataArray(
        rng.normal(size=(n_frames, 4)), {"frame": range(n_frames), "x_nm": range(4)}
    )
    draws = {
        name: (
            ("chain", "draw", "row"),
            table[name].values * rng.normal(1, 0.01 * free, (1, 50, 1)),
        )
        for name in VALUES
    }
    diffusion = (("chain", "draw", "particle"), rng.normal(5, 0.3, (1, 200, n_particles)))
    groups = {
        "examples": xr.Dataset(images | {"beam": xr.DataArray(np.full(shape, 4000.0), axes)}),
        "mean_image": xr.Dataset(
            {"contrast": contrast[0], "fit": contrast[0]}, attrs={"n_frames": 9}
        ),
        "sections": xr.Dataset({"contrast": line, "fit": line / 2}),
        "posterior": xr.Dataset(draws),
        "summary": xr.Dataset(
            {"d_xy_um2_s": diffusion, "d_z_um2_s": (diffusion[0], diffusion[1][:, ::-1] - 1)},
            {"particle": range(n_particles)},
        ),
    }
    if n_frames > 5 or analysis == "ejection":
        groups |= {
            f"curves_{i}": _curves(analysis, table[particle == i]) for i in range(n_particles)
        }
    return Results(dataset, table, summary, xr.DataTree.from_dict(groups), simulated=True)


def _curves(analysis, rows):
    time_s = rows.time_s.values
    if analysis == "track":
        lags = {"lag_s": np.array([0.01, 0.02, 0.03]), "axis": ["xy", "z"]}
        msd = xr.DataArray(np.outer(lags["lag_s"], [10, 8]), lags)
        paths = xr.DataArray(
            rows.x_nm.values + np.c_[[0, 2]], {"time_s": time_s}, ("path", "time_s")
        )
        spread = xr.DataArray([0.9, 1, 1.1], {"percentile": [2.5, 50, 97.5]})
        return xr.Dataset({"x_paths_nm": paths, "msd_um2": msd, "msd_fit_um2": spread * msd})
    coords = {"percentile": [2.5, 16.5, 50, 83.5, 97.5], "curve_time_s": time_s[[0, -1]]}
    fall = xr.DataArray(np.linspace(-0.1, 0.1, 5)[:, None] + [1, 0], coords)
    spot = xr.DataArray(rows.amplitude.values[:500], {"spot_time_s": time_s[:500]})
    return xr.Dataset(
        {"amplitude_fit": 0.2 * fall, "dna_fraction_fit": fall, "central_spot_amplitude": spot}
    )


def without(results, *groups):
    return replace(results, posterior=results.posterior.drop_nodes(groups, errors="ignore"))


def no_particle(analysis="static", **keys):
    results = made_up(analysis, **keys)
    frames = results.frames.assign(
        status="no particle", sampler=None, **dict.fromkeys(VALUES, np.nan)
    )
    results = replace(results, frames=frames, summary=results.summary[:0])
    return without(results, "curves_0", "mean_image", "sections")


def no_event():
    results = without(made_up("ejection"), "curves_0")
    summary = results.summary.assign(**dict.fromkeys(Estimate._fields, np.nan))
    summary.loc[2, ["quantity", "mean"]] = "event_detected", 0
    return replace(results, summary=summary)


def drawn(name, results):
    with canvas() as figure:
        draw(figure, name, results)
    return figure


def words(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_xydata().T


def assert_nothing_is_clipped(figure):
    figure.draw_without_rendering()
    used, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert min(used.x0, used.y0, width - used.x1, height - used.y1) > -0.01


def test_names_follow_the_dataset():
    assert figure_names(made_up("sweep").dataset) == ("fit", "sweep", "sections", "pairs", "beam")
    listed = made_up(beam="uniform", positions_nm=[(1, 2)]).dataset
    assert figure_names(listed) == ("population", "fit", "quality", "pairs")


def test_the_snakefile_can_import_names_cheaply():
    code = "import sys, iscat_bayes.figures.names; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_exactly_the_named_files_are_written_even_with_no_particle(tmp_path):
    results = no_particle("track", particles="all", beam="uniform", name=r"$\oops$")
    save_figures(results, tmp_path)
    expected = {
        f"{name}.{kind}" for name in figure_names(results.dataset) for kind in ("png", "pdf")
    }
    assert {path.name for path in tmp_path.iterdir()} == expected
    assert b"/Type3" not in (tmp_path / "fit.pdf").read_bytes()
    assert Image.open(tmp_path / "fit.png").width == 1400


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("analysis", "name"),
    [(analysis, name) for analysis, names in BY_ANALYSIS.items() for name in (*names, "population")]
    + [("static", name) for name in ("fit", "pairs", "beam")],
)
def test_every_figure_is_labelled_and_unclipped(analysis, name):
    with canvas() as figure:
        draw(figure, name, made_up(analysis, n_particles=3))
        assert_nothing_is_clipped(figure)
    assert figure.get_suptitle().startswith("Simulated data")
    assert ("particle 0, the first of 3" in words(figure)) == (name not in ("population", "beam"))
    assert figure.axes[0].has_data()
    assert set(words(figure)) <= {*CHARACTERS, "\n"}, "Add them to font.py, or PDFs are slow."


@pytest.mark.parametrize("shape", [(24, 200), (120, 26)])
@pytest.mark.parametrize("name", ["fit", "beam", "population"])
def test_images_of_any_shape_fit_in(name, shape):
    with canvas() as figure:
        draw(figure, name, made_up(shape=shape))
        assert_nothing_is_clipped(figure)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("analysis", BY_ANALYSIS)
def test_scant_results_still_give_figures(analysis):
    lost = without(made_up(analysis), "curves_0", "mean_image", "sections")
    lost = replace(lost, frames=lost.frames.assign(status="poor fit"), summary=lost.summary[:0])
    for results in (lost, made_up(analysis, n_frames=1), made_up(analysis, n_frames=2, free=False)):
        for name in (*BY_ANALYSIS[analysis], "population"):
            assert drawn(name, results).axes


def test_empty_figures_say_why():
    for analysis, own in BY_ANALYSIS.items():
        empty = replace(no_particle(), dataset=made_up(analysis).dataset)
        for name in {*FIGURES, *own} - {"beam"}:
            assert "No particle was found." in words(drawn(name, empty))
    assert "No ejection was detected" in words(drawn("ejection", no_event()))
    assert "Every parameter is fixed" in words(drawn("pairs", made_up(free=False)))
    assert "Too few frames" in words(drawn("diffusion", made_up("track", n_frames=3)))


def test_measured_data_is_not_called_simulated():
    assert "Simulated" not in words(drawn("sweep", replace(made_up("sweep"), simulated=False)))


def test_fit_shows_the_residual_the_crop_and_the_particles_row():
    results = made_up()
    stored = results.posterior["examples"].sel(frame=1)  # the one of median signal
    data, _, residual, profile = drawn("fit", results).axes
    shown = residual.images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(shown, stored["contrast"] - stored["fit"])
    assert data.images[0].get_clim() == residual.images[0].get_clim()
    np.testing.assert_allclose(data.patches[0].get_bbox().bounds, (0.45, 0.15, 2, 2))
    np.testing.assert_allclose(line(profile, "Data")[1], stored["contrast"][12])
    bar = data.artists[0]
    assert (bar.size_bar.get_children()[0].get_width(), bar.txt_label.get_text()) == (0.5, "500 nm")


def test_a_faint_particle_is_shown_in_the_mean_image():
    results = made_up()
    faint = replace(results, frames=results.frames.assign(snr=4.0))
    assert "mean of 9 frames" in words(drawn("fit", faint))


def test_frames_that_were_left_out_are_not_plotted():
    results = made_up("sweep")
    results.frames.loc[3, "status"] = "poor fit"
    good = results.frames.drop(3)
    plotted = line(drawn("sweep", results).axes[0], "Fit per frame")
    np.testing.assert_allclose(plotted, good[["travel_nm", "z_nm"]].T / 1e3)


def test_stage_residuals_are_about_the_reported_line():
    figure = drawn("stage", made_up("pixel"))
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), [0.01, -0.01] * 6)
    assert "Pixel size: 80.0 nm (72.0 to 88.0)" in words(figure)


def test_population_numbers_every_particle_and_prefers_a_size():
    figure = drawn("population", made_up(n_particles=100, n_frames=2))
    assert [text.get_text() for text in figure.axes[0].texts] == [str(i) for i in range(100)]
    assert figure.axes[1].get_xlabel() == "Uncalibrated diameter (nm)"
    assert figure.axes[1].patches[0].get_data().values.sum() == 100


def test_a_long_movie_gives_small_files(tmp_path):
    with canvas() as figure:
        draw(figure, "ejection", made_up("ejection", n_frames=20_000))
        save(figure, tmp_path / "long.pdf")
    assert (tmp_path / "long.pdf").stat().st_size < 200_000


def test_a_pdf_holds_the_cameras_pixels_and_is_the_same_each_time(tmp_path):
    for name in ("one.pdf", "two.pdf"):
        with canvas() as figure:
            draw(figure, "fit", made_up(shape=(24, 32)))
            save(figure, tmp_path / name)
    content = (tmp_path / "one.pdf").read_bytes()
    assert content == (tmp_path / "two.pdf").read_bytes()
    assert len(re.findall(rb"/Width 32\s", content)) == 3


@pytest.mark.filterwarnings("error")  # as for a missing glyph
def test_a_name_may_hold_letters_outside_the_cut_font(tmp_path):
    with canvas() as figure:
        draw(figure, "stage", made_up("pixel", name="Größe-ж"))
        save(figure, tmp_path / "stage.png", tmp_path / "stage.pdf")
    fonts = re.findall(rb"/BaseFont /\w+\+(\S+)", (tmp_path / "stage.pdf").read_bytes())
    assert set(fonts) == {b"DejaVuSans"}


def test_like_particles_do_not_look_like_a_spread_of_sizes():
    results = made_up(n_particles=4, n_frames=2)
    summary = results.summary.assign(mean=80 + results.summary.particle / 100, sd=4.0)
    bars = drawn("population", replace(results, summary=summary)).axes[1].patches[0].get_data()
    assert bars.values.sum() == 4
    np.testing.assert_allclose(np.diff(bars.edges), 2)


def test_contours_hold_their_share_of_a_thin_ridge():
    draws = np.random.default_rng(0).multivariate_normal([5, 9], [[1, 0.999], [0.999, 1]], 2000)
    with canvas() as figure:
        marks.contours(ax := figure.subplots(), *draws.T)
    shares = [path.contains_points(draws).mean() for path in ax.collections[0].get_paths()]
    np.testing.assert_allclose(shares, [0.95, 0.67], atol=0.025)


def test_the_msd_scatter_holds_brownian_tracks():
    walks = np.random.default_rng(0).standard_normal((3000, 100)).cumsum(axis=1)
    lags = np.array([1, 5, 25])
    for lag, (low, high) in zip(lags, track._msd_scatter(lags, 100, 1).T, strict=True):
        ratio = np.mean((walks[:, lag:] - walks[:, :-lag]) ** 2, axis=1) / lag
        assert 0.93 < np.mean((low < ratio) & (ratio < high)) < 0.98


@pytest.mark.parametrize(
    ("estimate", "expected"),
    [
        ((5.98712, 0.6, 4.875, 7.356), ("6.0", "4.9 to 7.4")),
        ((8439.2, 300, 7862, 9029), ("8440", "7860 to 9030")),
        ((-1e-6, 6e-4, -0.00122, 0.00104), ("0.0000", "\N{MINUS SIGN}0.0012 to 0.0010")),
        ((5.6, 9e-16, 5.6, 5.6), ("5.6", "")),
    ],
)
def test_numbers_are_rounded_to_their_precision(estimate, expected):
    assert rounded(Estimate(*estimate)) == expected


def test_model_figures(tmp_path):
    model.save_model_figures(tmp_path)
    expected = {f"{name}.{kind}" for name in MODEL_FIGURES for kind in ("png", "pdf")}
    assert {path.name for path in tmp_path.iterdir()} == expected


def test_preview_marks_what_was_found_in_its_own_frame(tmp_path):
    results = made_up(n_particles=2, n_frames=3)
    images = results.posterior["examples"].to_dataset()
    found = results.frames.query("frame == 1").assign(reported=[True, False])
    with canvas() as figure:
        preview(figure, images, found)
        assert_nothing_is_clipped(figure)
    assert [(len(ax.lines), len(ax.patches)) for ax in figure.axes[1::2]] == [
        (0, 0),
        (2, 1),
        (0, 0),
    ]
    save_preview(r"$\oops$", images.isel(frame=[0]), found[:0], True, tmp_path / "preview.png")
    assert [path.name for path in tmp_path.iterdir()] == ["preview.png"]
