"""Stamps from coarse clocks, and EXIF's zones."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image
from reading import notes
from test_times import ome, timed

pytestmark = pytest.mark.usefixtures("in_folder")

IMAGE = np.random.default_rng(0).integers(100, 4000, (16, 24), dtype=np.uint16)


def taken(ms):
    return {36867: f"2024:01:01 12:00:{int(ms) // 1000:02}", 37521: f"{int(ms) % 1000 // 10:02}"}


def pages(details):
    with tifffile.TiffWriter("a.tif") as writer:
        for own in details:
            writer.write(IMAGE, metadata=None, extratags=[(k, "s", 0, v) for k, v in own.items()])
    return "a.tif"


def pictures(details):
    for number, own in enumerate(details):
        (tags := Image.Exif())[34665] = own
        Image.fromarray(IMAGE).save(f"f{number}.png", exif=tags.tobytes())
    return "f*.png"


def hdf5(times, name="time_ms"):
    with h5py.File("a.h5", "w") as file:
        file.update({"a": [IMAGE] * len(times), name: times})
    return {"movie": "a.h5", "layout": {"axes": "TYX"}}


@pytest.mark.parametrize("save", [pages, pictures])
@pytest.mark.parametrize("step", [25, 100 / 3, 50 / 3, 4])
@pytest.mark.parametrize("stated", [False, True])
def test_exif_in_hundredths(save, step, stated):
    true = step * np.arange(60)
    keys = {"frame_interval_ms": step} if stated else {}
    times, warnings = timed(movie=save(map(taken, true)), **keys)
    assert_allclose(times, true, rtol=2e-3)
    assert not warnings


@pytest.mark.parametrize(
    ("step", "unit"), [(25, 10), (250, 100), (25, 100), (2500, 1e3), (25, 1e3)]
)
def test_any_coarse_clock(step, unit):
    true = step * np.arange(200)
    times, warnings = timed(**hdf5((true + 7) // unit * unit))
    assert_allclose(times, true, rtol=1e-3)
    assert not warnings


def test_rounded_seconds_without_a_unit_or_in_a_list():
    true = 25 * np.arange(60)
    keys = hdf5(true // 10 / 100, "t") | {"frame_interval_ms": 25}
    np.savetxt(Path("t.txt"), true // 10 / 100)
    for listed in ({}, {"frame_times": "t.txt"}):
        times, warnings = timed(**keys, **listed)
        assert_allclose(times, true)
        assert not warnings


@pytest.mark.parametrize("step", [25, 10, 20, 100])
@pytest.mark.parametrize("lost", [[100], [20, 90, 150], range(9, 200, 10)])
def test_dropped_frames_still_show(step, lost):
    stamps = np.delete(step * np.arange(201), lost) // 10 * 10
    times, warnings = timed(**hdf5(stamps), frame_interval_ms=step)
    assert_allclose(times, stamps, rtol=0.015)
    assert "dropped frames" in warnings


@pytest.mark.parametrize("save", [pages, pictures])
def test_exif_across_a_change_of_zone(save):
    winter = [{36867: f"2024:03:31 01:59:{s}", 36881: "+01:00"} for s in (57, 58, 59)]
    summer = [{36867: f"2024:03:31 03:00:0{s}", 36881: "+02:00"} for s in (0, 1, 2)]
    movie = save(own | {37521: "10"} for own in winter + summer)
    assert_allclose(timed(movie=movie, frame_interval_ms=1000)[0], 1e3 * np.arange(6))


@pytest.mark.parametrize("save", [pages, pictures])
def test_one_date_for_all_frames(save):
    assert not timed(movie=save([taken(0)] * 8), frame_interval_ms=5)[1]


def test_unused_times_may_jitter_slightly():
    for time in 5 * np.arange(200) + np.random.default_rng(0).normal(0, 0.03, 200):
        tifffile.imwrite("a.tif", IMAGE, append=True, metadata={"timestamp": time})
    assert not notes("a.tif")


def rounded(true, tick):
    return np.floor(true / tick + 0.3) * tick


WINDOWS = 15.625
CLOCKS = [(100, WINDOWS), (200, WINDOWS), (25, WINDOWS), (4, WINDOWS), (22, 4), (1.8, 1), (0.2, 1)]


@pytest.mark.parametrize(("step", "tick"), CLOCKS)
@pytest.mark.parametrize("given", ["nothing", "even", "interval"])
def test_a_tick_of_any_length(step, tick, given):
    true = step * np.arange(400)
    keys = {"even": {"frame_times": "even"}, "interval": {"frame_interval_ms": step}}.get(given, {})
    times, warnings = timed(**hdf5(rounded(true, tick)), **keys)
    assert_allclose(times, true, rtol=1e-3)
    assert not warnings


@pytest.mark.parametrize("step", [100, 96, 25, 4])
def test_ticks_that_are_rounded_again(step):
    true = step * np.arange(400)
    times, warnings = timed(**hdf5(np.floor(rounded(true, WINDOWS))))
    assert_allclose(times, true, rtol=1e-3)
    assert not warnings


def test_seconds_with_too_few_digits():
    true = 10 * np.arange(400)
    times, warnings = timed(**hdf5(np.float32(1e4 + true / 1e3), "time_s"))
    assert_allclose(times, true, rtol=1e-3)
    assert not warnings


def test_jitter_on_a_coarse_clock():
    true = 100 * np.arange(400) + np.random.default_rng(0).normal(0, 4, 400)
    times, _ = timed(**hdf5(rounded(true, WINDOWS)), frame_times="even")
    assert times[1] == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize(("step", "tick"), [(2.5, 1), (25, 10), (1.8, 1), (25, WINDOWS), (4, 10)])
def test_one_gap_on_a_coarse_clock(step, tick):
    true = np.delete(step * np.arange(400), range(200, 210))
    times, warnings = timed(**hdf5(rounded(true, tick)), frame_interval_ms=step)
    assert_allclose(times, true, atol=1.5 * tick)
    assert warnings.count("after frame") == 1
    assert "varies" not in warnings and "config" not in warnings


def test_jitter_beside_a_gap_is_no_reason_for_even_times():
    true = np.delete(10 * np.arange(400), range(200, 210))
    warnings = timed(**hdf5(true + np.random.default_rng(0).uniform(-2, 2, 390)))[1]
    assert "varies" in warnings and "frame_times: even" not in warnings


@pytest.mark.parametrize(("step", "tick"), [(1.25, 1), (12.5, 10), (20, WINDOWS)])
def test_a_coarse_clock_or_regular_losses(step, tick):
    stamps = rounded(true := step * np.arange(400), tick)
    times, warnings = timed(**hdf5(stamps))
    assert_allclose(times, true, rtol=1e-3)
    assert f"set `frame_interval_ms` to {tick:g}." in warnings
    for keys in ({"frame_interval_ms": step}, {"frame_times": "even"}):
        times, warnings = timed(**hdf5(stamps), **keys)
        assert_allclose(times, true, rtol=1e-3)
        assert not warnings
    times, warnings = timed(**hdf5(stamps), frame_interval_ms=tick)
    assert_allclose(times, stamps)
    assert "leaving gaps" in warnings and "rounding" not in warnings


@pytest.mark.parametrize("nominal", [10, 12.5])
def test_the_files_own_interval_decides(nominal):
    stamps = rounded(true := 12.5 * np.arange(100), 10)
    movie = ome("a.tif", stamps, np.array([IMAGE] * 100), TimeIncrement=nominal / 1e3)
    times, warnings = timed(movie=movie)
    assert_allclose(times, stamps if nominal == 10 else true)
    assert "leaving gaps" in warnings if nominal == 10 else not warnings


@pytest.mark.parametrize("share", [0.02, 0.1, 0.3])
def test_random_losses_are_no_coarse_clock(share):
    stamps = 10 * np.flatnonzero(np.random.default_rng(0).random(400) > share)
    times, warnings = timed(**hdf5(stamps))
    assert_allclose(times, stamps - stamps[0])
    assert "leaving gaps" in warnings and "rounding" not in warnings


def test_unused_times_that_may_show_regular_losses():
    assert "not used" in notes(hdf5(rounded(12.5 * np.arange(100), 10), "elapsed")["movie"])
