"""Virtual HDF5 arrays, whose sources need the checks of an array that is read directly."""

import subprocess
import sys
from pathlib import Path

import h5py
import hdf5plugin
import pytest
from numpy.testing import assert_array_equal
from reading import notes, read_all
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

FRAMES = NOISE[:12, :16, :24]
ENDLESS, GROWS = h5py.h5s.UNLIMITED, (None, 16, 24)


def save(name, frames=FRAMES, **options):
    with h5py.File(name, "w") as file:
        return h5py.VirtualSource(file.create_dataset("a", data=frames, **options))


def view(name, shape, *parts, **options):
    layout = h5py.VirtualLayout(shape, "u2", **options)
    for place, source in parts:
        layout[place] = source
    with h5py.File(name, "w") as file:
        return h5py.VirtualSource(file.create_virtual_dataset("a", layout))


def test_a_view_of_a_view():
    halves = (slice(6), save("0.h5", FRAMES[:6])), (slice(6, 12), save("1.h5", FRAMES[6:]))
    inner = view("inner.h5", FRAMES.shape, *halves)
    view("all.h5", FRAMES.shape, (..., inner))
    view("start.h5", (6, 16, 24), (..., inner[:6]))
    assert_array_equal(read_all("all.h5"), FRAMES)
    assert {file.stem for file in load_movie("all.h5").files} == {"all", "inner", "0", "1"}
    assert not notes("all.h5")
    Path("1.h5").unlink()
    with pytest.raises(InputError, match=r"1\.h5, which is missing"):
        load_movie("all.h5")
    assert_array_equal(read_all("start.h5"), FRAMES[:6])


def test_a_part_of_a_source_that_is_partly_written():
    with h5py.File("s.h5", "w") as file:
        stored = file.create_dataset("a", FRAMES.shape, "u2", chunks=(1, 16, 24))
        stored[::2] = FRAMES[::2]
        source = h5py.VirtualSource(stored)
    view("written.h5", (6, 16, 24), (..., source[::2]))
    assert_array_equal(read_all("written.h5"), FRAMES[::2])
    view("cropped.h5", (12, 16, 16), (..., source[:, :, :16]))
    with pytest.raises(InputError, match="never written"):
        load_movie("cropped.h5")


@pytest.mark.parametrize("n_first", [3, 6])
def test_endless_sources_that_take_turns(n_first):
    sources = [save(f"{i}.h5", FRAMES[i::2], maxshape=GROWS) for i in (0, 1)]
    parts = [(slice(i, ENDLESS, 2), source[:ENDLESS]) for i, source in enumerate(sources)]
    view("v.h5", FRAMES.shape, *parts, maxshape=GROWS)
    save("0.h5", FRAMES[::2][:n_first], maxshape=GROWS)
    assert "no source" in notes("v.h5") if n_first < 6 else not notes("v.h5")


def test_a_lossy_source():
    view("v.h5", FRAMES.shape, (..., save("s.h5", 1.0 * FRAMES, **hdf5plugin.Zfp(accuracy=8))))
    assert "ZFP" in notes("v.h5")


def test_a_source_whose_filter_is_not_yet_loaded():
    view("v.h5", FRAMES.shape, (..., save("s.h5", **hdf5plugin.Bitshuffle())))
    code = "import iscat_bayes; iscat_bayes.load_movie('v.h5').read([0])"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_mappings_that_overlap_hide_no_gap():
    source = save("s.h5")
    view("v.h5", FRAMES.shape, (slice(6), source[:6]), (slice(5, 11), source[6:]))
    assert "no source" in notes("v.h5")
    view("v.h5", FRAMES.shape, (slice(7), source[:7]), (slice(5, 12), source[5:]))
    assert not notes("v.h5")


def test_stamps_beside_the_sources():
    halves = (slice(6), save("0.h5", FRAMES[:6])), (slice(6, 12), save("1.h5", FRAMES[6:]))
    view("v.h5", FRAMES.shape, (..., view("inner.h5", FRAMES.shape, *halves)))
    with h5py.File("1.h5", "r+") as file:
        file["time_ms"] = range(6)
    assert "sources have times in `time_ms`" in notes("v.h5")
    with h5py.File("v.h5", "r+") as file:
        file["time_ms"] = range(12)
    assert not notes("v.h5")
