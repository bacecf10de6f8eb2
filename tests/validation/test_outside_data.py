"""The real frame and the independently simulated movies, with their configs as given."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scenes import SHARED, coverage, errors, needs_shared, rms, run_shared, short, sigmas, summary

pytestmark = [needs_shared, pytest.mark.slow]


def practice(name, **changes):
    return run_shared(f"practice/{name}", **changes), pd.read_csv(
        SHARED / "practice" / name / "truth.csv"
    )


def reference():
    return pd.read_csv(SHARED / "real" / "ps120-reference.csv", index_col="quantity")


@pytest.mark.parametrize("sampler", ["auto", "nuts"])
def test_real_frame_gives_the_authors_posterior(sampler):
    row = run_shared("real", sampler=sampler).frames.iloc[0]
    assert row.status == "ok"
    for quantity, (mean, sd) in reference().iterrows():
        assert row[quantity] == pytest.approx(mean, abs=0.3 * sd)
        assert row[f"{quantity}_sd"] == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize("method", ["paper", "refined"])
def test_raw_real_frame_lands_on_it(method):
    row = run_shared("real", 1, method=method).frames.iloc[0]
    for quantity in ("x_nm", "y_nm", "z_nm"):
        assert row[quantity] == pytest.approx(reference()["mean"][quantity], abs=50)


@cache
def real_rings(index):
    return run_shared("real", index, method="refined", particles="all", scale="fit", crop=None)


@pytest.mark.parametrize("index", [0, 1])
def test_real_rings_are_one_particle_even_with_the_scale_unknown(index):
    assert real_rings(index).frames.x_nm.tolist() == [pytest.approx(7865, abs=50)]


@pytest.mark.parametrize("index", [0, short(1, "The raw frame, with no background, gives 0.899")])
def test_their_scale_is_the_authors(index):
    assert summary(real_rings(index))["mean"]["scale"] == pytest.approx(0.923, abs=0.02)


TILTED_X = short("x_nm", "78 %: the fitted tilt is nearly 3 sd off, and moves x in every frame")


@cache
def sweep():
    return practice("sweep-speckle")


@pytest.mark.parametrize("quantity", [TILTED_X, "y_nm", "z_nm", "amplitude"])
def test_coverage_in_the_sweep(quantity):
    assert 0.9 <= coverage(*sweep(), quantity) <= 0.99


def test_sweep_in_speckle():
    results, truth = sweep()
    paper, _ = practice("sweep-speckle", method="paper")
    shares = {q: coverage(paper, truth, q) for q in ("x_nm", "y_nm", "z_nm", "amplitude")}
    assert max(shares["z_nm"], shares["amplitude"], np.mean([*shares.values()])) < 0.8
    assert abs(errors(results, truth, "amplitude")[0].mean()) < 0.02 * 0.3
    assert sigmas(results, "z_slope", 1) < 3
    for quantity in ("z_nm", "amplitude"):
        error = rms(errors(results, truth, quantity)[0])
        assert error < 1.3 * rms(results.frames[f"{quantity}_bound"])
        assert error < rms(errors(paper, truth, quantity)[0])


def test_sharp_track():
    results, truth = practice("track-sharp")
    assert (results.frames.status == "ok").all()
    for quantity, limit_nm in (("x_nm", 12), ("y_nm", 12), ("z_nm", 6)):
        assert rms(errors(results, truth, quantity)[0]) < limit_nm
    assert errors(results, truth, "z_nm")[0].abs().max() < 60
    assert sigmas(results, "phase_rad", -0.95) < 3
    assert sigmas(results, "d_xy_um2_s", 5.4) < 3


def test_blurred_track():
    results, truth = practice("track-blurred")
    on_fringe = errors(results, truth, "z_nm")[0].abs() < 635 / 1.33 / 4
    assert on_fringe.sum() >= 0.9 * len(truth)
    assert min(coverage(results, truth, q) for q in ("x_nm", "y_nm", "z_nm")) >= 0.88
    assert sigmas(results, "d_xy_um2_s", 5.4) < 3


def test_ejection():
    results, truth = practice("ejection")
    assert summary(results)["mean"]["gain_over_central_spot"] >= 1.6
    assert 0.9 <= coverage(results, truth, "amplitude") <= 0.99
    for quantity, value in (("amplitude_empty", 0), ("half_time_s", 8.5), ("duration_s", 4)):
        assert sigmas(results, quantity, value) < 2.5


def test_crowd():
    results, truth = practice("crowd")
    means, sds = (results.summary.pivot_table(v, "particle", "quantity") for v in ("mean", "sd"))
    nearest = [
        np.hypot(truth.x_nm - x, truth.y_nm - y).argmin() for x, y in means[["x_nm", "y_nm"]].values
    ]
    assert sorted(nearest) == list(range(8))
    columns = ["x_nm", "y_nm", "z_nm", "amplitude"]
    error = means[columns] - truth.loc[nearest, columns].values
    assert np.hypot(error.x_nm, error.y_nm).max() < 15
    assert (error.amplitude / means.amplitude).abs().max() < 0.08
    shares = (error.abs() < 1.96 * sds[columns]).mean()
    assert shares.mean() >= 0.8 and shares.min() >= 0.75
