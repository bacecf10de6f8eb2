"""Defaults are filled in, and each fault gets one message that names its key and cause."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from iscat_bayes.common.errors import InputError
from iscat_bayes.config import sources
from iscat_bayes.config.load import load_config, resolve_dataset
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.sources import input_files
from iscat_bayes.movies import Layout

BASE = {
    "name": "a",
    "movie": "movie.tif",
    "analysis": "static",
    "wavelength_nm": 635,
    "medium_index": 1.33,
    "pixel_nm": 73,
}
TRACK = {"analysis": "track", "frame_interval_ms": 3, "exposure_ms": 2}
SWEEP = {"analysis": "sweep", "focus_step_nm": 45}
EJECTION = {"analysis": "ejection", "frame_interval_ms": 100}
SIMULATION = {"movie": "sim/s.tif", "n_frames": 7, "position_nm": [0, 0, 500], "amplitude": 0.1}


@pytest.fixture(autouse=True)
def movies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, shape in {"movie.tif": (20, 40, 64), "turned.tif": (5, 64, 40)}.items():
        tifffile.imwrite(name, np.ones(shape, np.uint16))


def problems(*datasets, **top):
    with pytest.raises(InputError) as error:
        load_config({"datasets": [BASE | dataset for dataset in datasets], **top})
    return [line.removeprefix("  - ") for line in str(error.value).splitlines()[1:]]


def pretend_movie(monkeypatch, **facts):
    usual = {"files": (), "n_frames": 20, "shape": (40, 64)}
    movie = SimpleNamespace(**usual | {"pixel_nm": None, "frame_interval_ms": None} | facts)
    monkeypatch.setattr(sources, "open_movie", lambda *_: movie)


@pytest.mark.parametrize(
    ("keys", "background", "beam", "subtract_px"),
    [
        ({}, "none", "gaussian", 6),
        (TRACK, "median", "gaussian", 6),
        (SWEEP, "median", "gaussian", 6),
        (EJECTION, {"frames": [18, 20]}, "gaussian", 1.5),
        (TRACK | {"content": "contrast"}, "none", "uniform", 6),
    ],
)
def test_defaults_are_resolved_and_survive_a_round_trip(keys, background, beam, subtract_px):
    dataset = resolve_dataset(BASE | keys)
    dump = dataset.model_dump(mode="json")
    assert resolve_dataset(dump) == dataset
    Path("movie.tif").unlink()
    assert Dataset.model_validate(dump) == dataset
    assert (dump["frames"], dump["background"], dump["beam"]) == ([0, 20], background, beam)
    assert dataset.filters.subtract_px == subtract_px


@pytest.mark.parametrize(
    ("keys", "key", "cause"),
    [
        ({"exposure": 2}, "exposure", "`exposure_ms`?"),
        ({"priors": {"nose": 1}}, "priors.nose", "`noise`?"),
        ({"pixel_nm": 0.073}, "pixel_nm", "0.073 µm is 73"),
        ({"pixel_nm": None}, "pixel_nm", "missing"),
        ({"wavelength_nm": None}, "wavelength_nm", "missing"),
        ({"wavelength_nm": "635 nm"}, "wavelength_nm", "number alone"),
        ({"medium_index": "1,33"}, "medium_index", "decimal point"),
        ({"temperature_k": 20}, "temperature_k", "293.15"),
        ({"viscosity_mpa_s": 0.001}, "viscosity_mpa_s", "Pa s"),
        ({"scale": True}, "scale", "from 0.5 to 2, `fit` or `{from}`"),
        ({"scale": float("nan")}, "scale", "not allowed"),
        ({"analysis": "trak"}, "analysis", "`track`"),
        ({"misalignment": {"theta_deg": 5}}, "misalignment.phi_deg", "missing"),
        (TRACK | {"exposure_ms": 4}, "exposure_ms", "longer"),
        (TRACK | {"exposure_ms": None}, "exposure_ms", "missing"),
        (TRACK | {"frame_interval_ms": None}, "frame_interval_ms", "missing"),
        (TRACK | {"frames": [0, 2]}, "frames", "at least 3"),
        (SWEEP | {"focus_step_nm": 0}, "focus_step_nm", "no sweep"),
        ({"movie": "absent.tif"}, "movie", "absent.tif"),
        ({"dark": "turned.tif"}, "dark", "64 x 40"),
        ({"background": {"movie": "turned.tif"}}, "background", "64 x 40"),
        ({"background": {"frames": [0, 21]}}, "background.frames", "past the end"),
        ({"background": "median"}, "background", "erase"),
        ({"frames": [0, 21]}, "frames", "20 frames"),
        ({"frames": [5, 2]}, "frames", "reversed"),
        ({"crop": {"rows": [0, 64], "columns": [0, 64]}}, "crop.rows", "40 rows"),
        ({"crop": {"rows": [0, 8], "columns": [0, 7]}}, "crop.columns", "7 pixels"),
        ({"content": "contrast", "beam": "gaussian"}, "beam", "raw frames"),
        ({"content": "contrast", "dark": 100}, "dark", "raw frames"),
        ({"analysis": "pixel"}, "stage_nm", "three or more"),
        ({"standard": {"uncertainty": 0.1}}, "standard", "either"),
        ({"standard": {"diameter_nm": 60}}, "particle_index", "refractive index"),
        ({"positions_nm": [[1e6, 0]]}, "positions_nm", "outside"),
        ({"priors": {"z_nm": -500}}, "priors.z_nm", "side: below"),
        ({"priors": {"noise": {"mean": 0}}}, "priors.noise", "positive"),
        ({"priors": {"x_nm": {"lower": 2, "upper": 2}}}, "priors.x_nm", "below `upper`"),
        (
            {"priors": {"phi_deg": 5}, "misalignment": {"theta_deg": 5, "phi_deg": 5}},
            "priors.phi_deg",
            "already fixes",
        ),
        ({"misalignment": {"from": "a"}}, "misalignment", "itself"),
        ({"scale": {"from": "b"}}, "scale", "no dataset"),
    ],
)
def test_one_fault_gives_one_message(keys, key, cause):
    (line,) = problems(keys)
    assert line.startswith(f"Dataset 'a', {key}: ")
    assert cause in line


def test_problems_of_every_stage_come_together():
    lines = problems(
        {"pixel_nm": 0.073, "frames": [0, 99]},
        {"name": "A", "wavelength_nm": None, "movie": "absent.tif"},
        chunk_frame=5,
    )
    assert [line.partition(":")[0] for line in lines] == [
        "Config, chunk_frame",
        "Dataset 'a', pixel_nm",
        "Dataset 'a', frames",
        "Dataset 'A', wavelength_nm",
        "Dataset 'A', movie",
        "Dataset 'A', name",
    ]


@pytest.mark.parametrize("name", ["..", "a/b", "a{b}", "Validation", "truth.csv", " ", "x" * 300])
def test_unsafe_names_are_refused(name):
    (line,) = problems({"name": name})
    assert ", name: " in line


@pytest.mark.parametrize("datasets", [None, [], "movie.tif", BASE, ["movie.tif"]])
def test_datasets_must_be_a_list_of_mappings(datasets):
    with pytest.raises(InputError, match="Config, datasets"):
        load_config({"datasets": datasets})


@pytest.mark.parametrize(
    ("quantity", "source", "allowed"),
    [
        ("amplitude", SWEEP, True),
        ("amplitude", TRACK, False),
        ("z_nm", {}, True),
        ("z_nm", SWEEP, False),
        ("phase_rad", TRACK, True),
        ("phase_rad", SWEEP, False),
        ("theta_deg", EJECTION, True),
    ],
)
def test_calibration_needs_a_source_with_one_value(quantity, source, allowed):
    datasets = [{"priors": {quantity: {"from": "b"}}}, source | {"name": "b"}]
    if allowed:
        config = load_config({"datasets": [BASE | dataset for dataset in datasets]})
        assert config.datasets[0].calibrations == {quantity: "b"}
    else:
        assert "no single value" in problems(*datasets)[0]


def test_cycles_and_unfitted_scales_are_refused():
    ring = [{"name": a, "misalignment": {"from": b}} for a, b in ("ab", "bc", "ca")]
    assert ["in turn" in line for line in problems(*ring)] == [True] * 3
    assert "scale: fit" in problems({"scale": {"from": "b"}}, {"name": "b"})[0]


def test_shared_defaults():
    defaults = {k: v for k, v in BASE.items() if k != "name"} | {"priors": {"noise": 0.1}}
    own = {"name": "b", "pixel_nm": 50, "priors": {"z_nm": 500}}
    a, b = load_config({"defaults": defaults, "datasets": [{"name": "a"}, own]}).datasets
    assert (a.pixel_nm, a.priors.noise, a.priors.z_nm) == (73, 0.1, None)
    assert (b.pixel_nm, b.priors.noise, b.priors.z_nm) == (50, 0.1, 500)
    blank = {"wavelength_nm": None}
    (line,) = problems(blank, blank | {"name": "b"}, defaults={"wavelength_nm": 0.635})
    assert line.startswith("Defaults, wavelength_nm")


def test_metadata_fill_gaps_and_yield_to_the_config(monkeypatch, caplog):
    pretend_movie(monkeypatch, pixel_nm=65.0, frame_interval_ms=5.0)
    dataset = resolve_dataset(BASE | {"pixel_nm": None})
    assert (dataset.pixel_nm, dataset.frame_interval_ms, caplog.text) == (65, 5, "")
    assert resolve_dataset(BASE).pixel_nm == 73
    assert "73 in the config but 65" in caplog.text
    assert "longer" in problems({"exposure_ms": 6})[0]
    pretend_movie(monkeypatch, pixel_nm=6500.0)
    assert "not credible" in problems({"pixel_nm": None})[0]


@pytest.mark.parametrize(
    ("facts", "keys", "cause"),
    [
        ({"shape": (2049, 64)}, {}, "2048"),
        ({"shape": (1025, 1024)}, {}, "crop is needed"),
        ({"shape": (2048, 2048)}, {"crop": {"rows": [0, 512], "columns": [0, 513]}}, "512"),
        ({"n_frames": 100_001}, {}, "100,000"),
    ],
)
def test_size_limits(monkeypatch, facts, keys, cause):
    pretend_movie(monkeypatch, **facts)
    (line,) = problems(keys)
    assert cause in line


def test_a_simulated_movie_need_not_exist():
    keys = {"movie": "./sim/s.tif", "background": {"movie": "sim/s-empty.tif"}}
    (dataset,) = load_config({"datasets": [BASE | keys], "simulations": [SIMULATION]}).datasets
    assert (dataset.movie, dataset.frames) == ("sim/s.tif", (0, 7))
    assert input_files(dataset.movie, Layout()) == ["sim/s.tif"]


def test_a_simulation_never_overwrites_a_users_movie():
    simulations = [SIMULATION | {"movie": "movie.tif"}]
    assert "overwritten" in problems({}, simulations=simulations)[0]
    load_config({"datasets": [BASE | {"movie": "turned.tif"}], "simulations": simulations})
    Path("movie-truth.csv").touch()
    load_config({"datasets": [BASE], "simulations": simulations})


def test_input_files_of_a_folder():
    Path("frames").mkdir()
    for index in (10, 2):
        tifffile.imwrite(f"frames/f{index}.tif", np.ones((8, 8), np.uint16))
    assert input_files("frames", Layout()) == ["frames/f2.tif", "frames/f10.tif"]


def test_settings_that_could_only_give_a_wrong_number_are_refused():
    sweep = {"analysis": "sweep", "focus_step_nm": 10}
    for quantity in ("z_nm", "phase_rad"):
        assert "cannot be fixed" in problems(sweep | {"priors": {quantity: 1}})[0]
    standard = {"name": "b", "standard": {"mass_kda": 900}, "method": "paper"}
    assert "another `method`" in problems({"calibration": {"from": "b"}}, standard)[0]
