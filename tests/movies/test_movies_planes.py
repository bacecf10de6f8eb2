"""Each frame is read with its own time, size and palette, whatever the first one has."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
import vendor_files as vendors
from nptdms import ChannelObject
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reading import read_all
from test_movies_specified import NOISE, TIMES_MS

from iscat_bayes import InputError, load_movie

BYTES = NOISE.astype("uint8")
pytestmark = pytest.mark.usefixtures("in_folder")


def test_stamps_of_scanimage_5():
    with tifffile.TiffWriter("a.tif") as writer:
        for number, frame in enumerate(NOISE):
            text = f"Frame Timestamp(s) = {TIMES_MS[number // 2 + 3] / 1e3:25.9f}\n"
            text += "Acq Trigger Timestamp(s) = 0.0\nscanimage.SI5.channelsSave = [1;2]\n"
            writer.write(frame, description=text, metadata=None)
    assert_allclose(load_movie("a.tif", channel=1).stamps.values, TIMES_MS[3:9])


@pytest.mark.parametrize(("axes", "sizes"), [("THYX", (4, 3)), ("TZAYX", (4, 1, 3))])
@pytest.mark.parametrize("channel", [0, 1])
def test_stamps_along_an_axis_that_ome_splits(axes, sizes, channel):
    stated = {"axes": axes, "Plane": {"DeltaT": (TIMES_MS / 1e3).tolist()}}
    frames = NOISE.reshape(*sizes, 40, 64)
    tifffile.imwrite("a.ome.tif", frames, photometric="minisblack", metadata=stated)
    movie = load_movie("a.ome.tif", axes="TCYX", channel=channel)
    assert_allclose(movie.stamps.values, TIMES_MS[channel::3])


@pytest.mark.parametrize("name", ["r_MMStack.ome.tif", "r_NDTiffStack.tif"])
def test_channels_with_their_own_pixel_sizes(monkeypatch, name):
    def pages(start, frames, metadata, plain=vendors._tiff_pages):
        sizes = [{"PixelSizeUm": um} for um in [0.11, 0.073, 0] * 4]
        return plain(start, frames, map(dict.__or__, metadata, sizes))

    monkeypatch.setattr(vendors, "_tiff_pages", pages)
    if "MMStack" in name:
        places = [(n % 3, 0, n // 3, 0) for n in range(12)]
        vendors.mm_stack(Path(name), NOISE, places, Frames=4, Channels=3)
    else:
        places = [{"time": n // 3, "channel": n % 3} for n in range(12)]
        Path("NDTiff.index").write_bytes(vendors.ndtiff(Path(name), NOISE, places))
    assert [load_movie(name, channel=c).pixel_nm for c in range(3)] == [110, 73, None]


@pytest.mark.parametrize(("group", "names"), [("Timestamps", "ab"), ("Camera timestamps", "a")])
def test_unused_tdms_stamps_that_only_their_group_names(group, names):
    def times(start, stop):
        return [ChannelObject(group, name, TIMES_MS[start:stop]) for name in names]

    vendors.tdms("a.tdms", NOISE, 4, {"Image size": 40, "Image size 2": 64}, others=times)
    assert f"uneven times in `{group}/a`" in " ".join(load_movie("a.tdms").notes)


def test_pages_with_their_own_palettes():
    first, *rest = (Image.fromarray(f).convert("RGB").quantize() for f in BYTES[:, :8, :8])
    first.save("a.tif", save_all=True, append_images=rest)
    with pytest.raises(InputError, match="different palettes"):
        read_all("a.tif")


@pytest.mark.parametrize(("pixels", "frames"), [("gray", BYTES), ("gray16le", NOISE)])
def test_a_mov_of_tiffs(pixels, frames):
    vendors.video("a.mov", frames, "tiff", pixels)
    assert_array_equal(read_all("a.mov"), frames)


def raw_avi(pixels, packets):
    with av.open("a.avi", "w") as container:
        stream = container.add_stream("rawvideo", 200, width=64, height=40, pix_fmt=pixels)
        for tick, data in enumerate(packets):
            packet = av.Packet(data)
            packet.stream, packet.pts, packet.dts, packet.is_keyframe = stream, tick, tick, True
            packet.time_base = Fraction(1, 200)
            container.mux(packet)


@pytest.mark.parametrize("dropped", [1, 3])
def test_an_avi_that_ends_in_dropped_frames(dropped):
    raw_avi("gray", [frame.tobytes() for frame in BYTES] + [b""] * dropped)
    assert_array_equal(read_all("a.avi"), BYTES)
    data = Path("a.avi").read_bytes()
    Path("a.avi").write_bytes(data[: data.index(BYTES[-1].tobytes()) - 8])
    with pytest.raises(InputError, match="cut short"):
        load_movie("a.avi")


@pytest.mark.parametrize("pixels", ["yuyv422", "uyvy422"])
def test_greys_in_packed_yuv(pixels):
    luma = BYTES.clip(16, 235)
    pairs = np.full((*luma.shape, 2), 128, np.uint8)
    pairs[..., pixels.index("y")] = luma
    raw_avi(pixels, [frame.tobytes() for frame in pairs])
    assert_array_equal(read_all("a.avi"), np.round((luma - 16.0) * 255 / 219))
