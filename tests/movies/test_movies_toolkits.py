"""Files laid out as toolkits such as Octave, pandas, OpenCV and pymmcore-plus write them."""

import pickle
from datetime import datetime, timedelta
from pathlib import Path

import av
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import vendor_files as vendors
from nptdms import ChannelObject
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reading import notes, read_all
from test_times import timed

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

FRAMES = np.random.default_rng(0).integers(100, 4000, (20, 24, 32), dtype=np.uint16)
EVEN = 10.0 * np.arange(20)
PAUSED = EVEN + 500 * (EVEN >= 100)
BOTH = pytest.mark.parametrize(("times", "uneven"), [(EVEN, False), (PAUSED, True)])


def hdf5(arrays, attributes=None, name="a.h5"):
    with h5py.File(name, "w") as file:
        file.update(arrays)
        for key, stated in (attributes or {}).items():
            file[key].attrs.update(stated)
    return name


def test_octave_stores_its_axes_in_reverse():
    path = hdf5({"a/value": FRAMES.mT}, {"a": {"OCTAVE_NEW_FORMAT": 1}})
    assert "to TXY" in notes(path) and "to TXY" in notes(path, axes="YXT")
    for layout in ({"axes": "TXY"}, {"transpose": True}):
        assert_array_equal(read_all(path, **layout), FRAMES)
        assert not notes(path, **layout)


def test_nwb_has_x_before_y():
    path = hdf5({"m/data": FRAMES.mT}, {"m": {"neurodata_type": "ImageSeries"}})
    assert "calls its rows X" in notes(path)
    assert not notes(path, transpose=True) and not notes(path, axes="TYX")


@BOTH
@pytest.mark.parametrize("name", ["timestamps/data", "time_ms/value"])
def test_times_that_only_their_group_names(name, times, uneven):
    assert (f"uneven times in `{name}`" in notes(hdf5({"a": FRAMES, name: times}))) == uneven


@BOTH
def test_times_in_a_table_from_pandas(times, uneven):
    block = np.column_stack([EVEN**2, times])  # z rises unevenly too, but is no time
    rows = np.zeros(20, [("index", "i8"), ("values_block_0", "f8", 2)])
    rows["index"], rows["values_block_0"] = range(20), block
    fixed = {"log/block0_values": block, "log/block0_items": np.array([b"z_nm", b"time_ms"])}
    names = {"values_block_0_kind": np.bytes_(pickle.dumps(["z_nm", "time_ms"], protocol=0))}
    for table, stated in ((fixed, {}), ({"log/table": rows}, {"log/table": names})):
        path = hdf5({"a": FRAMES} | table, {"log": {"pandas_type": "frame"}} | stated)
        assert ("uneven times in `log/time_ms`" in notes(path, array="a")) == uneven
        assert "z_nm" not in notes(path, array="a")
    series = np.rec.fromarrays([range(20), times], names="index,values")
    path = hdf5({"a": FRAMES, "times/table": series}, {"times": {"pandas_type": "series_table"}})
    assert ("uneven times in `times/values`" in notes(path)) == uneven
    path = hdf5({"a": FRAMES, "log/axis1": times}, {"log": {"pandas_type": "frame"}})
    assert ("uneven times in `log/index`" in notes(path)) == uneven


def test_arrays_that_cannot_be_read_leave_the_movie_readable():
    with h5py.File(hdf5({"a": FRAMES}), "a") as file:
        (odd := h5py.h5t.STD_I32LE.copy()).set_size(3)
        h5py.h5d.create(file.id, b"setting", odd, h5py.h5s.create(h5py.h5s.SCALAR))
        unknown = {"compression": 32999, "allow_unknown_filter": True, "chunks": (20,)}
        times = file.create_dataset("log/camera_timestamps", (20,), float, **unknown)
        times.id.write_direct_chunk((0,), b"packed")
    assert_array_equal(read_all("a.h5"), FRAMES)


def test_a_duration_that_flickers_is_no_clock():
    assert not notes(hdf5({"a": FRAMES, "readout_time_ms": 4 + (np.arange(20) % 9 == 4)}))


