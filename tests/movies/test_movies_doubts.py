"""Files that hold more, or other things, than their first page or first file suggests."""

import re
import struct
from pathlib import Path

import av
import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
import vendor_files as vendors
from nptdms import ChannelObject
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reading import notes, read_all
from test_movies_stated import NOISE
from test_times import TIMES_MS, ome

from iscat_bayes import InputError, load_movie
from iscat_bayes.movies.times_file import read_times

FRAMES = NOISE[:8, :16, :24]
BYTES = FRAMES.astype(np.uint8)
SIZE = {"Image size": 16, "Image size 2": 24}
pytestmark = pytest.mark.usefixtures("in_folder")


def pictures(names):
    for name in names:
        tifffile.imwrite(f"{name}.tif", FRAMES[0])


def elapsed_ms(source, **layout):
    stamps = load_movie(source, **layout).stamps
    assert stamps and stamps.in_ms
    return stamps.values - stamps.values[0]


def test_every_file_of_a_sequence_has_its_say():
    for i, turn in enumerate((1, 1, 1, 3, 3)):  # all of one size
        tifffile.imwrite(f"f{i}.tif", FRAMES[i], extratags=[(274, "H", 1, turn, False)])
    (note,) = load_movie(".").notes
    assert "f3.tif asks to be shown turned" in note


@pytest.mark.parametrize("key", ["PhysicalSizeX", "TimeIncrement"])
def test_files_that_disagree_on_their_calibration(key):
    for i, value in enumerate((0.07, 0.07, 0.14)):
        tifffile.imwrite(f"f{i}.tif", FRAMES, ome=True, metadata={"axes": "TYX", key: value})
    assert re.search("f2.tif states .* 140 .*, but f0.tif states 70", notes("."))


def test_stamps_that_only_some_files_have_are_incomplete():
    ome("f0.tif", TIMES_MS, FRAMES)
    tifffile.imwrite("f1.tif", FRAMES)
    stamps = load_movie(".").stamps
    assert stamps and not stamps.usable


def test_a_missing_file_among_those_with_their_own_clocks():
    for number in (0, 1, 3):
        ome(f"f{number}.tif", 5 * np.arange(8), FRAMES)
    assert_allclose(elapsed_ms(".")[[8, 16]], [40, 120])


def test_a_gap_in_names_that_also_hold_a_time():
    pictures(["f_0_1000", "f_1_1033", "f_2_1067", "f_4_1133"])
    assert "jumps from 2 to 4" in notes(".")


@pytest.mark.parametrize(("numbers", "doubt"), [((0, 1, 5, 9, 20), True), ((0, 33, 67), False)])
def test_uneven_numbers(numbers, doubt):
    pictures(numbers)
    assert ("uneven" in notes(".")) == doubt


@pytest.mark.parametrize("source", [".", "*.tif"])
def test_channels_of_an_acquisition_that_stopped_between_them(source):
    pictures([f"img_channel{c}_time{t}" for c in (0, 1) for t in range(4)][:-1])
    assert "several axes" in notes(source)


def test_snapshots_do_not_displace_a_stack():
    tifffile.imwrite("movie.tif", FRAMES)
    for i in range(3):
        Image.fromarray(BYTES[i]).save(f"snap{i}.jpg")
    assert_array_equal(read_all("."), FRAMES)
    for i in range(3):
        Image.fromarray(BYTES[i]).save(f"snap{i}.png")
        Path(f"snap{i}.jpg").unlink()
    assert "movie.tif, which are not read" in notes(".")


def test_videos_do_not_displace_their_export():
    tifffile.imwrite("movie.tif", FRAMES[:5])
    for i in range(2):
        vendors.video(f"part{i}.avi", BYTES, "rawvideo", "gray")
    assert_array_equal(read_all("."), FRAMES[:5])


@pytest.mark.parametrize("dialect", ["imagej", "ome"])
def test_pages_that_the_description_leaves_out(dialect):
    tifffile.imwrite("a.tif", FRAMES[:5], metadata={"axes": "TYX"}, **{dialect: True})
    assert not notes("a.tif")
    tifffile.imwrite("a.tif", FRAMES[5], append="force", metadata=None)
    assert "holds 6 images, but its metadata describe only 5" in notes("a.tif")


def test_an_imagej_stack_that_states_only_its_length():
    tifffile.imwrite("a.tif", FRAMES, imagej=True, truncate=True)
    tifffile.tiffcomment("a.tif", "ImageJ=1.53\nimages=8\n")
    assert_array_equal(read_all("a.tif"), FRAMES)


