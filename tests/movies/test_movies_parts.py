"""TIFFs whose pages are not all frames of the movie that is asked for."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import vendor_files as vendors
from numpy.testing import assert_array_equal
from reading import notes, read_all
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie
from iscat_bayes.movies.layout import Layout

pytestmark = pytest.mark.usefixtures("in_folder")

FRAMES = NOISE[:12, :16, :24]


def append(*images, **stated):
    for image in images:
        tifffile.imwrite("a.tif", image, append=True, metadata=stated)


def test_a_named_dark_before_a_stack():
    append(FRAMES[0] // 20, name="dark")
    append(FRAMES, name="movie")
    with pytest.raises(InputError, match="2 positions"):
        load_movie("a.tif")
    assert_array_equal(read_all("a.tif", position=1), FRAMES)


def test_a_named_dark_before_single_frames():
    append(FRAMES[0] // 20, name="dark")
    append(*FRAMES, name="movie")
    assert "saved apart" in notes("a.tif")


@pytest.mark.parametrize("n_single", [1, 5])
def test_single_images_before_a_stack(n_single):
    frames = np.tile(FRAMES, (6, 1, 1))
    append(*frames[:n_single], frames[n_single:])
    assert_array_equal(read_all("a.tif"), frames)
    assert "saved apart" in notes("a.tif")


def test_an_image_before_a_stack_of_channels():
    append(FRAMES[0])
    append(np.stack([FRAMES // 2, FRAMES], 1), axes="TCYX")
    assert_array_equal(read_all("a.tif", channel=1)[1:], FRAMES)


@pytest.mark.parametrize("axes", ["XY", "YX"])
def test_frames_that_were_appended_one_by_one(axes):
    for number, frame in enumerate(FRAMES):
        append(frame, axes=axes, name=f"frame {number}")
    assert_array_equal(read_all("a.tif"), FRAMES)
    assert "rows X" in notes("a.tif") if axes == "XY" else not notes("a.tif")


def ome_xml(*files):
    images = "".join(
        f'<Image ID="Image:{n}"><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="24" SizeY="16" '
        f'SizeZ="1" SizeC="1" SizeT="12"><TiffData PlaneCount="12"><UUID FileName="{name}">'
        f"urn:uuid:{name}</UUID></TiffData></Pixels></Image>"
        for n, name in enumerate(files)
    )
    return f'<?xml version="1.0"?><OME UUID="urn:uuid:a.tif">{images}</OME>'


@pytest.mark.parametrize("kind", ["ome", "position", "channel"])
def test_asking_for_another_than_the_only_one(kind):
    if kind == "ome":
        tifffile.imwrite("a.tif", FRAMES, description=ome_xml("b.tif", "a.tif"), metadata=None)
    else:
        places = [(int(kind == "channel"), 0, t, int(kind == "position")) for t in range(12)]
        vendors.mm_stack(Path("a.tif"), FRAMES, places, Frames=12)
    key = "channel" if kind == "channel" else "position"
    for number, unused in enumerate([[key], []]):
        assert load_movie("a.tif", **{key: number}).unused(Layout(**{key: number})) == unused


def ome_pages(**later):
    with tifffile.TiffWriter("a.tif") as writer:
        for number, frame in enumerate(FRAMES):
            options = later if number else {"description": ome_xml("a.tif")}
            writer.write(frame, metadata=None, compression="zlib", **options)


def test_ome_pages_with_another_predictor():
    ome_pages(predictor=True)
    assert_array_equal(read_all("a.tif"), FRAMES)


def test_ome_pages_with_another_white():
    ome_pages(photometric="miniswhite")
    with pytest.raises(InputError, match="white as zero"):
        read_all("a.tif")


@pytest.mark.parametrize("n_channels", [1, 2])
def test_micromanager_pages_without_an_index(n_channels):
    for number, frame in enumerate(FRAMES):
        tag = (51123, "s", 0, f'{{"ChannelIndex": {number % n_channels}}}', True)
        tifffile.imwrite("a.tif", frame, append="force", extratags=[tag], metadata=None)
    assert "no index" in notes("a.tif") if n_channels > 1 else not notes("a.tif")
