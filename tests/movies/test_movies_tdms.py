"""LabVIEW's TDMS files."""

import tracemalloc

import numpy as np
import pytest
import vendor_files as vendors
from nptdms import ChannelObject
from numpy.testing import assert_allclose, assert_array_equal
from reading import read_all
from samples import STALL_MS, cut
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

SIZE = {"Image size": 40.0, "Image size 2": 64.0}


@pytest.mark.parametrize(("per_segment", "pad"), [(12, 0), (1, 0), (5, 16)])
def test_tdms(tmp_path, per_segment, pad):
    def times(start, stop):
        values = np.array(STALL_MS[start:stop]) / 1e3
        return [ChannelObject("Timestamp", "cam1", values, {"unit_string": "s"})]

    stated = SIZE | {"Frame rate ( before binning )": 800.0, "Bin frame size": 4}
    stated |= {"Pixels per frame including pad": NOISE[0].size + pad} if pad else {}
    vendors.tdms(path := tmp_path / "a.tdms", NOISE, per_segment, stated, pad, times)
    (tmp_path / "a.tdms_index").write_bytes(b"of another file")
    assert_array_equal(read_all(path), NOISE)
    assert load_movie(path).nominal_interval_ms == 5
    assert_allclose(load_movie(path).stamps.values, STALL_MS)
    cut(path, 0.7)
    with pytest.raises(InputError, match="cut short"):
        load_movie(path)


def test_tdms_that_leaves_questions(tmp_path):
    def second_camera(start, stop):
        return [ChannelObject("img", "cam0", NOISE[start:stop].ravel() + 1)]

    vendors.tdms(path := tmp_path / "a.tdms", NOISE, 4, {}, others=second_camera)
    with pytest.raises(InputError, match=r"`layout.array` to one of `img/cam0`, `img/cam1`"):
        load_movie(path)
    with pytest.raises(InputError, match=r"layout\.shape"):
        load_movie(path, array="cam1")
    assert_array_equal(read_all(path, array="cam1", shape=(40, 64)), NOISE)
    assert_array_equal(read_all(path, array="img/cam0", shape=(40, 64)), NOISE + 1)


def test_tdms_in_one_chunk_is_streamed(tmp_path):
    frames = np.tile(NOISE, (200, 1, 1))
    vendors.tdms(tmp_path / "a.tdms", frames, len(frames), SIZE)
    movie = load_movie(tmp_path / "a.tdms")
    tracemalloc.start()
    image = movie.read([2001])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(image, frames[[2001]])
    assert peak < frames.nbytes / 3
