"""Times that a file records are used, or else a warning says that they are not."""

from fractions import Fraction

import av
import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reading import notes
from test_movies_axis_ties import FRAMES, add
from test_movies_coordinates import netcdf, nexus
from test_movies_rounded_times import IMAGE, hdf5, rounded
from test_times import ome, timed

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

PAUSED = 10 * FRAMES + 500 * (FRAMES > 5)


def stamps_of(steps):
    return np.append(0.0, np.cumsum(steps))


def test_times_on_a_dimension_of_their_own():
    netcdf(names=("frame", "y", "x"))
    with h5py.File("a.nc", "r+") as file:
        file.create_dataset("time_ms", data=PAUSED).make_scale()
    assert_allclose(timed(movie="a.nc")[0], PAUSED)


def test_a_lone_frame_shares_its_time_with_other_arrays():
    for number, time in enumerate(PAUSED):
        with h5py.File(f"f{number}.h5", "w") as file:
            file.update({"image": IMAGE, "time_ms": [time], "power": [1.0]})
            file["time_ms"].make_scale()
            file["power"].dims[0].attach_scale(file["time_ms"])
    assert_allclose(timed(movie="f*.h5", frame_interval_ms=10)[0], PAUSED)


def test_even_times_of_another_array_give_a_warning():
    netcdf()
    add("power", FRAMES, {})
    add("time_ms", 10 * FRAMES, scale_of="power")
    with h5py.File("a.nc", "r+") as file:
        file["other"] = file["movie"][()]
    assert "another axis or array in `time_ms`" in notes("a.nc", array="other")


@pytest.mark.parametrize(("short", "long", "noise"), [(10, 15, 0), (10, 15, 0.01), (2, 3, 0)])
def test_rare_regular_stalls(short, long, noise):
    stamps = stamps_of(([short] * 99 + [long]) * 10)
    stamps[1:] += np.random.default_rng(0).normal(0, noise, 1000)
    assert_allclose(timed(**hdf5(stamps), frame_interval_ms=short)[0], stamps)
    assert "stalled" in timed(**hdf5(stamps))[1]


@pytest.mark.parametrize(
    "steps",
    [
        [10, 10, 10, 20] * 40,
        [10, 20, 20] * 40,
        ([10] * 199 + [20]) * 5,
        np.where(np.random.default_rng(0).random(300) < 0.55, 20, 10),
    ],
)
def test_a_stated_tick_is_the_interval(steps):
    times, warnings = timed(**hdf5(stamps := stamps_of(steps)), frame_interval_ms=10)
    assert_allclose(times, stamps)
    assert "leaving gaps" in warnings and "in the config" not in warnings
    assert "not used" not in warnings


@pytest.mark.parametrize("name", ["camera_timestamps", "camera_time_ms"])
def test_regular_drops_beside_nominal_stamps(name):
    stamps = stamps_of(([10] * 24 + [20]) * 4)
    with h5py.File(hdf5(10.0 * np.arange(len(stamps)))["movie"], "r+") as file:
        file[name] = stamps
    assert f"`{name}`, which are not used" in notes("a.h5", axes="TYX")


@pytest.mark.parametrize("name", ["exp_time_s", "live_time", "exposure_start_time"])
def test_stamps_under_the_name_of_a_duration(name):
    assert "not used" in notes(hdf5(PAUSED, name)["movie"], axes="TYX")
    assert not notes(hdf5(1.0 + (FRAMES > 5), name)["movie"], axes="TYX")


@pytest.mark.parametrize("name", ["a.avi", "a.mov"])
@pytest.mark.parametrize("interval", [None, 1])
def test_a_video_that_drops_frames_regularly(name, interval):
    ticks = np.array([tick for tick in range(104) if tick % 25 != 24])
    with av.open(name, "w") as container:
        stream = container.add_stream("png", 200, width=24, height=16, pix_fmt="gray")
        for tick in ticks.tolist():
            frame = av.VideoFrame.from_ndarray((IMAGE >> 4).astype("u1"), format="gray")
            frame.pts, frame.time_base = tick, Fraction(1, 200)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    times, warnings = timed(movie=name, frame_interval_ms=interval)
    assert_allclose(times, (interval or 5) * ticks)
    assert "leaving gaps" in warnings


def test_matlab_text_is_no_time():
    with h5py.File(
        hdf5(np.array([list(b"202401011230")], "u2").T, "timestamp")["movie"], "r+"
    ) as f:
        f["timestamp"].attrs["MATLAB_class"] = np.bytes_("char")
    assert load_movie("a.h5", axes="TYX").stamps is None


@pytest.mark.parametrize(("nominal", "step", "tick"), [(5, 5.9, 1), (20, 20.7, 1), (50, 58, 10)])
@pytest.mark.parametrize("keys", [{}, {"frame_times": "even"}])
def test_a_camera_that_is_steadily_slower_than_asked(nominal, step, tick, keys):
    stamps = rounded(true := step * np.arange(200), tick)
    movie = ome("a.tif", stamps, np.array([IMAGE] * 200), TimeIncrement=nominal / 1e3)
    times, warnings = timed(movie=movie, **keys)
    assert_allclose(times, true, rtol=1e-3)
    assert f"states a frame interval of {nominal} ms" in warnings


