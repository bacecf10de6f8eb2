"""Files that resemble another kind, or hold something that does."""

import resource
import struct
from contextlib import nullcontext
from datetime import datetime, timedelta
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from nptdms import ChannelObject, RootObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all
from test_movies_restated import BOTH, SIZE
from test_movies_toolkits import EVEN, FRAMES, scanimage, warned

from iscat_bayes import InputError, load_movie
from iscat_bayes.movies.times_file import read_times

pytestmark = pytest.mark.usefixtures("in_folder")


@pytest.mark.parametrize(
    ("shape", "in_doubt"),
    [
        ((500, 64, 64), True),
        ((50, 48, 48), True),
        ((48, 48, 50), True),
        ((70, 80, 9), False),
        ((256, 64, 100), True),
        ((32, 64, 300), False),
    ],
)
def test_chunks_of_whole_frames_may_not_be_the_cameras(shape, in_doubt):
    stored = np.random.default_rng(0).poisson(1000, shape).astype("u2")
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("images", data=stored, chunks=tuple(map(min, shape, (64, 64, 100))))
    assert_array_equal(read_all("a.h5"), stored.transpose(2, 0, 1))
    assert ("time may come first" in notes("a.h5")) == in_doubt
    assert not notes("a.h5", axes="YXT")


def test_the_cameras_chunks_may_be_cut_to_a_frame_but_not_in_time():
    with h5py.File("a.h5", "w") as file:
        stored = FRAMES.transpose(1, 2, 0)
        file.create_dataset("images", data=stored, chunks=(24, 32, 100), maxshape=(24, 32, None))
    assert_array_equal(read_all("a.h5"), FRAMES)


@pytest.mark.parametrize("name", ["-1", "0.5", "0,5", "  7", "7_1", "4E-05", "dark2"])
def test_an_image_that_is_numbered_otherwise_gives_a_warning(name):
    with h5py.File("a.h5", "w") as file:
        for key, frame in zip([*range(19), name], FRAMES, strict=True):
            file[f"run/{key}"] = frame
    assert_array_equal(read_all("a.h5", array="run"), FRAMES[:19])
    assert (f"`{name}`, which are not read" in notes("a.h5", array="run")) == (name != "dark2")


@pytest.mark.parametrize("spelling", ["%Y%m%d%H%M%S%f", "%Y-%m-%d%H%M%S%f"])
def test_a_digit_does_not_separate_a_date_from_its_time(spelling):
    start = datetime(2024, 3, 1, 10, 31, 22, 123000)
    with h5py.File("a.h5", "w") as file:
        file["frames"] = FRAMES
        file["timestamps"] = [(start + timedelta(milliseconds=t)).strftime(spelling) for t in EVEN]
    assert load_movie("a.h5").frame_interval_ms is None


@pytest.mark.parametrize("zero", ["0", "0.0"])
def test_thousands_are_questioned_in_times_that_start_at_zero(zero):
    Path("t.csv").write_text(f'frame,Time (us)\n0,"{zero}"\n1,"10,000"\n2,"20,000"\n')
    with pytest.raises(InputError, match="10,000 may mark decimals or thousands"):
        read_times(Path("t.csv"))
    Path("t.csv").write_text("Time (ms)\n0,000\n2,500\n5,000\n")
    assert_allclose(read_times(Path("t.csv")).values, [0, 2.5, 5])


@pytest.mark.parametrize("key", ["DateTime", "ACQEND", "Start time"])
def test_a_date_written_as_a_tdms_file_closes_may_be_its_end(key):
    for start, stop in [(0, 8), (8, 16), (16, 20)]:
        moment = np.datetime64(1_700_000_000 + (start if key == "Start time" else stop), "s")
        with TdmsWriter(f"a{start}.tdms") as writer:
            writer.write_segment([ChannelObject("img", "cam", FRAMES[start:stop].ravel(), SIZE)])
            writer.write_segment([RootObject({key: moment.astype("M8[us]")})])
    assert "shows pauses" not in warned("a*.tdms", frame_interval_ms=1000)


