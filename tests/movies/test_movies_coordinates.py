"""What netCDF's coordinates, NeXus's fields and HDF5's image attributes say of a movie."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all
from samples import STALL_MS
from test_movies_stated import NOISE

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

TIMES = np.array(STALL_MS)
ROWS, COLUMNS = np.arange(40.0), np.arange(64.0)


def netcdf(frames=NOISE, names=("time", "y", "x"), path="a.nc", **coordinates):
    with h5py.File(path, "w") as file:
        file["movie"] = frames
        for axis, name in enumerate(names):
            file[name], stated = coordinates.get(name, (np.arange(frames.shape[axis]), {}))
            file[name].attrs.update(stated)
            file[name].make_scale(name)
            file["movie"].dims[axis].attach_scale(file[name])


def nexus(kind, frames=NOISE, stated=None, **fields):
    with h5py.File("a.h5", "w") as file:
        group = file.create_group(f"entry/{kind}")
        group.attrs.update({"NX_class": kind, "signal": "data"} | (stated or {}))
        group["data"] = frames
        for name, values in fields.items():
            group[name] = values
            group[name].attrs["units"] = "ms" if "time" in name else "um"


def elapsed(source):
    stamps = load_movie(source).stamps
    assert stamps.in_ms and stamps.usable and not stamps.restarted
    return stamps.values - stamps.values[0]


@pytest.mark.parametrize(
    ("unit", "ms"), [("days", 864e5), ("d", 864e5), ("hr", 36e5), ("msecs", 1)]
)
def test_units_of_time(unit, ms):
    netcdf(time=(TIMES / ms, {"units": f"{unit} since 2020-02-02"}))
    assert_allclose(elapsed("a.nc"), TIMES)


@pytest.mark.parametrize(
    "date",
    ["1970-01-01 00:01:00", "1970-1-1 0:1", "1970-01-01T01:01:00.0+01:00", "1969-12-31 18:01:0 -6"],
)
def test_each_file_counts_from_its_own_date(date):
    netcdf(path="f0.nc", time=(TIMES, {"units": "ms since 1970-01-01"}))
    netcdf(path="f1.nc", time=(TIMES / 864e5, {"units": f"days since {date}"}))
    assert_allclose(elapsed("."), [*TIMES, *(TIMES + 6e4)])


def test_files_of_one_frame_whose_time_is_their_date():
    for number, ms in enumerate(TIMES):
        units = f"days since 2025-03-04 10:00:00.{ms:03.0f}000"
        netcdf(NOISE[number, None], path=f"f{number}.nc", time=([0], {"units": units}))
    assert_allclose(elapsed("."), TIMES, atol=1e-3)


def test_clocks_that_start_again_from_one_date():
    for name in ("f0.nc", "f1.nc"):
        netcdf(path=name, time=(TIMES, {"units": "ms since 2000-01-01"}))
    assert load_movie(".").stamps.restarted


@pytest.mark.parametrize("first", ["ms", "ticks"])
def test_units_that_cannot_be_compared(first):
    netcdf(path="f0.nc", time=(TIMES, {"units": first}))
    netcdf(path="f1.nc", time=(TIMES + 1e3, {"units": "shakes"}))
    assert not load_movie(".").stamps.usable
    assert "cannot be compared" in notes(".")


@pytest.mark.parametrize("attached", [True, False])
@pytest.mark.parametrize(
    "stated", [{"axis": "T"}, {"standard_name": "time"}, {"units": "ms since 2020-02-02"}]
)
def test_a_time_under_any_name(stated, attached):
    netcdf(names=("when", "y", "x"), when=(TIMES, {"units": "ms"} | stated))
    if not attached:
        with h5py.File("a.nc", "r+") as file:
            del file["movie"].attrs["DIMENSION_LIST"]
            file["movie"].attrs["coordinates"] = "when"
    assert_allclose(elapsed("a.nc"), TIMES)
    assert not notes("a.nc")


def test_axes_by_their_attribute():
    marks = {"u": (COLUMNS, {"axis": "X"}), "v": (ROWS, {"axis": "Y"})}
    netcdf(NOISE.swapaxes(1, 2), ("time", "u", "v"), **marks)
    assert_array_equal(read_all("a.nc"), NOISE)


def test_few_frames_of_named_rows_and_columns():
    netcdf(NOISE[:4].swapaxes(1, 2), ("n", "x", "y"))
    assert_array_equal(read_all("a.nc"), NOISE[:4])


@pytest.mark.parametrize("axes", [{}, {"axes": ["time", ".", "."]}])
def test_axes_by_nexus_indices(axes):
    nexus("NXdata", NOISE.swapaxes(1, 2), {"x_indices": 1, "y_indices": [2]} | axes)
    assert_array_equal(read_all("a.h5"), NOISE)


@pytest.mark.parametrize("axes", [{}, {"axes": ["time", ".", "."]}])
def test_a_stage_that_moves_is_no_axis_of_the_frames(axes):
    nexus("NXdata", stated={"x_indices": 0} | axes, x=TIMES)
    assert_array_equal(read_all("a.h5"), NOISE)


@pytest.mark.parametrize("name", ["wavelength", "angle", "n", "dim_0", "record", "z", "frame_id"])
def test_an_axis_that_is_not_called_time(name):
    netcdf(names=(name, "y", "x"))
    assert ("as time" in notes("a.nc")) == (name in ("wavelength", "angle"))
    assert not notes("a.nc", axes="TYX")


@pytest.mark.parametrize("height", [65, 80])
def test_coordinates_in_different_units(height):
    netcdf(x=(0.065 * COLUMNS, {"units": "µm"}), y=(height * ROWS, {"units": "nm"}))
    assert ("oblong" in notes("a.nc")) == (height != 65)


@pytest.mark.parametrize(("step", "said"), [(1, ""), (1.3, "oblong"), (-1, "mirrored")])
def test_nexus_coordinates(step, said):
    nexus("NXdata", stated={"axes": [".", "y", "x"]}, x=COLUMNS, y=step * ROWS)
    assert said in notes("a.h5") if said else not notes("a.h5")


@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"x_pixel_size": 5.0, "y_pixel_size": 5.0, "pixel_mask": np.zeros((40, 64), "i4")}, ""),
        ({"x_pixel_size": 5.0, "y_pixel_size": 10.0}, "oblong"),
        ({"pixel_mask": np.eye(40, 64, dtype="i4")}, "pixel_mask"),
        ({"frame_time": np.full(12, 5.0)}, ""),
        ({"frame_time": np.linspace(5, 6, 12)}, "uneven durations"),
    ],
)
def test_what_a_detector_states(fields, said, linked):
    nexus("NXdetector", **fields)
    if linked:
        with h5py.File("a.h5", "r+") as file:
            file["a/data"] = file["entry/NXdetector/data"]
    assert said in notes("a.h5") if said else not notes("a.h5")
    assert load_movie("a.h5").stamps is None


def test_durations_hide_no_stamps():
    nexus("NXdetector", frame_time=np.full(12, 5.0), time=TIMES)
    assert_allclose(elapsed("a.h5"), TIMES)
    assert not notes("a.h5")


@pytest.mark.parametrize(
    ("key", "usual", "other", "said"),
    [
        ("IMAGE_COLORMODEL", "RGB", "CMY", "CMY"),
        ("IMAGE_GAMMACORRECTION", 1.0, 2.2, "gamma"),
        ("IMAGE_ASPECTRATIO", 1, 2, "oblong"),
    ],
)
def test_an_images_attributes(key, usual, other, said):
    for name, value in (("usual.h5", usual), ("other.h5", other)):
        with h5py.File(name, "w") as file:
            file.create_dataset("image", data=NOISE[0]).attrs[key] = value
    assert said in notes("other.h5") and not notes("usual.h5")
