"""Micro-Manager's stacks, and NDTiff."""

import struct

import numpy as np
import pytest
import vendor_files as vendors
from numpy.testing import assert_array_equal
from reading import read_all
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie


def test_frames_that_claim_one_place_in_an_acquisition(tmp_path):
    frames, path = np.ones((8, 16, 24), np.uint16), tmp_path / "run_NDTiffStack.tif"
    index = vendors.ndtiff(path, frames, [{"time": t % 5} for t in range(8)])
    path.with_name("NDTiff.index").write_bytes(index)
    assert "3 image(s) whose time" in " ".join(load_movie(path).notes)


def test_a_stack_that_outgrew_its_plan_and_its_file(tmp_path):
    for name, times in (("r_MMStack", range(5)), ("r_MMStack_1", range(5, 12))):
        places = [(0, 0, t, 0) for t in times]
        vendors.mm_stack(tmp_path / f"{name}.ome.tif", NOISE[times], places, Frames=1)
    assert_array_equal(read_all(tmp_path / "r_MMStack.ome.tif"), NOISE)


def test_ndtiff_of_two_cameras_with_different_depths(tmp_path):
    path, places = tmp_path / "r_NDTiffStack.tif", [{"channel": c} for c in range(2)]
    index = vendors.ndtiff(path, NOISE[:2], places)
    for pixel_type in (4, 0):  # 12 bits are stored as 16 are, but 8 are not
        changed = index[:-20] + struct.pack("<I", pixel_type) + index[-16:]
        path.with_name("NDTiff.index").write_bytes(changed)
        if pixel_type:
            assert_array_equal(read_all(path, channel=1), NOISE[1:2])
    with pytest.raises(InputError, match="or types"):
        load_movie(path, channel=1)
