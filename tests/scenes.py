"""Simulated movies for the tests, and the outside data where it is at hand."""

import os
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml

import iscat_bayes
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free import LensFree
from iscat_bayes.simulation.movie import record

SHARED = Path(
    os.environ.get("ISCAT_BAYES_DATA") or Path(__file__).parents[2] / "shared" / "data"
).resolve()
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="no outside data: set ISCAT_BAYES_DATA"
)

ANGLES = {"theta_deg": 5.6, "phi_deg": 52}
OPTICS = {"wavelength_nm": 635, "medium_index": 1.33, "pixel_nm": 73, "misalignment": ANGLES}
RAW = OPTICS | {"dark": 100, "beam": "uniform"}
PARTICLE = {"x_nm": 2300, "y_nm": 1900, "z_nm": 700, "phase_rad": 0.5, "amplitude": 0.3}


def short(value, reason):
    """A case in which the product is known to miss the test's bound."""
    return pytest.param(value, marks=pytest.mark.xfail(reason=reason, strict=True))


def contrast(shape=(56, 64), noise=0.01, seed=0, **changes):
    """One corrected frame in white noise."""
    y, x = np.indices(shape) * 73.0
    image = LensFree(635, 1.33, 73).contrast(p.vector(**PARTICLE | ANGLES | changes), x, y)
    return image + noise * np.random.default_rng(seed).standard_normal(shape)


def with_empty(folder, **keys):
    """Frames, their truth, and the settings that analyse them against an empty field."""
    frames, truth = iscat_bayes.simulate(**keys)
    path = folder / f"empty-{keys.get('seed', 0)}.tif"
    tifffile.imwrite(path, np.array(list(record(Simulation(movie="x.tif", **keys), []))))
    return frames, truth, RAW | {"background": {"movie": str(path)}}


def run_shared(folder, index=0, **changes):
    with chdir(SHARED / folder):
        keys = yaml.safe_load(Path("config.yaml").read_text())["datasets"][index] | changes
        return iscat_bayes.analyse(keys.pop("movie"), **keys)


def summary(results, particle=0):
    return results.summary[results.summary.particle == particle].set_index("quantity")


def sigmas(results, quantity, truth, particle=0):
    row = summary(results, particle).loc[quantity]
    return abs(row["mean"] - truth) / row.sd


def errors(results, truth, quantity):
    """Error and stated sd in each good frame."""
    rows = results.frames.query("status == 'ok'").merge(truth, on="frame", suffixes=("", "_true"))
    return rows[quantity] - rows[f"{quantity}_true"], rows[f"{quantity}_sd"]


def coverage(results, truth, quantity):
    error, sd = errors(results, truth, quantity)
    return np.mean(error.abs() < 1.96 * sd)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
