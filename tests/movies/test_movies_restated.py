"""Files that state something twice, or in a second place."""

from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import vendor_files as vendors
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from reading import notes, read_all
from test_movies_toolkits import EVEN, FRAMES, hdf5, warned

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

PAUSED = EVEN + 5000 * (EVEN >= 100)
BOTH = pytest.mark.parametrize(("times", "uneven"), [(EVEN, False), (PAUSED, True)])
NOON, SIZE = datetime(2024, 3, 1, 12, tzinfo=UTC), {"Image size": 24, "Image size 2": 32}
MAT_HEADER_BYTES = 128


def test_the_last_copy_of_a_mat_variable_is_read():
    movie = FRAMES.transpose(1, 2, 0)
    scipy.io.savemat("a.mat", {"m": 2 * movie[..., :10], "time_ms": EVEN})
    scipy.io.savemat("b.mat", {"m": movie, "time_ms": PAUSED})
    with Path("a.mat").open("ab") as file:
        file.write(Path("b.mat").read_bytes()[MAT_HEADER_BYTES:])
    assert_array_equal(read_all("a.mat", axes="YXT"), FRAMES)
    assert_allclose(load_movie("a.mat", axes="YXT").stamps.values, PAUSED)
    assert "`m` 2 times" in notes("a.mat", axes="YXT")
    assert not notes("b.mat", axes="YXT")


def test_a_predictor_left_over_from_another_compression_is_questioned():
    tifffile.imwrite("a.tif", FRAMES, compression="lzw", predictor=2, metadata=None)
    with Image.open("a.tif") as image:
        image.save("b.tif", save_all=True, compression="packbits")
    assert "Predictor" in notes("b.tif") and not notes("a.tif")


@pytest.mark.parametrize(("unit", "width", "height"), [("µm", 1, 2), ("pixel", 2, 3), ("µm", 1, 1)])
def test_oblong_pixels_show_though_their_size_is_not_used(unit, width, height):
    stated = {"PhysicalSizeX": width, "PhysicalSizeY": height, "axes": "TYX"}
    stated |= {"PhysicalSizeXUnit": unit, "PhysicalSizeYUnit": unit}
    tifffile.imwrite("a.ome.tif", FRAMES, metadata=stated)
    hdf5({"a": FRAMES}, {"a": {"element_size_um": [1, height, width]}})
    for path in ("a.ome.tif", "a.h5"):
        assert ("oblong" in notes(path)) == (width != height)
        assert load_movie(path).pixel_nm is None


@BOTH
def test_a_tdms_start_offset_shows_a_pause(times, uneven):
    def stated(ms):
        return SIZE | {"wf_start_time": np.datetime64("2024-03-01"), "wf_start_offset": ms / 1e3}

    with TdmsWriter("a.tdms") as writer:
        for image, ms in zip(FRAMES, times, strict=True):
            writer.write_segment([ChannelObject("img", "cam", image.ravel(), stated(ms))])
    for n in (0, 10):
        due = {"Calibration due": np.datetime64("2025-01-01")}
        vendors.tdms(f"b{n}.tdms", FRAMES[n : n + 10], 10, stated(times[n]) | due)
    assert ("`wf_start_time`" in warned("a.tdms")) == uneven
    assert ("shows pauses" in warned("b*.tdms")) == uneven


@BOTH
@pytest.mark.parametrize("add", [PngInfo.add_text, PngInfo.add_itxt])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("spell", [format_datetime, lambda t: t.isoformat("T", "milliseconds")])
def test_a_pngs_creation_time_shows_a_pause(spell, packed, add, times, uneven):
    (tags := Image.Exif())[306] = "2024:03:01 12:00:00"  # the same in all
    for n, (image, ms) in enumerate(zip(FRAMES, times, strict=True)):
        date = spell(NOON + timedelta(milliseconds=ms))
        add(texts := PngInfo(), "Creation Time", date, zip=packed)
        add(texts, "Title", "beads")
        Image.fromarray(image).save(f"a{n}.png", pnginfo=texts, exif=tags)
    assert ("uneven times" in warned("a*.png")) == uneven


@BOTH
def test_a_tiffs_date_with_a_fraction_shows_a_pause(times, uneven):
    with tifffile.TiffWriter("a.tif") as writer:
        for image, ms in zip(FRAMES, times, strict=True):
            text = (NOON + timedelta(milliseconds=ms)).strftime("%Y:%m:%d %H:%M:%S.%f")
            writer.write(image, metadata=None, extratags=[(306, "s", 0, text, False)])
    assert ("uneven times" in warned("a.tif")) == uneven


