"""Files laid out as Octave, NWB, pandas, xarray and OpenCV write them."""

from datetime import datetime, timedelta
from pathlib import Path

import av
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

FRAMES = np.random.default_rng(0).integers(100, 4000, (20, 24, 32), dtype=np.uint16)
EVEN = 10.0 * np.arange(20)
PAUSED = EVEN + 500 * (EVEN >= 100)
BOTH = pytest.mark.parametrize(("times", "uneven"), [(EVEN, False), (PAUSED, True)])


def hdf5(arrays, attributes=None, name="a.h5"):
    with h5py.File(name, "w") as file:
        file.update(arrays)
        for key, stated in (attributes or {}).items():
            file[key].attrs.update(stated)
    return name


def test_octave_stores_its_axes_in_reverse():
    path = hdf5({"a/value": FRAMES.mT}, {"a": {"OCTAVE_NEW_FORMAT": 1}})
    assert "to TXY" in notes(path) and "to TXY" in notes(path, axes="YXT")
    for layout in ({"axes": "TXY"}, {"transpose": True}):
        assert_array_equal(read_all(path, **layout), FRAMES)
        assert not notes(path, **layout)


def test_nwb_has_x_before_y():
    path = hdf5({"m/data": FRAMES.mT}, {"m": {"neurodata_type": "ImageSeries"}})
    assert "calls its rows X" in notes(path)
    assert not notes(path, transpose=True) and not notes(path, axes="TYX")


@BOTH
@pytest.mark.parametrize("name", ["timestamps/data", "time_ms/value"])
def test_times_that_only_their_group_names(name, times, uneven):
    assert (f"uneven times in `{name}`" in notes(hdf5({"a": FRAMES, name: times}))) == uneven


@BOTH
def test_times_in_a_table_from_pandas(times, uneven):
    block = np.column_stack([np.sin(EVEN), times])
    rows = np.zeros(20, [("index", "i8"), ("values_block_0", "f8", 2)])
    rows["index"], rows["values_block_0"] = range(20), block
    for table in ({"log/axis1": rows["index"], "log/block0_values": block}, {"log/table": rows}):
        path = hdf5({"a": FRAMES} | table, {"log": {"pandas_type": "frame"}})
        assert ("uneven times in `log/" in notes(path, array="a")) == uneven


@pytest.mark.parametrize("unit", ["1", "frames"])
def test_a_counter_with_a_unit_yields_to_real_times(unit):
    times = np.cumsum(np.where(EVEN < 100, 10.0, 14.0))
    units = {"t": {"units": unit}, "time": {"units": "ms"}}
    with h5py.File(hdf5({"a": FRAMES, "t": np.arange(20), "time": times}, units), "a") as file:
        file["t"].make_scale()
        for name in ("a", "time"):
            file[name].dims[0].attach_scale(file["t"])
    assert_allclose(load_movie("a.h5").stamps.values, times)


@BOTH
def test_one_flaw_in_unused_times_hides_no_pause(times, uneven):
    wrapped = (1000 * times - 50_000).astype(np.int64).astype(np.uint32)
    for flawed in (wrapped, *(np.where(np.arange(20) == i, np.nan, times) for i in (0, 5, 19))):
        assert ("uneven" in notes(hdf5({"a": FRAMES, "camera_timestamps": flawed}))) == uneven


@BOTH
@pytest.mark.parametrize("count", [1, 10])
@pytest.mark.parametrize("suffix", ["h5", "mat"])
def test_unused_times_show_a_pause_between_files(suffix, count, times, uneven):
    for number, start in enumerate(range(0, 20, count)):
        frames, own = FRAMES[start : start + count], times[start : start + count]
        if suffix == "h5":
            hdf5({"a": frames, "camera_timestamps": own}, name=f"f{number}.h5")
        else:
            scipy.io.savemat(f"f{number}.mat", {"a": frames, "camera_timestamps": own})
    assert ("uneven times" in notes(f"f*.{suffix}", axes="TYX")) == uneven


def ome_files(times_ms, count, digits="milliseconds"):
    for number, start in enumerate(range(0, 20, count)):
        date = datetime(2024, 3, 1, 12) + timedelta(milliseconds=times_ms[start])
        stated = {"axes": "TYX", "AcquisitionDate": date.isoformat(timespec=digits)}
        stated["TimeIncrement"] = 0.01
        tifffile.imwrite(f"f{number}.ome.tif", FRAMES[start : start + count], metadata=stated)
    return "f*.ome.tif"


@BOTH
@pytest.mark.parametrize("count", [1, 10])
def test_the_dates_of_ome_files_show_a_pause_between_them(count, times, uneven):
    assert ("shows pauses" in notes(ome_files(times, count))) == uneven


def test_dates_in_whole_seconds_show_only_long_pauses():
    assert not notes(ome_files(EVEN + 950, 10, "seconds"))
    assert "shows pauses" in notes(ome_files(EVEN + 5000 * (EVEN >= 100), 10, "seconds"))


@pytest.mark.parametrize(("pixels", "mislabelled"), [("gray", False), ("yuv420p", True)])
def test_colour_planes_under_the_name_of_a_grey_type(pixels, mislabelled):
    with av.open("a.avi", "w") as container:
        stream = container.add_stream("rawvideo", 100, width=30, height=24, pix_fmt=pixels)
        for image in (FRAMES[:3, :, :30] >> 4).astype(np.uint8):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="gray")))
    Path("a.avi").write_bytes(Path("a.avi").read_bytes().replace(b"I420", b"Y800"))
    assert ("isColor" in notes("a.avi")) == mislabelled
