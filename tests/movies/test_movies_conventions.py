"""What writers state in their own ways: units, names of stamps, missing values and page order."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, RootObject, TdmsWriter
from numpy.testing import assert_allclose
from scipy.io import savemat

from iscat_bayes import load_movie
from iscat_bayes.movies.times_file import read_times

NOISE = np.random.default_rng(0).integers(100, 4000, (12, 40, 64), dtype=np.uint16)
TIMES_MS = 20.0 * np.array([0, 1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14])


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_all(source, **layout):
    movie = load_movie(source, **layout)
    return movie.read(range(movie.n_frames))


def save(name, frames, others):
    if name.endswith(".mat"):
        savemat(name, {"frames": frames} | others)
    elif name.endswith(".tdms"):
        size = RootObject({"Image size": 40, "Image size 2": 64})
        arrays = {"frames": frames} | others
        with TdmsWriter(name) as writer:
            channels = (ChannelObject("run", k, np.ravel(v)) for k, v in arrays.items())
            writer.write_segment([size, *channels])
    else:
        with h5py.File(name, "w") as file:
            file.update({"frames": frames} | others)


@pytest.mark.parametrize(
    ("header", "unit_ms"),
    [
        ("MilliSeconds", 1),
        ("Time (milli-seconds)", 1),
        ("time_milli_sec", 1),
        ("TimeInMicroSeconds", 1e-3),
        ("Time [µ s]", 1e-3),
        ("timestampNanoSec", 1e-6),
        ("time of frame n (s)", 1e3),
        (r"Time ($\mu$s)", None),
        ("Time (m sec)", None),
        ("t_n_s", None),
        ("CentiSeconds", None),
        ("tenths of a second", None),
    ],
)
def test_a_prefix_that_stands_apart_from_its_unit(header, unit_ms):
    Path("t.csv").write_text(f"{header}\n10\n20\n30\n", encoding="utf-8")
    stamps = read_times(Path("t.csv"))
    assert stamps.in_ms == bool(unit_ms)
    assert_allclose(stamps.values, np.array([10, 20, 30]) * (unit_ms or 1))
