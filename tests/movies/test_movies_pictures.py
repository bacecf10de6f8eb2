"""PNG and JPEG files, and the EXIF tags that TIFF shares with them."""

import struct
import zlib
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reading import notes, read_all
from samples import SMOOTH, cut
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

IMAGES = NOISE[:5].astype(np.uint8)
TIMES_MS = [0, 5, 10, 120, 125]


def encoded(image, form, **options):
    Image.fromarray(image).save(file := BytesIO(), form, **options)
    return file.getvalue()


def taken(ms):
    return {36867: "2024:05:01 14:03:27", 37521: f"{ms:03}"}


def exif(details):
    (tags := Image.Exif())[34665] = details
    return tags.tobytes()


def elapsed_ms(source):
    times = load_movie(source).stamps.values
    return times - times[0]


@pytest.mark.parametrize("name", ["a.jpg", "a.mjpeg"])
@pytest.mark.parametrize("between", [b"", bytes(7), b"\r\n--frame\r\n\r\n"])
@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"restart_marker_rows": 1}])
def test_jpegs_joined_end_to_end(name, between, options):
    Path(name).write_bytes(between.join(encoded(image, "JPEG", **options) for image in IMAGES))
    assert "holds 5 pictures, and only the first is read" in notes(name)


def test_a_thumbnail_within_a_jpeg_is_no_further_picture():
    thumbnail = encoded(IMAGES[0, ::4, ::4], "JPEG")
    Path("a.jpg").write_bytes(encoded(IMAGES[0], "JPEG", comment=thumbnail) + bytes(100))
    assert "pictures" not in notes("a.jpg")


@pytest.mark.parametrize("fill", [b"\0", b"\xff", b"pad "])
def test_a_png_with_padding(fill):
    data, padding = encoded(IMAGES[0], "PNG"), 4096 * fill
    Path("a.png").write_bytes(data + padding)
    assert_array_equal(read_all("a.png"), IMAGES[:1])
    assert not notes("a.png")
    Path("a.png").write_bytes(data + padding + data)
    with pytest.raises(InputError, match="several pictures"):
        read_all("a.png")
    Path("a.png").write_bytes(data[:-100] + padding)
    with pytest.raises(InputError, match="cut short"):
        read_all("a.png")


@pytest.mark.parametrize("form", ["PNG", "TIFF"])
def test_exif_times_of_a_sequence(form):
    for number, ms in enumerate(TIMES_MS):
        Path(f"f{number}.{form}").write_bytes(encoded(IMAGES[number], form, exif=exif(taken(ms))))
    assert_allclose(elapsed_ms("."), TIMES_MS, atol=1e-3)


def test_exif_times_after_a_pngs_pixels():
    for number, ms in enumerate(TIMES_MS):
        data, body = encoded(IMAGES[number], "PNG"), b"eXIf" + exif(taken(ms))[6:]
        chunk = struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))
        Path(f"f{number}.png").write_bytes(data[:-12] + chunk + data[-12:])
    assert_allclose(elapsed_ms("."), TIMES_MS, atol=1e-3)


def test_exif_times_among_the_tags_of_each_page():
    with tifffile.TiffWriter("a.tif") as writer:
        for image, ms in zip(IMAGES, TIMES_MS, strict=True):
            writer.write(image, extratags=[(k, "s", 0, v, False) for k, v in taken(ms).items()])
    assert_allclose(elapsed_ms("a.tif"), TIMES_MS, atol=1e-3)


@pytest.mark.parametrize("form", ["PNG", "TIFF", "JPEG"])
@pytest.mark.parametrize(
    "details", [{36867: "2024:05:01 14:03:27"}, taken(0) | {37521: "  "}, taken(0) | {36867: "?"}]
)
def test_exif_times_that_are_coarse_or_blank(form, details):
    Path("picture").write_bytes(encoded(IMAGES[0], form, exif=exif(details)))
    assert load_movie("picture").stamps is None


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg_sequence(tmp_path, mode):
    for number, frame in enumerate(SMOOTH):
        Image.fromarray(frame).convert(mode).save(tmp_path / f"f{number}.jpg", quality=95)
    assert_allclose(read_all(tmp_path), SMOOTH, atol=2)
    assert "JPEG, which is lossy" in notes(tmp_path)
    cut(tmp_path / "f7.jpg", 0.9)
    with pytest.raises(InputError, match=r"f7\.jpg is damaged or cut short"):
        read_all(tmp_path)
