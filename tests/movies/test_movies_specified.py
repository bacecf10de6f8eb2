"""What the formats' specifications allow, in files made to them."""

import json
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest
import tifffile
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms
from reading import read_all
from vendor_files import nd2

from iscat_bayes import InputError, load_movie
from iscat_bayes.movies.times_file import read_times

NOISE = np.random.default_rng(0).integers(100, 4000, (12, 40, 64), dtype=np.uint16)
TIMES_MS = 20.0 * np.array([0, 1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14])
pytestmark = pytest.mark.usefixtures("in_folder")


def test_stamps_in_the_ome_schema_of_2008():
    planes = "".join(
        f'<Plane TheZ="0" TheC="0" TheT="{n}"><PlaneTiming DeltaT="{ms / 1e3}"/></Plane>'
        for n, ms in enumerate(TIMES_MS)
    )
    text = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2008-09">'
        '<Image><Pixels DimensionOrder="XYZCT" PixelType="uint16" SizeX="64" SizeY="40" SizeZ="1" '
        f'SizeC="1" SizeT="12" TimeIncrement="0.01"><TiffData/>{planes}</Pixels></Image></OME>'
    )
    tifffile.imwrite("a.tif", NOISE, description=text, metadata=None)
    movie = load_movie("a.tif")
    assert movie.frame_interval_ms == pytest.approx(20)
    assert_allclose(movie.stamps.values, TIMES_MS)


@pytest.mark.parametrize("key", ["_FillValue", "missing_value"])
@pytest.mark.parametrize("mark", [-999.9, 1e20])
def test_a_mark_with_more_digits_than_the_pixels(key, mark):
    stored, expected = NOISE.astype("f4"), NOISE.astype("f4")
    stored[3, 4, 5], expected[3, 4, 5] = mark, np.nan
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=stored).attrs[key] = mark
    assert_array_equal(read_all("a.h5"), expected)


def test_numbered_frames_are_each_unpacked():
    with h5py.File("a.h5", "w") as file:
        for n, frame in enumerate(NOISE):
            stated = {"scale_factor": n + 1, "add_offset": -10, "element_size_um": [1, 0.07, 0.07]}
            file.create_dataset(str(n), data=frame).attrs.update(stated, _FillValue=frame[0, 0])
    expected = np.where(NOISE[:, :1, :1] == NOISE, np.nan, NOISE * np.c_[1:13][..., None] - 10)
    assert_array_equal(read_all("a.h5"), expected)
    movie = load_movie("a.h5")
    assert movie.pixel_nm == pytest.approx(70) and "scale_factor" in movie.notes[0]


def netcdf(name, times, **stated):
    with h5netcdf.File("a.nc", "w") as file:
        file.dimensions = dict(zip(("time", "y", "x"), NOISE.shape, strict=True))
        file.create_variable("a", ("time", "y", "x"), data=NOISE)
        file.create_variable(name, ("time",), data=times).attrs.update(stated)
    return load_movie("a.nc")


def test_packed_times():
    movie = netcdf("time", (10 * TIMES_MS).astype("i2"), units="ms", scale_factor=0.1, add_offset=5)
    assert_allclose(movie.stamps.values, TIMES_MS + 5)


def test_a_missing_time_is_no_stall():
    times = np.append(TIMES_MS[:-1], 9999).astype("i2")
    assert not netcdf("time", times, units="ms", missing_value=np.int16(9999)).stamps.usable


def test_a_netcdf_dimension_without_values_gives_no_times():
    assert netcdf("power", TIMES_MS).stamps is None
    assert_allclose(netcdf("time_ms", TIMES_MS).stamps.values, TIMES_MS)


@pytest.mark.parametrize("per_file", [1, 6])
def test_nanoseconds_since_1970_run_on_through_files(per_file):
    times = 1_700_000_000 * 10**9 + (1e6 * TIMES_MS).astype("i8")
    for n, start in enumerate(range(0, 12, per_file)):
        with h5py.File(f"a{n}.h5", "w") as file:
            part = slice(start, start + per_file)
            file["a"], file["time_ns"] = NOISE[part], times[part]
    stamps = load_movie("a*.h5").stamps
    assert not stamps.restarted
    assert_allclose(stamps.values, TIMES_MS, atol=1e-3)


@pytest.mark.parametrize(("dtype", "fill"), [("u2", 65535), ("i2", -32767), ("f4", 9.96921e36)])
def test_frames_that_still_hold_the_fill_value(dtype, fill):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", NOISE.shape, dtype, fillvalue=fill)[:8] = NOISE[:8]
    assert "stops early" in " ".join(load_movie("a.h5").notes)


@pytest.mark.parametrize(("name", "message"), [("b", "lacks"), ("a", "never written")])
def test_virtual_frames_that_their_source_does_not_hold(name, message):
    with h5py.File("first.h5", "w") as first, h5py.File("last.h5", "w") as last:
        first.create_dataset(name, (6, 40, 64), "u2", chunks=(1, 40, 64))[:3] = NOISE[:3]
        last["a"] = NOISE[6:]
    layout = h5py.VirtualLayout(NOISE.shape, "u2")
    layout[:6] = h5py.VirtualSource("first.h5", "a", (6, 40, 64))
    layout[6:] = h5py.VirtualSource("last.h5", "a", (6, 40, 64))
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("a", layout)
    with pytest.raises(InputError, match=message):
        load_movie("a.h5")


