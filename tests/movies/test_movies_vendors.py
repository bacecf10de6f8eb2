"""JPEG, videos, TDMS, ND2, and Refeyn's and Micro-Manager's files."""

import struct
import sys
import tracemalloc

import av
import h5py
import numpy as np
import pytest
import tifffile
import vendor_files as vendors
from nptdms import ChannelObject
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reading import notes, read_all
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

# Smooth, so that lossy codecs keep it; each frame is 5 counts brighter than the last.
SMOOTH = (20 + np.add.outer(5 * np.arange(30), np.indices((40, 66)).sum(0) // 2)).astype(np.uint8)
BYTES = NOISE[..., :61].astype(np.uint8)  # rows of an odd length are padded in the file
SIZE = {"Image size": 40.0, "Image size 2": 64.0}
STALL_MS = [0.0, 5, 10, 15, 120, 125, 130, 135, 140, 145, 150, 155]


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg_sequence(tmp_path, mode):
    for number, frame in enumerate(SMOOTH):
        Image.fromarray(frame).convert(mode).save(tmp_path / f"f{number}.jpg", quality=95)
    assert_allclose(read_all(tmp_path), SMOOTH, atol=2)
    assert "JPEG, which is lossy" in notes(tmp_path)
    cut(tmp_path / "f7.jpg", 0.9)
    with pytest.raises(InputError, match=r"f7\.jpg is damaged or cut short"):
        read_all(tmp_path)


def test_a_folder_prefers_the_movie_to_its_previews(tmp_path):
    vendors.video(tmp_path / "a.avi", SMOOTH, "ffv1", "gray")
    Image.fromarray(SMOOTH[0]).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="more than one movie"):
        load_movie(tmp_path)
    (tmp_path / "a.png").unlink()
    tifffile.imwrite(tmp_path / "a.tif", NOISE)
    assert_array_equal(read_all(tmp_path), NOISE)
    assert "a.avi, which are not read" in notes(tmp_path)


@pytest.mark.parametrize(
    ("codec", "pixels", "frames"),
    [
        ("rawvideo", "gray", BYTES),
        ("rawvideo", "pal8", BYTES),
        ("rawvideo", "bgr24", BYTES),
        ("ffv1", "gray", BYTES),
        ("ffv1", "gray16le", NOISE),
        ("png", "gray16be", NOISE),
    ],
)
def test_lossless_video(tmp_path, codec, pixels, frames):
    vendors.video(path := tmp_path / "a:{b}.avi", frames, codec, pixels)
    movie = load_movie(path)
    assert_array_equal(movie.read([11, 0, 7]), frames[[11, 0, 7]])
    assert (movie.n_frames, movie.notes, movie.frame_interval_ms) == (12, (), pytest.approx(5))


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [("a.avi", "rawvideo", "pal8"), ("a.mov", "rawvideo", "gray"), ("a.mov", "qtrle", "gray")],
)
def test_a_palette_outlasts_a_seek(tmp_path, monkeypatch, name, codec, pixels):
    monkeypatch.setattr("iscat_bayes.movies.streaming.READ_AHEAD_BYTES", 1)
    vendors.video(tmp_path / name, SMOOTH[..., :64], codec, pixels)
    assert_array_equal(read_all(tmp_path / name), SMOOTH[..., :64])


def test_a_palette_that_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("iscat_bayes.movies.streaming.READ_AHEAD_BYTES", 1)
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream("rawvideo", 200, width=61, height=40, pix_fmt="pal8")
        for number, image in enumerate(BYTES):
            shift = number // 5
            palette = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 4, 1) + shift
            frame = av.VideoFrame.from_ndarray((image - shift, palette), format="pal8")
            container.mux(stream.encode(frame))
    assert_array_equal(read_all(tmp_path / "a.avi"), BYTES)


def test_greys_that_a_codec_calls_limited_in_range(tmp_path):
    vendors.video(tmp_path / "a.avi", BYTES, "magicyuv", "gray")
    assert_array_equal(read_all(tmp_path / "a.avi"), BYTES)
    assert "read as stored" in notes(tmp_path / "a.avi")


def test_a_range_of_greys_is_also_in_doubt_beside_alpha(tmp_path):
    vendors.video(tmp_path / "a.avi", SMOOTH, "ffv1", "yuva420p")
    assert "range of greys" in notes(tmp_path / "a.avi")


