import json
import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import yaml
from scenes import OPTICS, contrast, with_empty

import iscat_bayes
from iscat_bayes.results.stored import save_results, save_table

# Written by the release that introduced the format, from a simulated movie. Never remake it.
VERSION_1 = Path(__file__).parents[1] / "released" / "format-1"
MEASURED = ["x_nm", "y_nm", "z_nm", "phase_rad", "amplitude", "theta_deg", "phi_deg", "noise"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    frames = np.array([contrast(seed=seed) for seed in range(3)])
    keys = OPTICS | {"misalignment": "fit", "content": "contrast", "frame_interval_ms": 5}
    folder = tmp_path_factory.mktemp("results")
    save_results(iscat_bayes.analyse(frames, analysis="static", frames=[1, 3], **keys), folder)
    return folder


def test_tables_keep_the_contract(stored):
    frames, summary = pd.read_csv(stored / "frames.csv"), pd.read_csv(stored / "summary.csv")
    values = [name + ending for name in MEASURED for ending in ("", "_sd")]
    assert list(frames)[:20] == ["particle", "frame", "time_s", "status", *values]
    assert frames[["frame", "time_s"]].values.tolist() == [[1, 0.005], [2, 0.01]]
    assert list(summary) == ["particle", "quantity", "mean", "sd", "lo95", "hi95"]


def test_arviz_reads_draws_that_match_the_table(stored):
    tree, frames = az.from_netcdf(stored / "posterior.nc"), pd.read_csv(stored / "frames.csv")
    for name in MEASURED:
        table, sd = (
            az.summary(tree, var_names=[name], kind="stats", round_to="none"),
            frames[f"{name}_sd"],
        )
        assert (np.abs(table["mean"].values - frames[name]) < 0.15 * sd).all()
        np.testing.assert_allclose(table["sd"], sd, rtol=0.1)
    assert "uncalibrated_diameter_nm[0]" in az.summary(tree, kind="stats").index
    assert tree.attrs["format_version"] == 1
    assert json.loads(tree.attrs["config"])["background"] == "none"
    assert "pymc" in json.loads(tree.attrs["versions"])


def test_format_1_opens_whole():
    results = iscat_bayes.open_results(VERSION_1)
    assert results.simulated and results.dataset.analysis == "sweep"
    assert len(results.frames) == results.posterior["posterior"].sizes["row"] == 4
    assert {"posterior", "summary", "examples", "sections"} <= set(results.posterior.children)
    assert "z_slope" in set(results.summary.quantity)
    assert len(next(iter(results.checksums.values()))) == 64


EXPERIMENTS = {
    "static": ({}, {}),
    "sweep": ({"focus_step_nm": 40}, {"focus_step_nm": 40}),
    "track": ({"d_um2_s": 2}, {}),
    "ejection": ({"amplitude_curve": [(0.015, 1), (0.024, 0)]}, {}),
    "pixel": ({"drift_nm_s": (20_000, 0, 0)}, {"stage_nm": list(range(0, 840, 60))}),
}


def names(analysis, folder):
    """The columns, quantities and stored variables of a simulated experiment's results."""
    simulated, keys = EXPERIMENTS[analysis]
    timing = {"frame_interval_ms": 3, "exposure_ms": 1}
    particle = {"position_nm": (1400, 1500, 900), "amplitude": 0.3}
    frames, _, settings = with_empty(
        folder, n_frames=14, shape=(40, 44), **particle, **timing, **simulated
    )
    results = iscat_bayes.analyse(frames, analysis=analysis, **settings, **timing, **keys)
    stored = [
        f"{node.path}/{name}" for node in results.posterior.subtree for name in node.data_vars
    ]
    return {
        "columns": list(results.frames),
        "quantities": list(results.summary.quantity),
        "variables": stored,
    }


@pytest.mark.parametrize("analysis", EXPERIMENTS)
def test_released_names_are_still_written(analysis, tmp_path):
    released = yaml.safe_load((VERSION_1.parent / "names.yaml").read_text("utf-8"))[analysis]
    for kind, written in names(analysis, tmp_path).items():
        assert not set(released[kind]) - set(written)


def test_a_later_format_and_a_wrong_folder_are_named(stored, tmp_path):
    with pytest.raises(iscat_bayes.InputError, match="does not hold whole results"):
        iscat_bayes.open_results(tmp_path)
    shutil.copytree(stored, tmp_path / "later")
    with h5py.File(tmp_path / "later" / "posterior.nc", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(iscat_bayes.InputError, match="Upgrade"):
        iscat_bayes.open_results(tmp_path / "later")


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    save_table(pd.DataFrame({"dataset": ["=1+1", "a-b"], "mean": [-1.0, 2]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == ["dataset,mean", "'=1+1,-1", "a-b,2"]