@pytest.mark.parametrize("unit", ["1", "frames"])
def test_a_counter_with_a_unit_yields_to_real_times(unit):
    times = np.cumsum(np.where(EVEN < 100, 10.0, 14.0))
    units = {"t": {"units": unit}, "time": {"units": "ms"}}
    with h5py.File(hdf5({"a": FRAMES, "t": np.arange(20), "time": times}, units), "a") as file:
        file["t"].make_scale()
        for name in ("a", "time"):
            file[name].dims[0].attach_scale(file["t"])
    assert_allclose(load_movie("a.h5").stamps.values, times)


@BOTH
def test_one_flaw_in_unused_times_hides_no_pause(times, uneven):
    wrapped = (1000 * times - 50_000).astype(np.int64).astype(np.uint32)
    for flawed in (wrapped, *(np.where(np.arange(20) == i, np.nan, times) for i in (0, 5, 19))):
        assert ("uneven" in notes(hdf5({"a": FRAMES, "camera_timestamps": flawed}))) == uneven


@BOTH
@pytest.mark.parametrize("count", [1, 10])
@pytest.mark.parametrize("suffix", ["h5", "mat"])
def test_unused_times_show_a_pause_between_files(suffix, count, times, uneven):
    for number, start in enumerate(range(0, 20, count)):
        frames, own = FRAMES[start : start + count], times[start : start + count]
        if suffix == "h5":
            hdf5({"a": frames, "camera_timestamps": own}, name=f"f{number}.h5")
        else:
            scipy.io.savemat(f"f{number}.mat", {"a": frames, "camera_timestamps": own})
    assert ("uneven times" in notes(f"f*.{suffix}", axes="TYX")) == uneven


def ome_files(times_ms, count, digits="milliseconds", **more):
    for number, start in enumerate(range(0, 20, count)):
        date = datetime(2024, 3, 1, 12) + timedelta(milliseconds=times_ms[start])
        stated = {"axes": "TYX", "AcquisitionDate": date.isoformat(timespec=digits)}
        tifffile.imwrite(
            f"f{number}.ome.tif", FRAMES[start : start + count], metadata=stated | more
        )
    return "f*.ome.tif"


def warned(movie, **keys):
    return timed(movie=movie, **{"frame_interval_ms": 10} | keys)[1]


@BOTH
@pytest.mark.parametrize("count", [1, 10])
def test_the_dates_of_ome_files_show_a_pause_between_them(count, times, uneven):
    assert ("shows pauses" in warned(ome_files(times, count))) == uneven
    stated = ome_files(times, count, TimeIncrement=0.01)
    assert ("shows pauses" in warned(stated, frame_interval_ms=None)) == uneven


def test_dates_in_whole_seconds_show_only_long_pauses():
    assert not warned(ome_files(EVEN + 950, 10, "seconds"))
    assert "shows pauses" in warned(ome_files(EVEN + 5000 * (EVEN >= 100), 10, "seconds"))


@pytest.mark.parametrize(("pixels", "mislabelled"), [("gray", False), ("yuv420p", True)])
def test_colour_planes_under_the_name_of_a_grey_type(pixels, mislabelled):
    with av.open("a.avi", "w") as container:
        stream = container.add_stream("rawvideo", 100, width=30, height=24, pix_fmt=pixels)
        for image in (FRAMES[:3, :, :30] >> 4).astype(np.uint8):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, format="gray")))
    Path("a.avi").write_bytes(Path("a.avi").read_bytes().replace(b"I420", b"Y800"))
    assert ("isColor" in notes("a.avi")) == mislabelled


@BOTH
def test_tdms_files_show_a_pause_between_them(times, uneven):
    size = {"Image size": 24, "Image size 2": 32}
    for n, (frames, own) in enumerate(zip(np.split(FRAMES, 2), np.split(times, 2), strict=True)):
        listed = [ChannelObject("img", "camera_timestamps", own)]
        vendors.tdms(f"listed{n}.tdms", frames, 10, size, others=lambda *_, listed=listed: listed)
        start = np.datetime64("2024-03-01T12:00:00.25") + np.timedelta64(int(own[0]), "ms")
        vendors.tdms(
            f"dated{n}.tdms",
            frames,
            10,
            {"Series": np.datetime64("2024-03-01T11:00")} | size | {"Date": start},
        )
    assert ("uneven times" in warned("listed*.tdms")) == uneven
    assert ("shows pauses" in warned("dated*.tdms")) == uneven


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
@pytest.mark.parametrize("pause_s", [0, 30])
def test_pictures_dated_in_whole_seconds_show_a_long_pause(suffix, pause_s):
    for n, frame in enumerate(FRAMES):
        exif = Image.Exif()
        exif[34665] = {36867: f"2024:03:01 12:00:{n // 7 + pause_s * (n > 9):02}"}
        Image.fromarray((frame >> 4).astype(np.uint8)).save(f"f{n}.{suffix}", exif=exif.tobytes())
    assert ("uneven times" in notes(f"f*.{suffix}")) == bool(pause_s)


