"""What writers state in their own ways: units, names of stamps, missing values and page order."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from nptdms import ChannelObject, RootObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, TiffImagePlugin
from reading import read_all
from scipy.io import savemat

from iscat_bayes import load_movie
from iscat_bayes.movies.times_file import read_times

NOISE = np.random.default_rng(0).integers(100, 4000, (12, 40, 64), dtype=np.uint16)
TIMES_MS = 20.0 * np.array([0, 1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14])
pytestmark = pytest.mark.usefixtures("in_folder")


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


@pytest.mark.parametrize(
    "settings",
    [
        "SI.a.channelSave = 1\nSI.a.numSlices = 6\nSI.a.framesPerSlice = 4\n.logAverageFactor = 2",
        "SI4.channelsSave = 1\n.stackNumSlices = 6\n.acqNumFrames = 6\n.acqNumAveragedFrames = 3",
        "acq.numberOfChannelsSave=1\r.numberOfZSlices=6\r.numberOfFrames=4\r.numAvgFramesSave=2",
    ],
)
def test_scanimage_saves_one_page_for_the_frames_that_it_averages(settings):
    with tifffile.TiffWriter("a.tif") as writer:
        for frame in NOISE:
            writer.write(frame, description=settings, metadata=None)
    assert_array_equal(read_all("a.tif", axes="PTYX", position=1), NOISE[2:4])


@pytest.mark.parametrize(("dialect", "key"), [("imagej", "finterval"), ("ome", "TimeIncrement")])
def test_the_interval_between_sweeps_is_not_that_between_slices(dialect, key):
    stated = {"axes": "TZYX", key: 0.4}
    tifffile.imwrite("a.tif", NOISE.reshape(2, 6, 40, 64), metadata=stated, **{dialect: True})
    assert load_movie("a.tif", axes="TPYX", position=1).frame_interval_ms == 400
    assert load_movie("a.tif", axes="PTYX", position=1).frame_interval_ms is None


@pytest.mark.parametrize("axis", ["frames=2", "slices=2", ""])
def test_an_imagej_description_on_pages_that_libtiff_has_laid_out(monkeypatch, axis):
    monkeypatch.setattr(TiffImagePlugin, "WRITE_LIBTIFF", True)
    first, second = map(Image.fromarray, NOISE[:2])
    text = f"ImageJ=1.53\nimages=2\n{axis}\n"
    first.save("a.tif", save_all=True, append_images=[second], description=text)
    assert_array_equal(read_all("a.tif"), NOISE[:2])


@pytest.mark.parametrize("key", ["_FillValue", "missing_value"])
@pytest.mark.parametrize("gain", [1, 2])
def test_values_that_netcdf_marks_as_missing(key, gain):
    stored, expected = NOISE.astype("i2"), gain * NOISE.astype(float)
    stored[3, 4, 5], expected[3, 4, 5] = -9999, np.nan
    with h5py.File("a.nc", "w") as file:
        attributes = {key: np.int16([-9999]), "scale_factor": gain}
        file.create_dataset("a", data=stored).attrs.update(attributes)
    assert_array_equal(read_all("a.nc"), expected)


@pytest.mark.parametrize(("stored", "counts"), [("i1", "u1"), (">i2", "u2")])
def test_counts_that_netcdf_marks_as_unsigned(stored, counts):
    frames = (16 * NOISE + NOISE % 16).astype(counts)
    frames[3, 4, 5] = top = np.iinfo(counts).max
    with h5py.File("a.nc", "w") as file:
        attributes = {"_Unsigned": np.bytes_("true"), "_FillValue": np.array([-1], stored)}
        file.create_dataset("a", data=frames.astype(stored)).attrs.update(attributes)
    assert load_movie("a.nc").dtype == counts
    assert_array_equal(read_all("a.nc"), np.where(frames == top, np.nan, frames))


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.tdms"])
@pytest.mark.parametrize("key", ["camera_timestamps", "NDArrayTimeStamp", "timeVector"])
def test_uneven_stamps_under_a_longer_name(name, key):
    save(name, NOISE, {key: TIMES_MS})
    assert f"uneven times in `{key}`" in " ".join(load_movie(name, axes="TYX").notes)
    save(name, NOISE, {key: np.arange(12.0), "exposure_time": TIMES_MS})
    assert not load_movie(name, axes="TYX").notes


def test_uneven_stamps_in_a_table():
    save("a.h5", NOISE, {"log": np.rec.fromarrays([np.arange(12), TIMES_MS], names="n,timestamp")})
    assert "uneven times in `log/timestamp`" in " ".join(load_movie("a.h5").notes)


@pytest.mark.parametrize("dtype", ["S", h5py.string_dtype()])
def test_stamps_as_text(dtype):
    texts = np.array([f"2024-01-01T10:00:00.{ms:03.0f}" for ms in TIMES_MS], dtype)
    save("a.h5", NOISE, {"timestamps": texts})
    stamps = load_movie("a.h5").stamps
    assert stamps.in_ms
    assert_allclose(stamps.values - stamps.values[0], TIMES_MS, atol=1e-3)
    save("a.h5", NOISE, {"timestamps": texts, "time_ms": TIMES_MS})
    assert_allclose(load_movie("a.h5").stamps.values, TIMES_MS)
    save("a.h5", NOISE, {"log/timestamps": texts})
    assert "uneven times" in " ".join(load_movie("a.h5").notes)
    save("a.h5", NOISE, {"timestamps": np.array(["noon"] * 12, dtype)})
    assert not load_movie("a.h5").stamps.usable


@pytest.mark.parametrize("suffix", ["h5", "mat", "tdms"])
def test_a_file_for_each_frame_and_its_stamp(suffix):
    for number, (frame, ms) in enumerate(zip(NOISE, TIMES_MS, strict=True)):
        save(f"f{number}.{suffix}", frame, {"time_ms": ms})
    assert_allclose(load_movie(f"f*.{suffix}").stamps.values, TIMES_MS)
    assert load_movie(f"f1.{suffix}").frame_interval_ms is None