def test_frames_that_are_named_after_an_acquisition_still_have_an_order_to_doubt():
    for z_nm, frame in zip((-100, 0, 100), FRAMES, strict=False):
        tifffile.imwrite(f"a_MMStack_Pos0_z_{z_nm}nm.tif", frame)
    assert "order in doubt" in notes("a_*.tif")


def test_files_that_the_first_one_lists_leave_no_order_in_doubt():
    layout = h5py.VirtualLayout(FRAMES[:2].shape, FRAMES.dtype)
    for place, name in enumerate(("z_-2.h5", "z_-1.h5")):
        with h5py.File(name, "w") as file:
            file["a"] = FRAMES[place]
        layout[place] = h5py.VirtualSource(name, "a", FRAMES[0].shape)
    with h5py.File("z_-0.h5", "w") as file:
        file.create_virtual_dataset("a", layout)
    assert_array_equal(read_all("z_*.h5"), FRAMES[:2])
    assert "order in doubt" not in notes("z_*.h5")


@pytest.mark.parametrize("numbered", [False, True])
def test_a_virtual_array_may_have_more_sources_than_can_be_open(numbered, monkeypatch):
    frames = np.tile(FRAMES, (10, 1, 1))
    whole = h5py.VirtualLayout(frames.shape, frames.dtype)
    with h5py.File("a.h5", "w") as file:
        for number, frame in enumerate(frames):
            with h5py.File(f"s{number}.h5", "w") as source:
                source["a"] = frame
            own = h5py.VirtualLayout(frame.shape, frame.dtype)
            whole[number] = own[:] = h5py.VirtualSource(f"s{number}.h5", "a", frame.shape)
            if numbered:
                file.create_virtual_dataset(str(number), own)
        if not numbered:
            file.create_virtual_dataset("a", whole)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (150, limits[1]))
        assert_array_equal(read_all("a.h5"), frames)
        resource.setrlimit(resource.RLIMIT_NOFILE, (150, limits[1]))
        with monkeypatch.context() as patch:
            patch.setattr(resource, "getrlimit", lambda _: (150, 150))
            patch.setattr(resource, "setrlimit", lambda *_: None)
            with nullcontext() if numbered else pytest.raises(InputError, match="more files than"):
                assert_array_equal(read_all("a.h5"), frames)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@BOTH
def test_stamps_in_imagejs_info_or_as_timedeltas_show_a_pause(times, uneven):
    info = "".join(f"timestamp #{n + 1:02} = {ms / 1e3}\n" for n, ms in enumerate(times))
    tifffile.imwrite("a.tif", FRAMES, imagej=True, metadata={"axes": "TYX", "Info": info})
    with h5py.File("a.h5", "w") as file:
        deltas = times.astype(int).astype("m8[ms]")
        file["frames"], file["time"] = FRAMES, deltas.astype(h5py.opaque_dtype(deltas.dtype))
    assert ("`timestamp`" in warned("a.tif")) == uneven
    assert ("`time`" in warned("a.h5")) == uneven


@BOTH
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("key", ["Calendar time", "Time saved", "endTime"])
def test_any_date_of_tdms_files_shows_a_pause(key, late, times, uneven):
    for start, stop, saving_ms in [(0, 5, 0), (5, 10, 700), (10, 20, 300)]:
        ms = times[start] if key == "Calendar time" else times[stop - 1] + saving_ms
        date = RootObject({key: np.datetime64("2024-03-01") + np.timedelta64(int(ms), "ms")})
        pixels = ChannelObject("img", "cam", FRAMES[start:stop].ravel(), SIZE)
        with TdmsWriter(f"a{start}.tdms") as writer:
            for item in (pixels, date) if late else (date, pixels):
                writer.write_segment([item])
    assert ("shows pauses" in warned("a*.tdms")) == uneven