def test_each_ome_file_times_only_its_own_position():
    planes = "".join(
        f'<Plane TheZ="0" TheC="0" TheT="{t}" DeltaT="{ms}" DeltaTUnit="ms"/>'
        for t, ms in enumerate(PAUSED)
    )
    for own in "ab":
        images = "".join(
            '<Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="32" SizeY="24" SizeZ="1" '
            f'SizeC="1" SizeT="20"><TiffData PlaneCount="20"><UUID FileName="{name}.tif">'
            f"urn:uuid:{name}</UUID></TiffData>{planes * (name == own)}</Pixels></Image>"
            for name in "ab"
        )
        text = f'<?xml version="1.0"?><OME UUID="urn:uuid:{own}">{images}</OME>'
        tifffile.imwrite(f"{own}.tif", FRAMES, description=text, metadata=None)
    assert_allclose(load_movie("a.tif", position=1).stamps.values, PAUSED)


@pytest.mark.parametrize("indexed", [True, False])
def test_ndtiff_of_8_bits_whose_pages_say_16(indexed):
    frames, path = (FRAMES >> 4).astype(np.uint8), Path("run_NDTiffStack.tif")
    index = vendors.ndtiff(path, frames, [{"time": t} for t in range(20)])
    if indexed:
        Path("NDTiff.index").write_bytes(index)
    assert_array_equal(read_all(path), frames)


def scanimage(name, settings, frames, per_frame=1):
    with tifffile.TiffWriter(name, bigtiff=True) as writer:
        for number, frame in enumerate(frames):
            text = f'{{"frameTimestamps_sec": {number // per_frame * 0.005}}}'
            writer.write(frame, description=text, software=settings, metadata=None)
    return name


def test_scanimage_lists_its_channels_as_a_column_in_json():
    path = scanimage("a.tif", '{"SI": {"channelSave": [\n [1],\n [2]\n], "other": [3]}}', FRAMES, 2)
    assert_array_equal(read_all(path, channel=1), FRAMES[1::2])


def test_a_sweep_in_each_file():
    settings = "SI.hChannels.channelSave = 1\nSI.hStackManager.actualNumSlices = 4"
    for number, frames in enumerate(np.split(FRAMES, 5)):
        scanimage(f"f{number}.tif", settings, frames)
    assert (
        "holds slices" in notes("f*.tif")
        and not notes("f0.tif")
        and not notes("f*.tif", axes="TYX")
    )


def test_signed_nd2():
    frames = FRAMES.astype(np.int16) - 1000
    vendors.nd2(Path("a.nd2"), frames[..., None], EVEN)
    assert_array_equal(read_all("a.nd2"), frames)


@pytest.mark.filterwarnings("ignore:Failed to load frame times")
def test_nd2_without_its_list_of_times():
    vendors.nd2(Path("a.nd2"), FRAMES[..., None], PAUSED, listed=False)
    assert_allclose(load_movie("a.nd2").stamps.values, PAUSED)


def test_nd2_whose_chunks_state_no_times():
    vendors.nd2(Path("a.nd2"), FRAMES[..., None], np.full(20, -1.0), listed=False)
    with pytest.warns(UserWarning, match="frame times"):
        assert load_movie("a.nd2").stamps is None


def test_dates_out_of_order():
    assert "another order" in warned(ome_files(EVEN[::-1], 5))
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(
            f"g{number}.tif", frame, datetime=f"2024:03:01 12:00:{(number + 10) % 20:02}"
        )
    assert "uneven times" in notes("g*.tif")
