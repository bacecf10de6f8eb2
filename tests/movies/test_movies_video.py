"""AVI, MP4 and MOV."""

import av
import numpy as np
import pytest
import vendor_files as vendors
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all
from samples import SMOOTH, STALL_MS, cut
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

BYTES = NOISE[..., :61].astype(np.uint8)  # rows of an odd length are padded in the file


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