def test_axes_that_a_nexus_group_gives_its_signal():
    with h5py.File("a.h5", "w") as file:
        file["data/a"], file["data/b"] = NOISE.transpose(0, 2, 1), NOISE
        file["data"].attrs.update(NX_class="NXdata", signal="a", axes=["time", "x", "y"])
    assert_array_equal(read_all("a.h5", array="data/a"), NOISE)
    assert_array_equal(read_all("a.h5", array="data/b"), NOISE)


def test_an_nd2_that_lacks_a_frame():
    nd2(path := Path("a.nd2"), NOISE[..., None], TIMES_MS)
    path.write_bytes(path.read_bytes().replace(b"ImageDataSeq|4!", b"CustomData|Pad!"))
    assert_array_equal(read_all(path), np.delete(NOISE, 4, 0))
    movie = load_movie(path)
    assert_allclose(movie.stamps.values, np.delete(TIMES_MS, 4))
    assert "11 of the 12" in movie.notes[0]


@pytest.mark.parametrize("suffix", [".stk", ".lsm"])
def test_a_folder_does_not_hide_a_vendors_tiff(suffix):
    tifffile.imwrite(f"run{suffix}", NOISE)
    assert_array_equal(read_all("."), NOISE)
    tifffile.imwrite("run_thumb.tif", NOISE[0])
    assert f"run{suffix}" in load_movie(".").notes[0]


@pytest.mark.parametrize("comment", ["exposure_ms=5", "Exposure in ms: 5", "delay (us) = .5"])
def test_a_setting_in_a_comment_gives_the_times_no_unit(comment):
    np.savetxt("t.txt", TIMES_MS / 1e3, header=comment)
    assert not read_times(Path("t.txt")).in_ms


@pytest.mark.parametrize("digits", [1, 3])
def test_metamorph_counts_milliseconds_without_leading_zeros(digits):
    times_ms = 5 + 1015 * np.arange(12)
    with tifffile.TiffWriter("a.tif") as writer:
        for frame, ms in zip(NOISE, times_ms, strict=True):
            time = f"20200101 12:00:{ms // 1000:02}.{ms % 1000:0{digits}}"
            text = f'<prop id="acquisition-time-local" type="time" value="{time}"/>'
            writer.write(frame, description=text, metadata=None)
    assert_allclose(np.diff(load_movie("a.tif").stamps.values), 1015)


@pytest.mark.parametrize("dtype", ["u4", "f4"])
def test_an_nd2_of_32_bits(dtype):
    nd2(Path("a.nd2"), NOISE[..., None].astype(dtype), TIMES_MS)
    assert_array_equal(read_all("a.nd2"), NOISE)


@pytest.mark.parametrize("camera", ["cam0", "cam1"])
def test_a_tdms_whose_image_size_changes(camera):
    with TdmsWriter("a.tdms") as writer:
        for name, frames in (("cam0", NOISE), (camera, NOISE.swapaxes(1, 2))):
            stated = {"Image size": frames.shape[1], "Image size 2": frames.shape[2]}
            writer.write_segment([ChannelObject("img", name, frames.ravel(), stated)])
    if camera == "cam1":  # each camera has a size of its own
        assert_array_equal(read_all("a.tdms", array="cam0"), NOISE)
    else:
        with pytest.raises(InputError, match="`Image size` changes"):
            load_movie("a.tdms")


@pytest.mark.parametrize(
    ("affine", "oblong"),
    [("0;0.08;0;-0.073;0;0", True), ("0.06;-0.04;0;0.04;0.06;0", False), ("0;0;0;0;0;0", False)],
)
def test_the_pixel_shape_in_the_affine_map_of_micro_manager(affine, oblong):
    stated = json.dumps({"PixelSizeUm": 0.073, "PixelSizeAffine": affine})
    tifffile.imwrite("a.tif", NOISE[0], extratags=[(51123, "s", 0, stated, True)], metadata=None)
    notes = load_movie("a.tif").notes
    assert ["1.096 times as tall" in note for note in notes] == [True] * oblong


@pytest.mark.parametrize("offset", [0.0, -100.0])
def test_the_offset_of_nwb(offset):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("data", data=NOISE).attrs.update(conversion=1.0, offset=offset)
    assert_array_equal(read_all("a.h5"), NOISE)
    assert ("`offset` of" in " ".join(load_movie("a.h5").notes)) == bool(offset)


def test_a_png_with_a_colour_profile():
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(NOISE[0].astype("u1")).convert("RGB").save("a.png", icc_profile=profile)
    assert "colour profile" in " ".join(load_movie("a.png").notes)


@pytest.mark.parametrize(
    ("numbers", "shuffled"), [([2, 0, 1, 3], True), ([0, 1, 2, 3], False), ([0, 1, 0, 1], False)]
)
def test_tiff_pages_that_are_numbered_in_another_order(numbers, shuffled):
    with tifffile.TiffWriter("a.tif") as writer:
        for number, frame in zip(numbers, NOISE, strict=False):
            writer.write(frame, extratags=[(297, "H", 2, (number, 4), True)], metadata=None)
    assert_array_equal(read_all("a.tif"), NOISE[:4])
    assert ("another order" in " ".join(load_movie("a.tif").notes)) == shuffled