PLOT = {"NX_class": "NXdata", "signal": "data", "axes": ["time", "y", "x"]}


@pytest.mark.parametrize("link", [h5py.SoftLink("/camera/t"), h5py.ExternalLink("t.h5", "/t")])
def test_a_nexus_factor_holds_for_a_link_to_the_times(link):
    hdf5({"t": 10 * PAUSED}, {"t": {"units": "ms"}}, "t.h5")
    arrays = {"plot/data": FRAMES, "plot/time": link, "plot/time_scaling_factor": 0.1}
    path = hdf5(arrays | {"camera/t": 10 * PAUSED}, {"plot": PLOT, "camera/t": {"units": "ms"}})
    assert_allclose(load_movie(path).stamps.values, PAUSED)


@pytest.mark.parametrize("height", [65, 130])
def test_oblong_pixels_by_nexus_factors_and_modules(height):
    arrays = {"plot/data": FRAMES, "plot/x": np.arange(32), "plot/y": np.arange(24)}
    arrays |= {"plot/x_scaling_factor": 65, "plot/y_scaling_factor": height}
    assert ("oblong" in notes(hdf5(arrays, {"plot": PLOT}))) == (height != 65)
    arrays = {"d/data": FRAMES, "d/m/fast_pixel_direction": 65, "d/m/slow_pixel_direction": height}
    assert ("oblong" in notes(hdf5(arrays, {"d": {"NX_class": "NXdetector"}}))) == (height != 65)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("state.acq.scanAngleMultiplierSlow=0.75", None),
        ("state.acq.scanAngleMultiplierSlow=1", "1.333 times as tall"),
        ("SI.hRoiManager.mroiEnable = false", None),
        ("SI.hRoiManager.mroiEnable = true", "several scan fields"),
    ],
)
def test_scanimage_fields_that_are_no_plain_image(setting, expected):
    text = f"state.acq.numberOfChannelsSave=1\rstate.acq.scanAngleMultiplierFast=1\r{setting}\r"
    with tifffile.TiffWriter("a.tif") as writer:
        for image in FRAMES:
            writer.write(image, description=text, metadata=None)
    assert expected in notes("a.tif") if expected else not notes("a.tif")


def test_a_pngs_date_of_export_hides_no_pause_in_its_exif():
    for n, (image, ms) in enumerate(zip(FRAMES, PAUSED, strict=True)):
        taken = (NOON + timedelta(milliseconds=ms)).strftime("%Y:%m:%d %H:%M:%S")
        (tags := Image.Exif())[34665] = {36867: taken}
        (texts := PngInfo()).add_text("Creation Time", format_datetime(NOON))
        Image.fromarray(image).save(f"a{n}.png", pnginfo=texts, exif=tags.tobytes())
    assert "uneven times" in warned("a*.png")


SINCE = {"units": "ms since 2024-03-01"}


@pytest.mark.parametrize("name", ["when", "../when", "/when"])
def test_a_netcdf_coordinate_in_a_group_above(name):
    stated = {"cam/a": {"coordinates": name}, "when": SINCE}
    assert_allclose(
        load_movie(hdf5({"cam/a": FRAMES, "when": PAUSED}, stated)).stamps.values, PAUSED
    )


@BOTH
def test_a_time_for_each_row_shows_a_pause(times, uneven):
    arrays = {"a": FRAMES, "when": times[:, None] + 0.01 * np.arange(24)}
    path = hdf5(arrays, {"a": {"coordinates": "when"}, "when": SINCE})
    assert ("uneven times in `when`" in notes(path, array="a")) == uneven


@pytest.mark.parametrize("height", [1, 2])
def test_netcdf_coordinates_below_their_dimensions(height):
    with h5netcdf.File("a.nc", "w") as file:
        file.dimensions = {"time": 20, "y": 24, "x": 32}
        group = file.create_group("cam")
        group.create_variable("a", ("time", "y", "x"), data=FRAMES)
    with h5py.File("a.nc", "a") as file:
        file.update({"cam/x": np.arange(32), "cam/y": height * np.arange(24)})
    assert ("oblong" in notes("a.nc")) == (height != 1)