def test_pages_that_are_stored_in_different_ways_keep_their_order():
    with tifffile.TiffWriter("a.tif") as writer:
        for i, frame in enumerate(FRAMES):
            options = {"compression": "zlib" if i % 2 else None, "software": "MetaSeries"}
            writer.write(frame, description="<MetaData></MetaData>", metadata=None, **options)
    assert_array_equal(read_all("a.tif"), FRAMES)


def test_a_series_is_described_by_its_own_pages():
    tifffile.imwrite("a.tif", BYTES[0, :8])
    tifffile.imwrite("a.tif", 255 - BYTES, photometric="miniswhite", append=True)
    assert_array_equal(read_all("a.tif", position=1), BYTES)


def ome_part(name, frames, images, uuid):
    """`images` list the files of each position, which are known by the UUID `id-<name>`."""
    xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {uuid}>'
    for number, files in enumerate(images):
        xml += (
            f'<Image><Pixels DimensionOrder="XYCZT" SizeX="24" SizeY="16" SizeC="1" SizeZ="1" '
            f'SizeT="{8 * len(files)}" Type="uint16" TimeIncrement="{number + 2}">'
        )
        for i, file in enumerate(files):
            xml += f'<TiffData FirstT="{8 * i}" PlaneCount="8">'
            xml += f'<UUID FileName="{file}.tif">id-{file}</UUID></TiffData>'
        xml += "</Pixels></Image>"
    tifffile.imwrite(f"{name}.tif", frames, description=xml + "</OME>", metadata=None)


def test_ome_positions_keep_their_numbers():
    for i, name in enumerate("bc", 1):
        ome_part(name, FRAMES + i, ["a", "b", "c"], f'UUID="id-{name}"')
    assert_array_equal(read_all("b.tif", position=1), FRAMES + 1)
    with pytest.raises(InputError, match=r"position 0 in a\.tif"):
        load_movie("b.tif", position=0)
    Path("c.tif").unlink()
    assert load_movie("b.tif").frame_interval_ms == 3000


def test_ome_continued_by_a_stranger():
    ome_part("a", FRAMES, ["ab"], 'UUID="id-a"')
    ome_part("b", FRAMES, ["ab"], 'UUID="id-b"')
    assert not notes("a.tif")
    ome_part("b", FRAMES, ["ab"], 'UUID="id-other"')
    assert "b.tif, whose UUID" in notes("a.tif")


