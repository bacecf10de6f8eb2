"""Which axis an HDF5 file's names and coordinates belong to, and which of them are times."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reading import notes, read_all
from test_movies_coordinates import COLUMNS, ROWS, netcdf, nexus
from test_movies_stated import NOISE

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

MS = {"units": "ms"}
FRAMES = np.arange(12.0)


def add(name, values, stated=MS, scale_of=None, along=None):
    with h5py.File("a.nc", "r+") as file:
        file.create_dataset(name, data=values).attrs.update(stated)
        if scale_of:
            file[name].make_scale()
            file[scale_of].dims[0].attach_scale(file[name])
        if along:
            file[name].dims[0].attach_scale(file[along])
            listed = file["movie"].attrs.get("coordinates", "")
            file["movie"].attrs["coordinates"] = f"{listed} {name}"


@pytest.mark.parametrize("own_scale", [False, True])
def test_the_time_of_another_array(own_scale):
    netcdf(names=("frame", "y", "x") if own_scale else ())
    add("power", FRAMES, {})
    add("time", 10 * FRAMES, scale_of="power")
    assert load_movie("a.nc").stamps is None


@pytest.mark.parametrize("kind", ["scale", "auxiliary", "marked", "nexus"])
def test_the_time_of_another_axis(kind):
    frames, times, path = np.stack([NOISE] * 12), 10 * FRAMES, "a.nc"
    if kind == "nexus":
        nexus("NXdata", frames, {"axes": ["time", "z", "y", "x"]}, time=times)
        path = "a.h5"
    elif kind == "scale":
        netcdf(frames, ("time", "z", "y", "x"), time=(times, MS))
    else:
        netcdf(frames, ("n", "z", "y", "x"))
        add("time" if kind == "auxiliary" else "when", times, MS | {"axis": "T"}, along="n")
    assert load_movie(path, axes="TPYX", position=0).frame_interval_ms == 10
    assert load_movie(path, axes="PTYX", position=0).stamps is None


@pytest.mark.parametrize(
    "name", ["lifetime", "delay_time", "integration_time", "DwellTime", "dead_time", "time_delay"]
)
def test_a_duration_is_no_time(name):
    netcdf(names=(name, "y", "x"), **{name: (FRAMES, MS)})
    assert load_movie("a.nc").stamps is None
    assert f"`{name}` as time" in notes("a.nc")
    add("time", 100 * FRAMES)
    assert load_movie("a.nc").frame_interval_ms == 100


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize("time", ["Time (ms)", "frame number"])
def test_names_of_several_words(time, joined):
    names = [time, "x (um)", "y [um]"]
    nexus("NXdata", NOISE.swapaxes(1, 2), {"axes": ", ".join(names) if joined else names})
    assert_array_equal(read_all("a.h5"), NOISE)


@pytest.mark.parametrize(
    "names", ["nx ny nt", "xpix ypix time", "cols rows t", "ncols nrows nframes", "NX NY n"]
)
def test_axes_named_after_their_length(names):
    netcdf(NOISE.T, names.split())
    assert_array_equal(read_all("a.nc"), NOISE)
    assert not notes("a.nc")


def test_coordinates_that_are_no_positions():
    netcdf()
    add("row_offset", np.sin(ROWS), {}, along="y")
    add("column_gain", np.cos(COLUMNS), {"units": "1"}, along="x")
    assert not notes("a.nc")


@pytest.mark.parametrize(("name", "stated"), [("x_pos", {}), ("x_sample", {"units": "um"})])
def test_coordinates_that_are_positions(name, stated):
    netcdf()
    add(name, COLUMNS**2, stated, along="x")
    assert "unevenly spaced" in notes("a.nc")


@pytest.mark.parametrize("side", ["nx", "y"])
def test_one_dimension_for_both_sides(side):
    frames = NOISE[:, :16, :16]
    with h5py.File("a.h5", "w") as file:
        array = file.create_dataset("a", data=frames.transpose(1, 2, 0))
        for axis, name in zip(array.dims, (side, side, "time"), strict=True):
            axis.label = name
    assert_array_equal(read_all("a.h5"), frames)
