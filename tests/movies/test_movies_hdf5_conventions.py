"""What NeXus, netCDF, NWB and HDF5's rules for images say of an array."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all
from samples import STALL_MS
from test_movies_stated import NOISE

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

FRAMES = NOISE[:12, :16, :24]
BYTES = FRAMES.astype(np.uint8)


@pytest.fixture
def file():
    with h5py.File("a.h5", "w") as opened:
        yield opened


@pytest.mark.parametrize("link", ["soft", "hard", "external"])
def test_a_signal_that_lies_elsewhere(file, link):
    with h5py.File("b.h5", "w") as other:
        (other if link == "external" else file)["detector/counts"] = FRAMES.transpose(0, 2, 1)
    plot = file.create_group("plot")
    plot.attrs.update(NX_class="NXdata", signal="data", axes=["time", "x", "y"])
    links = {
        "soft": h5py.SoftLink("/detector/counts"),
        "external": h5py.ExternalLink("b.h5", "/detector/counts"),
    }
    plot["data"] = links.get(link) or file["detector/counts"]
    plot.create_dataset("time", data=STALL_MS).attrs["units"] = "ms"
    file.close()
    layout = {"array": "plot/data"} if link == "external" else {}
    assert_array_equal(read_all("a.h5", **layout), FRAMES)
    assert_allclose(load_movie("a.h5", **layout).stamps.values, STALL_MS)


@pytest.mark.parametrize("numbers", [(1, 2, 3), (3, 2, 1)])
def test_axes_that_state_their_number(file, numbers):
    file.create_dataset("data", data=FRAMES.transpose(0, 2, 1)).attrs["signal"] = 1
    for name, length, number in zip(("time", "x", "y"), (12, 24, 16), numbers, strict=True):
        file.create_dataset(name, data=np.arange(length)).attrs["axis"] = number
    file.close()
    assert_array_equal(read_all("a.h5"), FRAMES)


@pytest.mark.parametrize("name", ["offset", "data_offset", "scaling_factor", "data_scaling_factor"])
@pytest.mark.parametrize("neutral", [True, False])
def test_fields_that_pack_a_signal(file, name, neutral):
    file.attrs.update(NX_class="NXdata", signal="data")
    file.update({"data": FRAMES, name: float("factor" in name) if neutral else 40.0})
    file.close()
    assert not notes("a.h5") if neutral else f"`{name}`" in notes("a.h5")


def test_times_with_a_factor_and_a_capital_unit(file):
    file.update({"a": FRAMES, "time": STALL_MS, "time_scaling_factor": 2})
    file["time"].attrs["Units"] = "ms"
    file.close()
    assert load_movie("a.h5").frame_interval_ms == 10


@pytest.mark.parametrize(
    ("stated", "word"),
    [
        ({"conversion": 0.5}, "`conversion`"),
        ({"least_significant_digit": 1}, "lossy"),
        ({"_QuantizeBitRoundNumberOfSignificantBits": 4}, "lossy"),
        ({"DISPLAY_ORIGIN": "LL"}, "mirrored"),
        ({"conversion": 1.0, "DISPLAY_ORIGIN": "UL"}, None),
    ],
)
def test_attributes_that_are_not_applied(file, stated, word):
    file.create_dataset("a", data=1.0 * FRAMES).attrs.update(stated)
    file.close()
    assert word in notes("a.h5") if word else not notes("a.h5")


@pytest.mark.parametrize(
    ("kind", "fill"), [("u2", 65535), ("i2", -32767), ("f4", 9.969209968386869e36)]
)
@pytest.mark.parametrize("is_netcdf", [True, False])
def test_the_default_fill_value(file, kind, fill, is_netcdf):
    frames = FRAMES.astype(kind)
    frames[3, 4, 5] = fill
    file["a"] = frames
    file.attrs["_NCProperties" if is_netcdf else "writer"] = "version=2"
    file.close()
    assert np.argwhere(np.isnan(read_all("a.h5"))).tolist() == [[3, 4, 5]] * is_netcdf


@pytest.mark.parametrize(("step", "word"), [(80, "oblong"), (-73, "mirrored"), (73, None)])
def test_coordinates_of_the_pixels(file, step, word):
    file.update({"a": FRAMES, "y": step * np.arange(16), "x": 73 * np.arange(24)})
    for axis, name in ((1, "y"), (2, "x")):
        file[name].make_scale()
        file["a"].dims[axis].attach_scale(file[name])
    file.close()
    assert word in notes("a.h5") if word else not notes("a.h5")


def test_colours_in_planes(file):
    file.create_dataset("a", data=BYTES[:3]).attrs["INTERLACE_MODE"] = "INTERLACE_PLANE"
    file.close()
    assert_array_equal(read_all("a.h5", channel=1), BYTES[1:2])


@pytest.mark.parametrize("step", [1, -1])
def test_a_palette(file, step):
    file.update({"a": BYTES[0], "greys": np.arange(256)[::step, None].repeat(3, 1)})
    file["a"].attrs.update(IMAGE_SUBCLASS="IMAGE_INDEXED", PALETTE=file["greys"].ref)
    file.close()
    assert ("palette" in notes("a.h5", array="a")) == (step < 0)


def test_numbered_frames_whose_rows_are_x(file):
    for number, frame in enumerate(FRAMES):
        file.create_dataset(str(number), data=frame).attrs["DIMENSION_LABELS"] = ["x", "y"]
    file.close()
    assert "rows X" in notes("a.h5")


def test_frames_that_were_skipped(file):
    frames = file.create_dataset("a", FRAMES.shape, "u2")
    frames[:4], frames[6:] = FRAMES[:4], FRAMES[6:]
    file.close()
    assert "zeros in frame 4" in notes("a.h5")


def test_a_colour_picture_from_matlab():
    scipy.io.savemat("a.mat", {"a": BYTES[:3, :, :16].T})
    assert "colours" in notes("a.mat")
    assert not notes("a.mat", axes="YXT")
