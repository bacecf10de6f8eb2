"""Files that hold only part of a movie or of its metadata, or more than one movie."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from nptdms import ChannelObject, RootObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reading import notes, read_all
from vendor_files import nd2, video

from iscat_bayes import InputError, load_movie
from iscat_bayes.movies.times_file import read_times

NOISE = np.random.default_rng(0).integers(100, 4000, (12, 24, 32), dtype=np.uint16)
SIZE = {"Image size": 24, "Image size 2": 32}
pytestmark = pytest.mark.usefixtures("in_folder")


def virtual(source, taken, n_frames):
    with h5py.File("s.h5", "w") as file:
        file["m"] = NOISE[:6]
    layout = h5py.VirtualLayout((n_frames, 24, 32), "u2")
    layout[:4] = h5py.VirtualSource(source, "m", NOISE.shape)[taken : taken + 4]
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("joined", layout)


@pytest.mark.parametrize("n_frames", [4, 8])
def test_a_virtual_array_with_frames_of_no_source(n_frames):
    virtual("s.h5", 2, n_frames)
    assert_array_equal(read_all("a.h5")[:4], NOISE[2:6])
    assert ("no source" in notes("a.h5")) == (n_frames == 8)


@pytest.mark.parametrize(("source", "cause"), [("s.h5", "more frames"), (".", "lacks `m`")])
def test_a_virtual_array_that_takes_what_is_not_there(source, cause):
    virtual(source, 3, 4)
    with pytest.raises(InputError, match=cause):
        load_movie("a.h5")


def test_a_numbered_frame_that_was_never_written():
    with h5py.File("a.h5", "w") as file:
        for n, frame in enumerate(NOISE):
            file.create_dataset(str(n), frame.shape, "u2", None if n == 5 else frame)
    with pytest.raises(InputError, match="`/5` were never written"):
        read_all("a.h5")


def test_attached_times_come_before_those_of_another_movie():
    with h5py.File("a.h5", "w") as file:
        for camera, name, step in (("cam1", "time_ms", 5.0), ("cam2", "cam2_time_ms", 20.0)):
            file[camera], file[name] = NOISE, step * np.arange(12)
            file[name].make_scale()
            file[camera].dims[0].attach_scale(file[name])
    assert [load_movie("a.h5", array=c).frame_interval_ms for c in ("cam1", "cam2")] == [5, 20]


def test_the_scaled_times_of_nexus():
    with h5py.File("a.h5", "w") as file:
        file["m"], file["time"] = NOISE, 5000 * np.arange(12)
        file["time"].attrs.update(units="s", scaling_factor=1e-6)
    assert load_movie("a.h5").frame_interval_ms == pytest.approx(5)


@pytest.mark.parametrize(("key", "said"), [("offset", "offset"), ("IMAGE_WHITE_IS_ZERO", "white")])
def test_hdf5_values_that_may_not_be_counts(key, said):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("m", data=NOISE).attrs[key] = 1
    assert said in notes("a.h5")


@pytest.mark.parametrize("bits", [0, 6])
def test_whole_numbers_cut_to_fewer_bits(bits):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("m", data=NOISE, scaleoffset=bits)
    assert ("scale-offset" in notes("a.h5")) == bool(bits)


def ome(inner, n_channels=1, name="a", tail=""):
    text = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f'<Image Name="{name}"><Pixels DimensionOrder="XYCZT" Type="uint16" SizeX="32" SizeY="24" '
        f'SizeZ="1" SizeC="{n_channels}" SizeT="{12 // n_channels}">{inner}</Pixels></Image></OME>'
    )
    tifffile.imwrite("a.tif", NOISE, description=text + tail, metadata=None)


@pytest.mark.parametrize("channel", [0, 1])
def test_stamps_that_lack_the_first_or_the_channel_are_incomplete_and_not_absent(channel):
    planes = (f'<Plane TheZ="0" TheC="0" TheT="{n}" DeltaT="{n}"/>' for n in range(1 - channel, 6))
    ome("<TiffData/>" + "".join(planes), n_channels=2)
    assert not load_movie("a.tif", channel=channel).stamps.usable


@pytest.mark.parametrize("fault", [{"tail": "<!-- saved -->"}, {"name": "A&B"}, {"inner": ""}])
def test_ome_metadata_that_cannot_be_read(fault):
    ome(**{"inner": "<TiffData/>", "n_channels": 2} | fault)
    assert "may be channels" in notes("a.tif")


def pixels(frames, stated, name="cam1", group="img"):
    return ChannelObject(group, name, frames.ravel(), stated)


def tdms(*segments):
    with TdmsWriter("a.tdms") as writer:
        for segment in segments:
            writer.write_segment(segment)


def test_a_tdms_run_does_not_take_the_times_of_another():
    times = ChannelObject("run1", "time_ms", 5.0 * np.arange(12))
    second = pixels(NOISE, SIZE | {"Effective frame rate": 50.0}, group="run2")
    tdms([pixels(NOISE, SIZE, group="run1"), times, second])
    assert [load_movie("a.tdms", array=f"run{n}/cam1").frame_interval_ms for n in (1, 2)] == [5, 20]


@pytest.mark.parametrize("rate_hz", [50.0, 200.0])
def test_a_tdms_whose_rate_changes(rate_hz):
    tdms(*([pixels(NOISE, SIZE | {"Effective frame rate": hz})] for hz in (200.0, rate_hz)))
    assert ("from 5 to 20 ms" in notes("a.tdms")) == (rate_hz == 50)


def test_a_tdms_channel_that_leaves_the_size_it_inherited():
    tdms([RootObject(SIZE), pixels(NOISE, {})], [pixels(NOISE, {"Image size": 12})])
    with pytest.raises(InputError, match="`Image size` changes"):
        load_movie("a.tdms")


def test_tdms_sizes_that_do_not_concern_the_movie():
    tdms(
        [RootObject({"Image size": 128, "Swept": "Image size"})],
        [RootObject(SIZE), pixels(NOISE[:6], {}), pixels(NOISE, {"Image size": 8}, "cam2")],
        [pixels(NOISE[6:], {}), pixels(NOISE, {"Image size": 16}, "cam2")],
    )
    assert_array_equal(read_all("a.tdms", array="cam1"), NOISE)


def test_an_nd2_of_32_bits_that_starts_blank_and_then_saturates():
    frames = NOISE.astype("u4")
    frames[0], frames[1, 3, 3] = 0, 2**32 - 1
    nd2(Path("a.nd2"), frames[..., None], 5.0 * np.arange(12))
    assert_array_equal(read_all("a.nd2")[2:], NOISE[2:])


@pytest.mark.parametrize(
    ("before", "after", "wraps"),
    [("235959", "000000", True), ("125959", "010000", True), ("145959", "150000", False)],
)
def test_files_named_by_a_clock_that_wraps(before, after, wraps):
    for n, frame in enumerate(NOISE):
        tifffile.imwrite(f"f_{before if n < 6 else after}_{(970 + 5 * n) % 1000:03}.tif", frame)
    assert ("order in doubt" in notes("f_*.tif")) == wraps


def test_a_frame_counter_is_not_taken_for_times():
    rows = "".join(f"{n},12/24/2026 14:03:27.{n:03}\n" for n in range(12))
    Path("t.csv").write_text("FrameCounter,Acquired\n" + rows)
    with pytest.raises(InputError, match="no single column"):
        read_times(Path("t.csv"))


@pytest.mark.parametrize("title", ["Sample H", "ms since start of 10 min run"])
def test_a_title_that_only_seems_to_give_a_unit(title):
    Path("t.csv").write_text(f"{title}\n0\n5\n10\n")
    assert not read_times(Path("t.csv")).in_ms


def test_a_video_that_is_renewed_strip_by_strip():
    blocks = np.random.default_rng(0).integers(30, 220, (60, 4, 4), dtype=np.uint8)
    frames = blocks.repeat(64, axis=1).repeat(64, axis=2)
    options = {"x264-params": "intra-refresh=1:keyint=10:bframes=0:scenecut=0"}
    video(Path("a.mp4"), frames, "libx264", "yuv420p", threads="1", **options)
    assert_allclose(read_all("a.mp4")[:, 32::64, 32::64], blocks, atol=10)  # it is lossy


def test_a_jpeg_of_several_pictures():
    first, *others = (Image.fromarray(frame.astype("u1")) for frame in NOISE)
    first.save("a.jpg", format="MPO", save_all=True, append_images=others)
    assert "12 pictures" in notes("a.jpg")