def test_ome_metadata_copied_from_the_file_beside():
    ome_part("a", FRAMES, ["a"], "")
    ome_part("processed", FRAMES // 2, ["a"], "")
    with pytest.raises(InputError, match=r"describe a\.tif"):
        load_movie("processed.tif")


def test_stk_times():
    ms = 86_399_990 + 2 * TIMES_MS.astype(int)  # past midnight
    planes = np.zeros((8, 6), "<u4")
    planes[:, 1], planes[:, 2::2] = 1, 2_460_000 + ms[:, None] // 86_400_000
    planes[:, 3] = ms % 86_400_000
    tags = [(33628, "I", 2, (0, 0), True), (33629, 5, 24, planes.ravel().tolist(), True)]
    tifffile.imwrite("a.stk", FRAMES, truncate=True, extratags=tags)
    # The count of this tag is that of the planes, not of its values.
    entries = (struct.pack("<HHI", 33629, 5, count) for count in (24, 8))
    data = Path("a.stk").read_bytes().replace(*entries).replace(b'"shape"', b'"other"')
    Path("a.stk").write_bytes(data)
    assert_array_equal(read_all("a.stk"), FRAMES)
    assert_allclose(elapsed_ms("a.stk"), 2 * TIMES_MS.astype(int))


def test_lsm_times():
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    stated = {"MagicNumber": 67127628, "StructureSize": info.nbytes, "ScanType": 3}
    sizes = {"X": 24, "Y": 16, "Z": 1, "Channels": 1, "Time": 8}
    stated |= {f"Dimension{axis}": n for axis, n in sizes.items()} | {"OffsetTimeStamps": 2**15}
    for key, value in stated.items():
        info[key] = value
    with tifffile.TiffWriter("a.lsm") as writer:
        for i, frame in enumerate(FRAMES):
            tags = [] if i else [(34412, "B", info.nbytes, info.tobytes(), True)]
            writer.write(frame, extratags=tags, metadata=None)
            writer.write(BYTES[0, :4, :4], subfiletype=1, metadata=None)
    stamps = struct.pack("<ii8d", 72, 8, *(900 + TIMES_MS / 1e3))
    Path("a.lsm").write_bytes(Path("a.lsm").read_bytes().ljust(2**15, b"\0") + stamps)
    assert_array_equal(read_all("a.lsm", position=0), FRAMES)
    assert_allclose(elapsed_ms("a.lsm", position=0), TIMES_MS, atol=1e-6)


def test_fluoview_times():
    header = np.zeros((), tifffile.TIFF.MM_HEADER)
    for i, axis in enumerate([("X", 24), ("Y", 16), ("Z", 1), ("Time", 8)]):
        header["Dimensions"][i] = (*axis, 0, 1, "")
    with tifffile.TiffWriter("a.tif") as writer:
        for frame, ms in zip(FRAMES, TIMES_MS, strict=True):
            tags = [(34361, "B", header.nbytes, header.tobytes(), True)]
            tags += [(34362, "d", 8, (3, ms, 0, 0, 0, 0, 0, 0), True)]
            writer.write(frame, extratags=tags, metadata=None)
    assert_allclose(elapsed_ms("a.tif"), TIMES_MS)


def test_ndtiff_beside_the_index_of_a_namesake():
    path, places = Path("run_NDTiffStack.tif"), [{"time": t} for t in range(8)]
    Path("NDTiff.index").write_bytes(vendors.ndtiff(path, FRAMES, places, [1] * 8))
    vendors.ndtiff(path, FRAMES, places, 1000.25 + TIMES_MS)  # longer metadata move the pixels
    assert_array_equal(read_all(path), FRAMES)
    assert "another acquisition" in notes(path)


def test_ndtiff_of_two_cameras_with_different_frames():
    index = b""
    for channel, frames in enumerate((FRAMES, NOISE[:8])):
        places = [{"time": t, "channel": channel} for t in range(8)]
        index += vendors.ndtiff(Path(f"run_NDTiffStack_{channel}.tif"), frames, places)
    Path("NDTiff.index").write_bytes(index)
    with pytest.raises(InputError, match="several sizes"):
        load_movie("run_NDTiffStack_0.tif", channel=1)


def test_arrays_saved_one_after_another_in_one_npy():
    with Path("a.npy").open("wb") as file:
        for frame in FRAMES:
            np.save(file, frame)
    assert "after its array" in notes("a.npy")


def test_an_animated_png_with_a_long_comment():
    data = imagecodecs.apng_encode(FRAMES)
    comment = struct.pack(">I", 5000) + b"tEXt" + b"a\0".ljust(5004, b"b")
    Path("a.png").write_bytes(data[:33] + comment + data[33:])
    with pytest.raises(InputError, match="animated"):
        load_movie("a.png")


def test_hdf5_that_names_only_its_rows_and_columns():
    frames = NOISE[:, :10, :11]
    with h5py.File("a.h5", "w") as file:
        file["a"] = frames.transpose(1, 2, 0)
        for axis, label in zip(file["a"].dims, ("y", "x", "shot"), strict=True):
            axis.label = label
    assert_array_equal(read_all("a.h5"), frames)


def test_an_hdf5_scale_factor_may_mean_something_else():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=FRAMES).attrs["scale_factor"] = "100x"
    assert_array_equal(read_all("a.h5"), FRAMES)
    with h5py.File("a.h5", "a") as file:
        file["a"].attrs["scale_factor"] = 0.073
    assert "0.073 * value" in notes("a.h5")


def with_arrays(name, arrays):
    if name == "a.mat":
        scipy.io.savemat(name, {"a": FRAMES} | arrays)
    elif name == "a.h5":
        with h5py.File(name, "w") as file:
            file.update({"a": FRAMES} | arrays)
    else:
        channels = [ChannelObject("log", key, values) for key, values in arrays.items()]
        vendors.tdms(name, FRAMES, 8, SIZE, others=lambda *_: channels)


@pytest.mark.parametrize("name", ["a.h5", "a.mat", "a.tdms"])
def test_times_beside_a_movie_are_used_or_mentioned(name):
    with_arrays(name, {"elapsedTimeMs": TIMES_MS})
    assert_allclose(elapsed_ms(name, axes="TYX"), TIMES_MS)
    assert not notes(name, axes="TYX")
    for arrays in ({"time": TIMES_MS, "timestamps": TIMES_MS}, {"time": TIMES_MS[1:]}):
        with_arrays(name, arrays)
        assert "`frame_times`" in notes(name, axes="TYX")