@pytest.mark.parametrize("in_table", [False, True])
def test_a_dark_beside_frames_that_are_elements_gives_a_warning(in_table):
    image = np.dtype(("u2", FRAMES.shape[1:]))
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("frames", (20,), [("t", "f8"), ("image", image)] if in_table else image)
        file["dark"] = FRAMES[0]
    assert "also holds `frames`" in notes("a.h5")


@pytest.mark.parametrize("packed", [False, True])
def test_a_matlab_object_does_not_hide_the_movie(packed):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    flags, numbers = (element(6, struct.pack("<II", kind, 0)) for kind in (17, 13))
    reference = element(5, struct.pack("<ii", 6, 1)) + element(1, b"") + element(6, bytes(24))
    names = b"".join(element(1, name) for name in (b"started", b"MCOS", b"datetime"))
    opaque = element(14, flags + names + element(14, numbers + reference))
    stored = np.random.default_rng(0).integers(0, 4096, (200, 200, 20), "u2")  # of over a megabyte
    scipy.io.savemat("a.mat", {"m": stored, "time_ms": EVEN}, do_compression=packed)
    plain = Path("a.mat").read_bytes()
    Path("a.mat").write_bytes(plain[:128] + opaque + plain[128:])
    assert_array_equal(read_all("a.mat"), stored.transpose(2, 0, 1))
    assert_allclose(load_movie("a.mat").stamps.values, EVEN)
    assert not notes("a.mat")


def test_a_stages_x_in_a_netcdf_group_is_no_pixel_coordinate():
    with h5netcdf.File("a.nc", "w") as file:
        file.dimensions = {"time": 20, "y": 24, "x": 32}
        group = file.create_group("cam")
        group.create_variable("a", ("time", "y", "x"), data=FRAMES)
        for name in "xy":
            group.create_variable(name, ("time",), data=EVEN**2)
    assert not notes("a.nc")


@pytest.mark.parametrize(("per_slice", "n_files"), [(1, 4), (5, 4), (5, 1)])
def test_part_of_a_scanimage_stack_is_no_plain_movie(per_slice, n_files):
    stack = f"SI.hStackManager.numSlices = 30\nSI.hStackManager.framesPerSlice = {per_slice}"
    for number, frames in enumerate(np.split(FRAMES, n_files)):
        scanimage(f"f{number}.tif", f"SI.hChannels.channelSave = 1\n{stack}", frames)
    assert "slices" in notes("f*.tif")


@pytest.mark.parametrize("blank", [0, 1, 2])
@pytest.mark.parametrize("differenced", [False, True])
def test_a_blank_frame_does_not_decide_whether_refeyn_stored_differences(differenced, blank):
    frames = (20_000 + FRAMES // 100).astype("u2")
    frames[blank] = 0
    with h5py.File("a.mp", "w") as file:
        file["frame"] = np.diff(frames, axis=0, prepend=0 * frames[:1]) if differenced else frames
    assert_array_equal(read_all("a.mp"), frames)


@pytest.mark.parametrize(
    ("shape", "scrambled"),
    [((20, 24, 32), False), ((25, 24, 32), False), ((20, 24, 36), True), ((20, 32, 24), True)],
)
def test_a_virtual_source_of_another_frame_size_gives_a_warning(shape, scrambled):
    with h5py.File("s.h5", "w") as file:
        file["a"] = np.resize(FRAMES, shape)
    layout = h5py.VirtualLayout((40, 24, 32), FRAMES.dtype)
    layout[::2] = layout[1::2] = h5py.VirtualSource("s.h5", "a", FRAMES.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("a", layout)
    assert ("may be scrambled" in notes("a.h5")) == scrambled


def test_times_for_each_of_many_positions_give_a_warning():
    with h5py.File("a.h5", "w") as file:
        file["frames"], file["time_ms"] = np.tile(FRAMES, (24, 1, 1, 1)), np.tile(EVEN, (24, 1))
    assert "several columns of times" in notes("a.h5", axes="PTYX", position=3)
