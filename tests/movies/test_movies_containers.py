"""What the chunks of a PNG or AVI and the boxes of a MOV say beside their pixels."""

import struct
from pathlib import Path

import numpy as np
import pytest
import vendor_files as vendors
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, PngImagePlugin
from reading import notes, read_all
from test_movies_stated import NOISE

from iscat_bayes import load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

BYTES = NOISE.astype(np.uint8)


@pytest.mark.parametrize(
    ("name", "data", "said"),
    [
        (b"cICP", bytes([1, 8, 0, 1]), ""),
        (b"cICP", bytes([1, 8, 0, 0]), "black is above 0"),
        (b"pCAL", b"light\0" + struct.pack(">iiBB", 0, 255, 0, 2) + b"\0-5\0" + b"9", "pCAL"),
        (b"sCAL", b"\1" + b"6e-8\0" + b"0.00000006", ""),
        (b"sCAL", b"\1" + b"6e-8\0" + b"8e-8", "oblong"),
    ],
)
def test_png_chunks(name, data, said):
    (info := PngImagePlugin.PngInfo()).add(b"prIv", data)  # Pillow leaves out some public ones
    Image.fromarray(BYTES[0]).save("a.png", pnginfo=info)
    Path("a.png").write_bytes(Path("a.png").read_bytes().replace(b"prIv", name))
    assert said in notes("a.png") if said else not notes("a.png")


def test_a_pngs_opacity_is_no_channel():
    Image.fromarray(BYTES[0]).convert("RGBA").save("a.png")
    assert "opacity" in notes("a.png", channel=3) and not notes("a.png")


def mov(codec="png"):
    vendors.video("a.mov", BYTES, codec, "gray")
    return bytearray(Path("a.mov").read_bytes())


def save_grown(data, names, rewrite):
    """Rewrite the content of the last of some nested boxes. The tables follow the pixels."""
    starts = [data.index(name, data.rindex(b"moov")) - 4 for name in names]
    start, end = starts[-1] + 8, starts[-1] + int.from_bytes(data[starts[-1] :][:4])
    data[start:end] = content = rewrite(bytes(data[start:end]))
    for at in starts:
        length = int.from_bytes(data[at : at + 4]) + len(content) - (end - start)
        data[at : at + 4] = length.to_bytes(4)
    Path("a.mov").write_bytes(data)


def save_edited(edits):
    """Each edit has a length and a start in frames, and a speed."""
    data = mov()
    shown, stored = (
        int.from_bytes(data[data.rindex(n) + 16 :][:4]) // 200 for n in (b"mvhd", b"mdhd")
    )
    rows = [(n * shown, max(at * stored, -1), int(speed * 2**16)) for n, at, speed in edits]
    table = struct.pack(">II", 0, len(rows)) + b"".join(struct.pack(">Iii", *row) for row in rows)
    save_grown(data, [b"moov", b"trak", b"edts", b"elst"], lambda _: table)


@pytest.mark.parametrize("edits", [[(6, 0, 2)], [(24, 0, 0.5)], [(4, 0, 1), (9, 3, 0), (8, 4, 1)]])
def test_edits_at_another_speed(edits):
    save_edited(edits)
    assert_array_equal(read_all("a.mov"), BYTES)
    assert_allclose(load_movie("a.mov").stamps.values, 5 * np.arange(12))
    assert "changes its speed" in notes("a.mov")


def test_edits_that_cut_frames_out():
    save_edited([(2, 0, 1), (4, 7, 1)])
    assert_array_equal(read_all("a.mov"), BYTES[[0, 1, 7, 8, 9, 10]])
    assert "several pieces" in notes("a.mov")


@pytest.mark.parametrize("delay", [[], [(3, -1, 1)]])
def test_a_plain_trim(delay):
    save_edited([*delay, (5, 2, 1)])
    assert_array_equal(read_all("a.mov"), BYTES[2:7])
    assert not notes("a.mov")


@pytest.mark.parametrize(("codec", "entry"), [("png", b"png "), ("qtrle", b"rle ")])
@pytest.mark.parametrize(
    ("box", "said"),
    [
        (b"gama" + struct.pack(">I", 2**16), ""),
        (b"gama" + struct.pack(">I", 2**17), "gamma"),
        (b"colrprof" + bytes(128), "colour profile"),
        (b"fiel\1\0", ""),
        (b"fiel\2\16", "interlaced"),
        (b"clap" + struct.pack(">8i", 128, 2, 40, 1, 0, 1, 0, 1), ""),
        (b"clap" + struct.pack(">8i", 60, 1, 40, 1, 0, 1, 0, 1), "cropped"),
    ],
    ids=range(7),
)
def test_the_description_of_a_movs_frames(codec, entry, box, said):
    names = [b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", entry]
    save_grown(mov(codec), names, lambda content: content + (4 + len(box)).to_bytes(4) + box)
    assert said in notes("a.mov") if said else not notes("a.mov")


def avi():
    vendors.video("a.avi", BYTES, "rawvideo", "gray")
    return bytearray(Path("a.avi").read_bytes())


@pytest.mark.parametrize("repeated", [5, 6])
def test_an_avi_index_that_repeats_a_frame(repeated):
    index = (data := avi()).rindex(b"idx1") + 8
    data[index + 16 * 7 : index + 16 * 8] = data[index + 16 * repeated :][:16]
    Path("a.avi").write_bytes(data)
    assert "more than once" in notes("a.avi")


@pytest.mark.parametrize("per_height", [0, 3780, 3000])
def test_an_avis_pixels_per_metre(per_height):
    struct.pack_into("<ii", data := avi(), data.index(b"strf") + 32, 3780, per_height)
    Path("a.avi").write_bytes(data)
    assert ("oblong" in notes("a.avi")) == (per_height == 3000)