def test_a_tdms_scale_without_a_count_of_scales():
    scale = {"Scale_Type": "Linear", "Linear_Slope": 2.0, "Linear_Y_Intercept": 0.0}
    vendors.tdms("a.tdms", FRAMES, 8, SIZE | {f"NI_Scale[0]_{k}": v for k, v in scale.items()})
    with pytest.raises(InputError, match="is scaled"):
        load_movie("a.tdms")


def test_nd2_with_more_frames_than_its_loops():
    vendors.nd2(Path("a.nd2"), FRAMES[..., None], TIMES_MS, planned=5)
    assert "holds 8 images, but its metadata describe only 5" in notes("a.nd2")


def test_sixteen_bit_greys_that_an_avi_calls_colours():
    vendors.video("a.avi", FRAMES, "rawvideo", "gray16le")
    with pytest.raises(InputError, match="Export it as TIFF"):
        load_movie("a.avi", channel=0)


def test_a_video_to_be_shown_upside_down():
    with av.open("a.mov", "w") as container:
        stream = container.add_stream("png", 200, width=24, height=16, pix_fmt="gray")
        stream.set_display_rotation(0, vflip=True)
        container.mux(stream.encode(av.VideoFrame.from_ndarray(BYTES[0], format="gray")))
        container.mux(stream.encode())
    assert "mirrored" in notes("a.mov")


@pytest.mark.parametrize(
    "header",
    ["t_100ns", "t (0.1 ms)", "t (ms x 10)", "t (?s)", "Exposure 5 ms", "frames/s", "Frame's time"],
)
def test_a_header_that_only_seems_to_give_the_unit(header):
    Path("t.csv").write_text(f"{header}\n10\n20\n30\n")
    stamps = read_times(Path("t.csv"))
    assert not stamps.in_ms and stamps.values.tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('time_ms\n"1,000"\n"1,005"\n"1,010"\n', "thousands"),
        ("time_ms\n1,000\n1,005\n1,010\n", "thousands"),
        ("time_s\n0.5\n1.0 s\n1.5 s\n", "line 3"),
    ],
)
def test_times_that_can_be_read_in_two_ways(text, cause):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_times(Path("t.csv"))


@pytest.mark.parametrize("lengths", [(6, 6, 6), (1, 6, 1), (1, 1, 6, 1)])
def test_appended_stacks_that_have_one_header_each(lengths):
    for n in lengths:
        tifffile.imwrite("a.tif", FRAMES[:n], append=True, truncate=n > 1)
    with pytest.raises(InputError, match="truncate"):
        read_all("a.tif")


def test_a_lone_header_loses_nothing():
    tifffile.imwrite("a.tif", FRAMES[:1], truncate=True)
    assert_array_equal(read_all("a.tif"), FRAMES[:1])
    tifffile.imwrite("a.tif", FRAMES, truncate=True)
    tifffile.imwrite("a.tif", BYTES[0, :4], append=True)
    assert_array_equal(read_all("a.tif", position=0), FRAMES)


@pytest.mark.parametrize("frames", [BYTES[0], BYTES])
def test_pages_of_which_only_some_have_white_as_zero(frames):
    for photometric in ("minisblack", "miniswhite"):
        tifffile.imwrite("a.tif", frames, append=True, photometric=photometric)
    with pytest.raises(InputError, match=r"white as zero|2 positions"):
        read_all("a.tif")


def test_a_tiff_that_calls_its_rows_x():
    tifffile.imwrite("a.tif", FRAMES, metadata={"axes": "TXY"})
    assert "layout.transpose" in notes("a.tif")


@pytest.mark.parametrize(
    "attributes",
    [{"DIMENSION_LABELS": "tyx"}, {"DIMENSION_LIST": [1, 2, 3]}, {"scale_factor": 0.0}],
)
def test_hdf5_attributes_that_break_their_convention(attributes):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=FRAMES).attrs.update(attributes)
    assert_array_equal(read_all("a.h5"), FRAMES)


def test_hdf5_axes_named_by_their_scales():
    with h5py.File("a.h5", "w") as file:
        file["a"] = FRAMES.mT
        for axis, name, n in zip(file["a"].dims, ("frame", "x", "y"), (8, 24, 16), strict=True):
            file.create_dataset(name, data=np.arange(n)).make_scale()
            axis.attach_scale(file[name])
    assert_array_equal(read_all("a.h5"), FRAMES)
    with h5py.File("a.h5", "a") as file:
        del file["frame"]
    assert_array_equal(read_all("a.h5"), FRAMES)
