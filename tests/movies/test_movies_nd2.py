"""Nikon's ND2 files."""

import numpy as np
import pytest
import vendor_files as vendors
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all
from samples import STALL_MS, cut
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie


def test_nd2(tmp_path):
    vendors.nd2(path := tmp_path / "a.nd2", NOISE[..., None], STALL_MS)
    movie = load_movie(path)
    assert_array_equal(movie.read(range(12)), NOISE)
    assert (movie.pixel_nm, movie.frame_interval_ms, movie.notes) == (73, 5, ())
    assert_allclose(movie.stamps.values, STALL_MS)
    cut(path, 0.9)
    with pytest.raises(InputError, match="cut short"):
        load_movie(path)


def test_nd2_with_channels_and_oblong_pixels_stopped_early(tmp_path):
    channels = np.stack([NOISE // 2, NOISE], -1)
    vendors.nd2(path := tmp_path / "a.nd2", channels, STALL_MS, planned=50, dAspect=1.05)
    with pytest.raises(InputError, match=r"layout\.channel"):
        load_movie(path)
    assert_array_equal(read_all(path, channel=1), NOISE)
    assert "12 of the 50" in notes(path, channel=1) and "oblong" in notes(path, channel=1)
    assert_allclose(load_movie(path, channel=1).stamps.values, STALL_MS)