@pytest.mark.parametrize("per_kept", [1.3, 1.7])
@pytest.mark.parametrize("unit_ms", [1e3, 1e-6])
def test_regular_drops_in_stamps_without_a_unit(per_kept, unit_ms):
    true = 4 * np.floor(per_kept * np.arange(200))
    times, warnings = timed(**hdf5(true / unit_ms, "t"), frame_interval_ms=4)
    assert_allclose(times, true)
    assert "leaving gaps" in warnings
    assert "not used" in notes(hdf5(true, "camera_time_ms")["movie"], axes="TYX")


@pytest.mark.parametrize(("first", "later"), [(10, 12), (10, 11), (4, 5), (10, 15)])
def test_a_change_of_rate_is_no_coarse_clock(first, later):
    true = stamps_of([first] * 140 + [later] * 59)
    assert_allclose(timed(**hdf5(true / 1e3, "t"), frame_interval_ms=first)[0], true)


@pytest.mark.parametrize(("step", "tick"), [(20, 10), (30, 10), (2, 1), (31.25, 15.625)])
@pytest.mark.parametrize("stated", [False, True])
def test_jitter_about_a_whole_number_of_ticks(step, tick, stated):
    true = step * np.arange(400)
    jitter = np.random.default_rng(3).normal(0.55, 0.1, 400) * tick
    keys = {"frame_interval_ms": step} if stated else {}
    times, warnings = timed(**hdf5(rounded(true + jitter, tick)), **keys)
    assert_allclose(times, true, rtol=1e-3)
    assert not warnings


def test_columns_of_times_beside_a_count():
    with h5py.File(hdf5(FRAMES, "time")["movie"], "r+") as file:
        file["camera_timestamps"] = np.c_[PAUSED, PAUSED + 1]
    assert "several columns" in notes("a.h5", axes="TYX")


@pytest.mark.parametrize("name", ["tvec", "t_frame", "seconds", "exp_time"])
def test_a_pause_in_coarse_times_of_a_homely_name(name):
    assert "not used" in notes(hdf5(rounded(PAUSED, 15), name)["movie"], axes="TYX")


@pytest.mark.parametrize("rate_hz", [60, 80, 120, 150])
def test_whole_milliseconds_without_a_unit(rate_hz):
    true = 1e3 / rate_hz * np.arange(300)
    times, warnings = timed(**hdf5(rounded(true, 1), "t"), frame_interval_ms=1e3 / rate_hz)
    assert_allclose(times, true)
    assert not warnings
    assert not notes(hdf5(rounded(true, 1), "tvec")["movie"], axes="TYX")


@pytest.mark.parametrize("steps", [[10] * 9 + [15], [10, 10, 10, 15], [30, 45]])
@pytest.mark.parametrize("name", ["t", "time_s"])
def test_frequent_regular_stalls(steps, name):
    true = stamps_of(steps * 40)
    assert_allclose(timed(**hdf5(true / 1e3, name), frame_interval_ms=steps[0])[0], true)


@pytest.mark.parametrize("unit_ms", [1e3, 1, 1e-6])
def test_stamps_without_a_unit_question_the_interval(unit_ms):
    keys = hdf5(7 * np.arange(50) / unit_ms, "t")
    assert "suggest 7 ms a frame" in timed(**keys, frame_interval_ms=5)[1]
    assert not timed(**keys, frame_interval_ms=7)[1]
    assert not timed(**hdf5(np.arange(50), "t"), frame_interval_ms=2)[1]


def test_times_with_a_unit_overrule_a_count():
    netcdf()
    add("timestamp", 7.0 * FRAMES)
    assert_allclose(timed(movie="a.nc")[0], 7 * FRAMES)


def test_a_clock_slower_than_the_frames_overrules_the_nominal_interval():
    stamps = rounded(12 * np.arange(400), 1e3)
    movie = ome("a.tif", stamps, np.array([IMAGE] * 400), TimeIncrement=0.01)
    times, warnings = timed(movie=movie)
    assert times[1] == pytest.approx(12, rel=0.01)
    assert "states a frame interval of 10 ms" in warnings


def test_stamps_that_are_now_and_then_late_are_no_coarse_clock():
    for rng in map(np.random.default_rng, range(20)):
        stamps = 10 * np.arange(500) + (rng.random(500) < 0.1) * rng.uniform(0, 2, 500)
        assert not timed(**hdf5(stamps))[1]


def test_the_movies_interval_settles_regular_drops_in_a_list():
    true = stamps_of([5, 5, 5, 10] * 10)
    np.savetxt("t.csv", true, header="time_ms")
    movie = ome("a.tif", 5 * np.arange(41), np.array([IMAGE] * 41))
    times, warnings = timed(movie=movie, frame_times="t.csv")
    assert_allclose(times, true)
    assert "leaving gaps" in warnings and "frame_interval_ms" not in warnings


def test_a_detectors_durations_do_not_overrule_a_count():
    nexus("NXdetector", frame_time=10.0 + FRAMES)
    with h5py.File("a.h5", "r+") as file:
        file["entry/NXdetector/t"] = FRAMES
    assert not load_movie("a.h5").stamps.in_ms


def test_another_groups_times_do_not_overrule_a_count():
    with h5py.File("a.h5", "w") as file:
        file.update({f"run/{n}": IMAGE for n in range(len(FRAMES))})
        file.update({"run/t": FRAMES, "time_ms": 7 * FRAMES})
    assert not load_movie("a.h5", array="run").stamps.in_ms
