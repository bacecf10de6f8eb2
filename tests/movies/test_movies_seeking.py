"""Videos in which decoding cannot simply start at the last key frame."""

from pathlib import Path

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reading import read_all
from vendor_files import video

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

# A drifting texture, so that frames draw on their neighbours, under a band that numbers them.
TEXTURE = np.random.default_rng(0).integers(30, 220, (16, 40), np.uint8).repeat(4, 0).repeat(4, 1)
FRAMES = np.stack([np.roll(TEXTURE, -3 * n, 1) for n in range(100)])
FRAMES[:, :16] = 20 + 2 * np.arange(100)[:, None, None]
REFRESH = "intra-refresh=1:bframes=0"


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr("iscat_bayes.movies.streaming.READ_AHEAD_BYTES", 1)


def h264(name, settings, ticks=None):
    options = {"x264-params": f"keyint=10:scenecut=0:{settings}", "crf": "8", "threads": "1"}
    video(name, FRAMES, "libx264", "yuv420p", ticks, **options)


@pytest.mark.parametrize("name", ["a.avi", "a.mp4"])
@pytest.mark.parametrize("settings", [REFRESH, "intra-refresh=1:bframes=2", "bframes=0"])
def test_h264_gives_the_same_frames_wherever_it_starts(name, settings, monkeypatch):
    h264(name, settings)
    frames = read_all(name)
    assert_allclose(frames[:, :12].mean((1, 2)), FRAMES[:, 0, 0], atol=1)
    monkeypatch.setattr("iscat_bayes.movies.streaming.READ_AHEAD_BYTES", 2**30)
    assert_array_equal(frames, read_all(name))


def test_intra_refresh_in_an_avi_with_dropped_frames():
    h264("a.avi", REFRESH, [n + 3 * (n > 24) for n in range(100)])
    assert_allclose(read_all("a.avi")[:, :12].mean((1, 2)), FRAMES[:, 0, 0], atol=1)


@pytest.mark.parametrize("name", ["a.avi", "a.mp4"])
def test_intra_refresh_is_not_decoded_from_its_start(name):
    h264(name, REFRESH)
    expected = read_all(name)[90:]
    blank(name, 15)
    assert_array_equal(load_movie(name).read(range(90, 100)), expected)


@pytest.mark.parametrize("name", ["a.avi", "a.mp4"])
@pytest.mark.parametrize("settings", [REFRESH, "bframes=0"])
@pytest.mark.parametrize("lost", [5, 40, 45])
def test_a_lost_frame_spoils_the_next(name, settings, lost):
    h264(name, settings)
    blank(name, lost)
    with pytest.raises(InputError, match="damaged"):
        load_movie(name).read([lost + 1])


def blank(name, frame):
    with av.open(name) as container:
        entry = container.streams.video[0].index_entries[frame]
        start, size = entry.pos + 8 * name.endswith("avi"), entry.size
    with Path(name).open("r+b") as file:
        file.seek(start)
        file.write(bytes(size))
