"""Times that are not used, and show that the frames are not evenly spaced."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import vendor_files as vendors
from nptdms import ChannelObject, TdmsWriter
from reading import notes
from samples import STALL_MS
from test_movies_stated import NOISE
from test_times import ome

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

FRAMES = NOISE[:12, :16, :16]
EVEN = 5.0 * np.arange(12)
SIZE = {"Image size": 16}


def hdf5(name="a.h5", **arrays):
    with h5py.File(name, "w") as file:
        file.update({"a": FRAMES} | arrays)
    return name


def mat(times):
    scipy.io.savemat("a.mat", {"a": FRAMES.T, "t": EVEN, "cameraTimestamps": times})
    return "a.mat"


def tdms_channels(times):
    lists = [ChannelObject("img", "time_ms", EVEN), ChannelObject("img", "frame_id", times / 5)]
    vendors.tdms("a.tdms", FRAMES, 12, SIZE, others=lambda *_: lists)
    return "a.tdms"


def tdms_segments(times, stamp=float):
    with TdmsWriter("a.tdms") as writer:
        for start in range(0, 12, 3):
            stated = SIZE | {"wf_start_time": stamp(times[start])}
            pixels = FRAMES[start : start + 3].ravel()
            writer.write_segment([ChannelObject("img", "cam", pixels, stated)])
    return "a.tdms"


def pages(times, stated, name="a.tif"):
    for number, (frame, time) in enumerate(zip(FRAMES, times, strict=True)):
        tifffile.imwrite(name.format(number), frame, append=True, **stated(time))
    return name.format("*")


def listed(times):
    tifffile.imwrite("a.tif", FRAMES, metadata={"camera": {"timestamps": times.tolist()}})
    return "a.tif"


def in_json(time):
    return {"metadata": {"time_ms": time}}


def dated(time):
    return {"datetime": f"2024:05:01 14:03:{int(time / 7):02}", "metadata": None}


WRITERS = {
    "hdf5 stamps": lambda times: hdf5(time=EVEN, camera_timestamps=times),
    "hdf5 count": lambda times: hdf5(time=EVEN, frame_id=times // 5),
    "mat": mat,
    "tdms channels": tdms_channels,
    "tdms segments": tdms_segments,
    "tdms dates": lambda times: tdms_segments(
        times, lambda ms: np.datetime64("2024-05-01", "us") + np.timedelta64(int(ms), "ms")
    ),
    "json list": listed,
    "json pages": lambda times: pages(times, in_json),
    "json files": lambda times: pages(times, in_json, "f{}.tif"),
    "dated pages": lambda times: pages(times, dated),
    "dated files": lambda times: pages(times, dated, "f{}.tif"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_stall(kind):
    assert "uneven times" in notes(WRITERS[kind](np.array(STALL_MS)))


@pytest.mark.parametrize("kind", WRITERS)
def test_no_stall(kind):
    assert not notes(WRITERS[kind](EVEN))


def test_a_second_clock_may_jitter():
    assert not notes(hdf5(time=EVEN, host_timestamps=EVEN + 0.5 * np.sin(EVEN)))


def test_stamps_that_only_later_files_have():
    hdf5("part0.h5")
    hdf5("part1.h5", time_ms=STALL_MS)
    assert "part0.h5 has none" in notes("part*.h5")


@pytest.mark.parametrize(("unit", "ms"), [("cs", 10), ("d", 8.64e7)])
def test_rare_units_of_ome(unit, ms):
    planes = {"DeltaT": list(EVEN / ms), "DeltaTUnit": [unit] * 12}
    assert load_movie(ome("a.tif", EVEN, FRAMES, Plane=planes)).frame_interval_ms == pytest.approx(
        5
    )