def test_colours_of_12_bits_keep_their_counts(tmp_path):
    counts = NOISE % 2**12
    with av.open(str(tmp_path / "a.avi"), "w") as container:
        stream = container.add_stream("ffv1", 200, width=64, height=40, pix_fmt="gbrp12le")
        for image in counts:
            frame = av.VideoFrame(64, 40, "gbrp12le")
            for plane in frame.planes:
                plane.update(image)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    assert_array_equal(read_all(tmp_path / "a.avi"), counts)


LOSSY = [
    ("a.avi", "mjpeg", "yuvj420p", {"qmax": "2"}),
    ("a.avi", "mpeg4", "yuv420p", {"qmax": "2", "g": "7"}),
    ("a.avi", "libx264", "yuv420p", {"crf": "8", "g": "7"}),
    ("a.mp4", "libx264", "yuv420p", {"crf": "8", "g": "7", "bf": "0"}),
    ("a.mp4", "libx264", "yuv420p", {"crf": "8", "x264-params": "keyint=7:open-gop=1:b-adapt=0"}),
]


@pytest.mark.parametrize(("name", "codec", "pixels", "options"), LOSSY)
def test_lossy_video_gives_each_frame_in_any_order(
    tmp_path, monkeypatch, name, codec, pixels, options
):
    monkeypatch.setattr("iscat_bayes.movies.streaming.BLOCK_BYTES", 3 * SMOOTH[0].nbytes)
    monkeypatch.setattr("iscat_bayes.movies.streaming.READ_AHEAD_BYTES", 1)
    vendors.video(tmp_path / name, SMOOTH, codec, pixels, **options)
    movie = load_movie(tmp_path / name)
    assert (movie.n_frames, movie.frame_interval_ms) == (30, pytest.approx(5))
    for frame in np.random.default_rng(0).permutation(30):
        assert np.abs(movie.read([frame]) - SMOOTH[frame]).mean() < 1.5
    assert "lossy" in movie.notes[0]
    assert ("range of greys" in movie.notes[-1]) == (codec != "mjpeg")
    cut(tmp_path / name, 0.85 if name == "a.mp4" else 0.75)
    with pytest.raises(InputError, match=f"{name} is (damaged or )?cut short"):
        load_movie(tmp_path / name)


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "ffv1"), ("a.mp4", "libx264")])
def test_video_with_dropped_frames(tmp_path, name, codec):
    ticks = [int(ms) // 5 for ms in STALL_MS]
    vendors.video(tmp_path / name, SMOOTH[:12], codec, "yuv420p", ticks)
    movie = load_movie(tmp_path / name)
    assert_allclose(movie.stamps.values - movie.stamps.values[0], STALL_MS)
    assert np.abs(movie.read(range(12)) - SMOOTH[:12]).mean() < 1.5


def test_video_that_was_trimmed_without_recoding(tmp_path):
    ticks = list(range(-3, 27))  # the file keeps the first three, but hides them
    vendors.video(tmp_path / "a.mp4", SMOOTH, "libx264", "yuv420p", ticks, crf="8", bf="0")
    assert np.abs(read_all(tmp_path / "a.mp4") - SMOOTH[3:]).mean() < 1.5


def test_video_in_colour_asks_for_the_channel(tmp_path):
    colours = np.stack([SMOOTH, SMOOTH // 2, SMOOTH // 3], -1)
    vendors.video(tmp_path / "a.avi", colours, "ffv1", "yuv444p")
    with pytest.raises(InputError, match=r"layout\.channel"):
        load_movie(tmp_path / "a.avi")
    assert_allclose(read_all(tmp_path / "a.avi", channel=1), SMOOTH // 2, atol=2)


@pytest.mark.parametrize(("per_segment", "pad"), [(12, 0), (1, 0), (5, 16)])
def test_tdms(tmp_path, per_segment, pad):
    def times(start, stop):
        values = np.array(STALL_MS[start:stop]) / 1e3
        return [ChannelObject("Timestamp", "cam1", values, {"unit_string": "s"})]

    stated = SIZE | {"Frame rate ( before binning )": 800.0, "Bin frame size": 4}
    stated |= {"Pixels per frame including pad": NOISE[0].size + pad} if pad else {}
    vendors.tdms(path := tmp_path / "a.tdms", NOISE, per_segment, stated, pad, times)
    (tmp_path / "a.tdms_index").write_bytes(b"of another file")
    assert_array_equal(read_all(path), NOISE)
    assert load_movie(path).nominal_interval_ms == 5
    assert_allclose(load_movie(path).stamps.values, STALL_MS)
    cut(path, 0.7)
    with pytest.raises(InputError, match="cut short"):
        load_movie(path)


def test_tdms_that_leaves_questions(tmp_path):
    def second_camera(start, stop):
        return [ChannelObject("img", "cam0", NOISE[start:stop].ravel() + 1)]

    vendors.tdms(path := tmp_path / "a.tdms", NOISE, 4, {}, others=second_camera)
    with pytest.raises(InputError, match=r"`layout.array` to one of `img/cam0`, `img/cam1`"):
        load_movie(path)
    with pytest.raises(InputError, match=r"layout\.shape"):
        load_movie(path, array="cam1")
    assert_array_equal(read_all(path, array="cam1", shape=(40, 64)), NOISE)
    assert_array_equal(read_all(path, array="img/cam0", shape=(40, 64)), NOISE + 1)


def test_tdms_in_one_chunk_is_streamed(tmp_path):
    frames = np.tile(NOISE, (200, 1, 1))
    vendors.tdms(tmp_path / "a.tdms", frames, len(frames), SIZE)
    movie = load_movie(tmp_path / "a.tdms")
    tracemalloc.start()
    image = movie.read([2001])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(image, frames[[2001]])
    assert peak < frames.nbytes / 3


def test_nd2(tmp_path):
    vendors.nd2(path := tmp_path / "a.nd2", NOISE[..., None], STALL_MS)
    movie = load_movie(path)
    assert_array_equal(movie.read(range(12)), NOISE)
    assert (movie.pixel_nm, movie.frame_interval_ms, movie.notes) == (73, 5, ())
    assert_allclose(movie.stamps.values, STALL_MS)
    cut(path, 0.9)
    with pytest.raises(InputError, match="cut short"):
        load_movie(path)


def test_nd2_with_channels_and_oblong_pixels_stopped_early(tmp_path):
    channels = np.stack([NOISE // 2, NOISE], -1)
    vendors.nd2(path := tmp_path / "a.nd2", channels, STALL_MS, planned=50, dAspect=1.05)
    with pytest.raises(InputError, match=r"layout\.channel"):
        load_movie(path)
    assert_array_equal(read_all(path, channel=1), NOISE)
    assert "12 of the 50" in notes(path, channel=1) and "oblong" in notes(path, channel=1)
    assert_allclose(load_movie(path, channel=1).stamps.values, STALL_MS)


@pytest.mark.parametrize(
    ("package", "start"),
    [("av", b"RIFF\0\0\0\0AVI "), ("nptdms", b"TDSm"), ("nd2", b"\xda\xce\xbe\x0a")],
)
def test_an_absent_reader_says_how_to_install_it(tmp_path, monkeypatch, package, start):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / "movie").write_bytes(start)
    with pytest.raises(InputError, match=f"pip install {package}"):
        load_movie(tmp_path / "movie")


def refeyn(path, frames, encoding, keyframes, settings):
    differences = np.concatenate([frames[:1], np.diff(frames, axis=0)])
    with h5py.File(path, "w") as file:
        file["movie/frame"] = frames if encoding == "BASIC" else differences
        file["movie/frame"].attrs["encoding"] = np.array([encoding], h5py.string_dtype())
        file["movie/keyframe"] = frames[keyframes]
        file["movie/keyframe"].attrs["indices"] = keyframes
        file.update(settings)


@pytest.mark.parametrize("keyframes", [[0, 3, 8], [4], [2, 11]])
@pytest.mark.parametrize("encoding", ["BASIC", "TIME_DIFFERENCE"])
def test_refeyn_is_decoded_as_it_states(tmp_path, encoding, keyframes):
    frames = NOISE.copy()
    # Second frames that would mislead a guess from the values.
    frames[1] = frames[0] // 50 if encoding == "BASIC" else 2 * frames[0]
    refeyn(tmp_path / "a.mpr", frames, encoding, keyframes, {})
    movie = load_movie(tmp_path)
    for frame in (9, 2, 3, 4, 11, 0, 1):
        assert_array_equal(movie.read([frame]), frames[[frame]])


@pytest.mark.parametrize(
    ("rate", "binning"),
    [
        (
            "movie/configuration/acq_camera/frame_rate",
            "movie/configuration/acq_camera/frame_binning",
        ),
        (
            "movie/configuration/Devices/AcqCam/FrameRate",
            "movie/configuration/Devices/AcqCam/SoftwareFrameBinning",
        ),
        (
            "configuration/Devices/AcqCam/FrameRate",
            "configuration/Engines/AcqMovieEngine/FrameBinning",
        ),
    ],
)
def test_refeyn_rate(tmp_path, rate, binning):
    refeyn(tmp_path / "a.mp", NOISE, "BASIC", [0], {rate: 1000.0, binning: [5]})
    assert load_movie(tmp_path / "a.mp").frame_interval_ms == 5


def test_refeyn_that_cannot_be_read(tmp_path):
    refeyn(tmp_path / "a.mp", NOISE, "WAVELET", [0], {})
    with pytest.raises(InputError, match="unknown encoding WAVELET"):
        load_movie(tmp_path / "a.mp")
    with h5py.File(tmp_path / "a.mpr", "w") as file:
        file["events/images"] = NOISE
    with pytest.raises(InputError, match="no movie"):
        load_movie(tmp_path / "a.mpr")


def fragmented(path, flags):
    frames = np.random.default_rng(0).integers(0, 255, (8, 16, 24), dtype=np.uint8)
    with av.open(str(path), "w", options={"movflags": f"frag_keyframe{flags}"}) as container:
        stream = container.add_stream("png", 200, width=24, height=16, pix_fmt="gray")
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
        container.mux(stream.encode())
    return frames


@pytest.mark.parametrize("flags", ["", "+empty_moov", "+dash+global_sidx"])
def test_every_fragment_of_an_mp4_is_read(tmp_path, flags):
    frames = fragmented(tmp_path / "a.mp4", flags)
    movie = load_movie(tmp_path / "a.mp4")
    assert_array_equal(movie.read(range(movie.n_frames)), frames)
    assert not movie.notes


def test_an_mp4_whose_index_of_fragments_hides_the_later_ones(tmp_path):
    fragmented(tmp_path / "a.mp4", "+global_sidx")
    assert load_movie(tmp_path / "a.mp4").n_frames == 8


@pytest.mark.parametrize("damage", ["cut", "zeros", "moof", "trun"])
def test_fragments_that_cannot_be_found(tmp_path, damage):
    fragmented(path := tmp_path / "a.mp4", "+empty_moov")
    data = path.read_bytes()
    at = data.index(b"moof", data.index(b"mdat")) - 4
    rests = {"cut": data[at : at + 14], "zeros": bytes(8) + data[at + 8 :]}
    path.write_bytes(data[:at] + rests.get(damage, data[at:].replace(damage.encode(), b"junk")))
    assert "belong to none of its 1 frame(s)" in " ".join(load_movie(path).notes)


def test_frames_that_claim_one_place_in_an_acquisition(tmp_path):
    frames, path = np.ones((8, 16, 24), np.uint16), tmp_path / "run_NDTiffStack.tif"
    index = vendors.ndtiff(path, frames, [{"time": t % 5} for t in range(8)])
    path.with_name("NDTiff.index").write_bytes(index)
    assert "3 image(s) whose time" in " ".join(load_movie(path).notes)


def test_a_stack_that_outgrew_its_plan_and_its_file(tmp_path):
    for name, times in (("r_MMStack", range(5)), ("r_MMStack_1", range(5, 12))):
        places = [(0, 0, t, 0) for t in times]
        vendors.mm_stack(tmp_path / f"{name}.ome.tif", NOISE[times], places, Frames=1)
    assert_array_equal(read_all(tmp_path / "r_MMStack.ome.tif"), NOISE)


def test_ndtiff_of_two_cameras_with_different_depths(tmp_path):
    path, places = tmp_path / "r_NDTiffStack.tif", [{"channel": c} for c in range(2)]
    index = vendors.ndtiff(path, NOISE[:2], places)
    for pixel_type in (4, 0):  # 12 bits are stored as 16 are, but 8 are not
        changed = index[:-20] + struct.pack("<I", pixel_type) + index[-16:]
        path.with_name("NDTiff.index").write_bytes(changed)
        if pixel_type:
            assert_array_equal(read_all(path, channel=1), NOISE[1:2])
    with pytest.raises(InputError, match="or types"):
        load_movie(path, channel=1)
