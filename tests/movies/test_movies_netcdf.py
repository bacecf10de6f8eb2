"""netCDF's files and its ranges of valid values."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from reading import notes, read_all
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

COUNTS = (NOISE % 1000).astype("i2")


def save(frames, name="a.nc", **attributes):
    with h5py.File(name, "w") as file:
        file.create_dataset("a", data=frames).attrs.update(attributes)


@pytest.mark.parametrize("gain", [1, 2])
@pytest.mark.parametrize(
    ("stated", "low", "high"),
    [
        ({"valid_range": np.int16([100, 900])}, 100, 900),
        ({"valid_min": np.int16(100)}, 100, 1000),
        ({"valid_max": np.int16([900])}, 0, 900),
        ({"valid_min": 0, "valid_max": 900}, 0, 900),
    ],
)
def test_values_outside_the_valid_range(stated, low, high, gain):
    save(COUNTS, scale_factor=gain, **stated)
    valid = np.clip(COUNTS, low, high) == COUNTS
    assert_array_equal(read_all("a.nc"), np.where(valid, gain * COUNTS, np.nan))
    assert "read as NaN" in notes("a.nc")


def test_a_valid_range_of_unsigned_counts():
    counts = 65 * COUNTS.astype("u2")
    save(counts.view("i2"), _Unsigned="true", valid_range=np.uint16([0, 60000]).view("i2"))
    assert_array_equal(read_all("a.nc"), np.where(counts <= 60000, counts, np.nan))


def test_a_limit_is_rounded_as_the_values_were():
    save(frames := np.float32(COUNTS / 1e4).clip(max=0.05), valid_max=0.05)
    assert_array_equal(read_all("a.nc"), frames)


def test_a_valid_range_that_excludes_nothing():
    save(NOISE.astype("u2"), valid_range=[0, 65535])
    assert not notes("a.nc")


@pytest.mark.parametrize(
    "stated",
    [
        {"valid_range": [0.0, 500.0], "scale_factor": 0.5},  # of the values, or of what is stored?
        {"valid_range": [900, 100]},
        {"valid_range": [1, 2, 3]},
        {"valid_max": "900"},
    ],
)
def test_a_valid_range_that_is_unclear(stated):
    save(COUNTS, **stated)
    assert np.isfinite(read_all("a.nc")).all()
    assert "range of valid values that is unclear" in notes("a.nc")


def test_times_outside_their_valid_range_are_missing():
    with h5py.File("a.nc", "w") as file:
        file.update({"a": COUNTS, "time_ms": [*range(11), 9999]})
        file["time_ms"].attrs["valid_max"] = 1000
    assert_array_equal(load_movie("a.nc").stamps.values, [*range(11), np.nan])


@pytest.mark.parametrize("source", [".", "*.nc"])
def test_netcdf_files_in_a_folder(source):
    save(COUNTS[:6], "part1.nc")
    save(COUNTS[6:], "part2.nc")
    assert_array_equal(read_all(source), COUNTS)


def test_classic_netcdf_is_not_called_damaged():
    with scipy.io.netcdf_file("a.nc", "w") as file:
        file.createDimension("x", 3)
    with pytest.raises(InputError, match=r"a\.nc is a classic netCDF .* netCDF-4"):
        load_movie("a.nc")
