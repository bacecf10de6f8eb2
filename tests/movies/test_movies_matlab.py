"""MATLAB's oldest format, which has no signature."""

import struct
from pathlib import Path

import pytest
import scipy.io
from numpy.testing import assert_array_equal
from reading import read_all
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")


@pytest.mark.parametrize("dtype", ["f8", "f4", "u2"])
def test_version_4(dtype):
    scipy.io.savemat("a.mat", {"title": "dark", "image": NOISE[0].astype(dtype)}, format="4")
    assert_array_equal(read_all("a.mat"), NOISE[:1])
    Path("a.mat").write_bytes(Path("a.mat").read_bytes()[:-10])
    with pytest.raises(InputError, match="cut short"):
        load_movie("a.mat")


def test_version_4_in_the_other_byte_order():
    header = struct.pack(">5i", 1000, *NOISE[0].shape, 0, 2) + b"a\0"
    Path("a.mat").write_bytes(header + NOISE[0].astype(">f8").tobytes("F"))
    assert_array_equal(read_all("a.mat"), NOISE[:1])


@pytest.mark.parametrize("data", [bytes(500), b"\0\0\0", b"some text that is no matrix"])
def test_other_bytes_are_not_taken_for_version_4(data):
    Path("a.mat").write_bytes(data)
    with pytest.raises(InputError, match=r"is not a \.mat file"):
        load_movie("a.mat")
