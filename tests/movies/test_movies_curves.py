"""Pictures and videos that say that their values are not plain counts."""

import zlib
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from reading import notes, read_all
from samples import SMOOTH

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

IMAGE = SMOOTH[0]
RAMP = 257 * np.arange(256, dtype=np.uint16)


@pytest.mark.parametrize(
    ("tag", "word"),
    [
        ((34675, "B", 4, b"icc "), "gamma"),
        ((301, "H", 256, (RAMP // 257) ** 2), "gamma"),
        ((291, "H", 256, RAMP[::-1]), "gamma"),
        ((50714, "I", 1, 12), "BlackLevel"),
        ((50714, "2I", 1, (25, 2)), "BlackLevel"),
        ((42113, "s", 0, "255"), "GDAL_NODATA"),
        ((42112, "s", 0, '<Item name="OFFSET" role="offset">-7.5</Item>'), "`offset`"),
        ((301, "H", 256, RAMP), None),
        ((50714, "2I", 1, (0, 1)), None),
        ((42113, "s", 0, "nan"), None),
        ((42112, "s", 0, '<Item name="SCALE" role="scale">1</Item>'), None),
    ],
)
def test_tags_of_a_tiff(tag, word):
    tifffile.imwrite("a.tif", IMAGE, extratags=[tag])
    assert word in notes("a.tif") if word else not notes("a.tif")


def test_colour_differences_are_not_light():
    Image.fromarray(IMAGE).convert("YCbCr").save("a.tif")
    assert_array_equal(read_all("a.tif", channel=0)[0], IMAGE)
    with pytest.raises(InputError, match="not light"):
        load_movie("a.tif", channel=1)


@pytest.mark.parametrize(("code", "bent"), [(13, True), (8, False)])
def test_the_curve_of_a_png(code, bent):
    plain, chunk = imagecodecs.png_encode(IMAGE), b"cICP" + bytes([1, code, 0, 1])
    whole = (4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    Path("a.png").write_bytes(plain[:33] + whole + plain[33:])
    assert ("gamma" in notes("a.png")) == bent


def test_an_animation_of_one_frame_behind_a_still():
    still, frame = map(Image.fromarray, SMOOTH[:2])
    still.save("a.png", save_all=True, append_images=[frame], default_image=True)
    assert "animated" in notes("a.png")


def video(name, codec, pixels, image, curve=2):
    with av.open(name, "w") as container:
        stream = container.add_stream(codec, 200, width=66, height=40, pix_fmt=pixels)
        frame = av.VideoFrame.from_ndarray(image, format=pixels)
        stream.codec_context.color_trc = frame.color_trc = curve
        container.mux([*stream.encode(frame), *stream.encode()])
    return name


@pytest.mark.parametrize(("code", "bent"), [(13, True), (2, False)])
def test_the_curve_of_a_video(code, bent):
    assert ("gamma" in notes(video("a.mov", "png", "gray", IMAGE, code))) == bent


@pytest.mark.parametrize("darkest", [4, 20])
def test_greys_beyond_the_stated_range(darkest):
    planes = np.stack([IMAGE - 20 + darkest, *np.full((2, 40, 66), 128, np.uint8)])
    assert ("clipped" in notes(video("a.avi", "magicyuv", "yuv444p", planes))) == (darkest < 16)
