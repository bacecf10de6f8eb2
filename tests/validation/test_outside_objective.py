"""Other labs' real frames, and movies simulated through an objective independently."""

from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
import yaml
from scenes import SHARED, errors, needs_shared, rms, sigmas, summary

import iscat_bayes
from iscat_bayes.results.stored import save_results

pytestmark = [needs_shared, pytest.mark.slow]
FOLDER = SHARED / "objective"
PS50 = {"content": "contrast", "wavelength_nm": 532, "medium_index": 1.33, "pixel_nm": 46.9}
HOLOGRAM = {"wavelength_nm": 447, "medium_index": 1.34, "pixel_nm": 48}


def as_given(name):
    config = yaml.safe_load((FOLDER / "config.yaml").read_text())
    keys = config["defaults"] | next(each for each in config["datasets"] if each["name"] == name)
    if isinstance(keys["background"], dict):
        keys["background"] = {"movie": str(FOLDER / keys["background"]["movie"])}
    results = iscat_bayes.analyse(FOLDER / keys.pop("movie"), **keys)
    return results, pd.read_csv(FOLDER / name / "truth.csv")


def share_ok(results):
    return (results.frames.status == "ok").mean()


def test_bead_and_then_a_track_that_crosses_the_focus(tmp_path):
    bead, _ = as_given("bead")
    assert share_ok(bead) >= 0.97
    assert summary(bead)["mean"]["z_slope"] == pytest.approx(1, abs=0.02)
    sixths = [part.mean() for part in np.array_split(bead.frames.amplitude.to_numpy(), 6)]
    assert np.ptp(sixths) < 0.05 * np.mean(sixths)

    save_results(bead, tmp_path / "results" / "bead")
    with chdir(tmp_path):
        track, truth = as_given("crossing")
    error, sd = errors(track, truth, "above_glass_nm")
    assert share_ok(track) >= 0.97 and error.std() < 8
    assert abs(error.mean()) < min(60, 1.96 * sd.min())
    found = summary(track)
    assert found.lo95["d_z_um2_s"] < 4 < found.hi95["d_z_um2_s"]
    assert found["mean"]["amplitude"] == pytest.approx(summary(bead)["mean"]["amplitude"], rel=0.05)


def test_membrane():
    results, truth = as_given("membrane")
    assert share_ok(results) >= 0.98
    for axis in ("x_nm", "y_nm"):
        assert rms(errors(results, truth, axis)[0]) < 1.2 * rms(results.frames[f"{axis}_bound"])
    assert sigmas(results, "d_xy_um2_s", 1) < 2 and sigmas(results, "d_z_um2_s", 0) < 2
    assert np.isnan(summary(results)["mean"]["diameter_nm"])


def test_in_focus():
    results, truth = as_given("in-focus")
    means = results.summary.pivot_table("mean", "particle", "quantity")
    places = means[["x_nm", "y_nm"]].to_numpy()
    nearest = [np.hypot(truth.x_nm - x, truth.y_nm - y).argmin() for x, y in places]
    assert sorted(nearest) == list(range(8)) and share_ok(results) == 1
    factors = means.amplitude.to_numpy() / truth.amplitude[nearest].to_numpy()
    assert factors.std() < 0.07 * factors.mean()


def ps50(**keys):
    """The results, and the distance in pixels from each of their particles to each label."""
    movie = SHARED / "real" / "ps50-field.tif"
    results = iscat_bayes.analyse(movie, analysis="static", particles="all", **PS50, **keys)
    labels = pd.read_csv(SHARED / "real" / "ps50-labels.csv")[["column", "row"]].to_numpy()
    found = results.frames[["x_nm", "y_nm"]].to_numpy() / PS50["pixel_nm"]
    return results, labels, np.linalg.norm(found[:, None] - labels, axis=2)


def test_real_field_through_an_objective():
    results, labels, distances = ps50(objective={"aperture": 1.4})
    assert distances.min(axis=0).max() < 1 and len(distances) <= 12 + 3
    assert (results.frames.status[distances.argmin(axis=0)] == "ok").all()
    data, fit = (results.posterior["examples"][name].values[0] for name in ("contrast", "fit"))
    pixels = np.moveaxis(np.indices(data.shape)[::-1], 0, -1)
    nearest = np.linalg.norm(pixels[:, :, None] - labels, axis=-1).min(axis=-1)
    assert np.nanstd((data - fit)[nearest <= 14]) < 1.2 * np.nanstd((data - fit)[nearest > 30])


def test_real_field_is_listed_without_one():
    results, _, distances = ps50()
    assert (distances.min(axis=0) < 2).sum() >= 10
    assert any("near the focus" in warning for warning in results.warnings)


@pytest.mark.parametrize("scale", [1, "fit"])
def test_a_hologram_gives_its_particle_as_a_poor_fit(scale):
    movie = SHARED / "real" / "hologram.png"
    results = iscat_bayes.analyse(movie, analysis="static", scale=scale, **HOLOGRAM)
    (row,) = results.frames.itertuples()
    assert np.hypot(row.x_nm / 48 - 193.8, row.y_nm / 48 - 194.7) < 3
    assert row.status == "poor fit"  # a micrometre sphere is no point, and z is a fifth short
    assert not any("scale: fit" in text or "priors.scale" in text for text in results.warnings)
