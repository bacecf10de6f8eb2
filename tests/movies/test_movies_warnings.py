"""Statements that deserve a warning, and harmless ones that look like them."""

import h5py
import numpy as np
import pytest
import tifffile
from nptdms import ChannelObject, RootObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all
from test_movies_coordinates import COLUMNS, ROWS, TIMES, elapsed, netcdf, nexus
from test_movies_later_pages import IMAGE, pages
from test_movies_names import folder
from test_movies_stated import NOISE

pytestmark = pytest.mark.usefixtures("in_folder")


def test_resolutions_for_print():
    pages([{"resolution": (72, 72) if i == 1 else (96, 96)} for i in range(99)], metadata=None)
    assert len(read_all("a.tif")) == 99 and not notes("a.tif")


@pytest.mark.parametrize("form", ["time_series_", "series_", "scene", "movie(1)-", "sample -"])
def test_names_of_frames(form):
    assert not notes(folder([f"{form}{n:04}" for n in range(12)]))


def test_stacks_named_as_series():
    assert "positions" in notes(folder(["series1", "series2"], [NOISE, NOISE]))


@pytest.mark.parametrize("axes", ["NYX", "FYX"])
def test_letters_that_count(axes):
    tifffile.imwrite("a.tif", NOISE, metadata={"axes": axes})
    assert not notes("a.tif")


@pytest.mark.parametrize("name", ["nframes", "Nt", "sequence", "acquisition"])
def test_labels_that_count(name):
    netcdf(names=(name, "y", "x"))
    assert not notes("a.nc")


def test_a_mark_that_no_pixel_can_hold():
    tifffile.imwrite("a.tif", NOISE.astype("u2"), extratags=[(42113, "s", 0, "-9999")])
    assert not notes("a.tif")


@pytest.mark.parametrize("dtype", ["u2", "f8"])
def test_a_channels_scale_below_a_scaled_root(dtype):
    stated = {"Image size": 40, "Image size 2": 64, "NI_Scale[0]_Scale_Type": "Linear"}
    stated |= {"NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": -9.0}
    channel = ChannelObject("img", "cam", NOISE.ravel().astype(dtype), stated)
    with TdmsWriter("a.tdms") as writer:
        writer.write_segment([RootObject({"NI_Scaling_Status": "scaled"}), channel])
    assert "NI_Scale" in notes("a.tdms")
    assert_array_equal(read_all("a.tdms"), NOISE)


def auxiliary(**fields):
    with h5py.File("a.nc", "a") as file:
        file["movie"].attrs["coordinates"] = " ".join(fields)
        for name, (dimensions, values, unit) in fields.items():
            file[name] = values
            file[name].attrs["units"] = unit
            for axis, dimension in enumerate(dimensions):
                file[name].dims[axis].attach_scale(file[dimension])


def test_a_time_coordinate_beside_a_counter():
    netcdf(names="tyx")
    auxiliary(acq=("t", TIMES, "ms since 2024-01-01"))
    assert_allclose(elapsed("a.nc"), TIMES)


def test_coordinates_with_units_of_time():
    netcdf(names="nyx", n=(TIMES, {"units": "ms"}))
    assert "uneven times in `n`" in notes("a.nc")
    netcdf(names="nyx")
    auxiliary(delay=("n", TIMES, "ms"))
    assert "uneven times in `delay`" in notes("a.nc")


@pytest.mark.parametrize("stated", [{"axes": ["n", ".", "."]}, {"n_indices": 0}])
def test_nexus_axes_with_units_of_time(stated):
    nexus("NXdata", stated=stated, n=TIMES)
    with h5py.File("a.h5", "a") as file:
        file["entry/NXdata/n"].attrs["units"] = "ms"
    assert "uneven times" in notes("a.h5")


@pytest.mark.parametrize("height", [1, 2])
@pytest.mark.parametrize("kind", ["packed", "auxiliary", "2-D"])
def test_the_shape_of_pixels_by_coordinates(kind, height):
    netcdf(names=("time", "row", "col"))
    if kind == "packed":
        netcdf(y=(2 * ROWS, {"scale_factor": height / 2}))
    elif kind == "auxiliary":
        auxiliary(x=(["col"], COLUMNS, "um"), y=(["row"], height * ROWS, "um"))
    else:
        x, y = np.meshgrid(COLUMNS, height * ROWS)
        auxiliary(x=(["row", "col"], x, "um"), y=(["row", "col"], y, "um"))
    assert "2 times as tall" in notes("a.nc") if height == 2 else not notes("a.nc")


def test_uneven_coordinates():
    netcdf(x=(COLUMNS**2 / 63, {}))
    assert "unevenly spaced" in notes("a.nc")


@pytest.mark.parametrize(
    ("name", "usual", "odd"),
    [("sequence_number", range(12), range(12, 0, -1)), ("image_key", [0] * 12, [2, 1] + [0] * 10)],
)
def test_a_detectors_list_of_images(name, usual, odd):
    nexus("NXdetector", **{name: np.array(usual, "u4")})
    assert not notes("a.h5")
    nexus("NXdetector", **{name: np.array(odd, "u4")})
    assert name in notes("a.h5")


@pytest.mark.parametrize("alpha", [128, 255])
def test_premultiplied_alpha(alpha):
    image = np.dstack([IMAGE // 2] * 3 + [np.full_like(IMAGE, alpha)])
    tifffile.imwrite("a.tif", image, photometric="rgb", extrasamples=["assocalpha"])
    assert ("premultiplied" in notes("a.tif")) == (alpha < 255)
