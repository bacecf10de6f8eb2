"""What only a TIFF's later pages, or its SubIFDs, say."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from reading import notes, read_all
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

IMAGE = NOISE[0].astype(np.uint8)
CALIBRATED = {"resolution": (1e5, 1e5), "resolutionunit": "centimeter"}
STATED = {
    "orientation": {"extratags": [(274, "H", 1, 3, False)]},
    "lossy": {"compression": "jpeg"},
    "resolution": CALIBRATED,
}


def pages(options, image=IMAGE, **common):
    with tifffile.TiffWriter("a.tif") as writer:
        for own in options:
            writer.write(image, **common | own)


@pytest.mark.parametrize("word", STATED)
@pytest.mark.parametrize(
    ("image", "common"), [(IMAGE, {"metadata": None}), (IMAGE, {}), (np.stack([IMAGE] * 5), {})]
)
def test_what_the_later_pages_state(word, image, common):
    pages([{}] * 20 + [STATED[word]] * 20, image, **common)
    assert word in notes("a.tif")
    assert read_all("a.tif").size == 40 * image.size


@pytest.mark.parametrize("word", ["orientation", "resolution"])
@pytest.mark.parametrize("dialect", ["ImageJ=1.53\nimages=6\nframes=6\n", '{"shape": [6, 40, 64]}'])
def test_later_pages_of_a_described_stack(word, dialect):
    pages([{"description": dialect}, {}, {}, STATED[word], {}, {}], metadata=None)
    assert word in notes("a.tif")


@pytest.mark.parametrize("word", STATED)
def test_one_odd_page_among_many_is_refused_when_read(word):
    pages([{}] * 101 + [STATED[word]] + [{}] * 200, metadata=None)
    with pytest.raises(InputError, match=rf"a\.tif: page 101 .*{word}"):
        read_all("a.tif")


def test_a_resolution_that_changes():
    pages([CALIBRATED, CALIBRATED | {"resolution": (2e5, 2e5)}])
    assert "resolution" in notes("a.tif")


def test_later_pages_that_agree_or_say_nothing():
    per_inch = {"resolution": (2.54e5, 2.54e5), "resolutionunit": "inch"}
    pages([CALIBRATED, per_inch, {}, {"compression": "zlib"}], metadata=None)
    assert not notes("a.tif") and load_movie("a.tif").pixel_nm == 100
    assert_array_equal(read_all("a.tif"), [IMAGE] * 4)


def test_another_series_says_nothing_of_the_movie():
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(NOISE)
        writer.write(IMAGE[::2, ::2], compression="jpeg", **CALIBRATED)
    assert not notes("a.tif", position=0)


def test_opening_parses_only_a_few_pages(monkeypatch):
    pages([{}] * 1000, IMAGE[:8, :8], metadata=None)
    parsed, parse = [], tifffile.TiffPage.__init__

    def counted(*arguments, **keys):
        parsed.append(1)
        parse(*arguments, **keys)

    monkeypatch.setattr(tifffile.TiffPage, "__init__", counted)
    assert load_movie("a.tif").n_frames == 1000
    assert len(parsed) < 40


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("n_pages", [1, 3])
def test_frames_in_subifds(metadata, n_pages):
    pages([{"subifds": 2}, {}, {}] * n_pages, metadata=metadata)
    assert "SubIFDs" in notes("a.tif")


@pytest.mark.parametrize("options", [{"metadata": None}, {}])
@pytest.mark.parametrize("kind", [0, 1])
def test_a_pyramid_in_subifds(options, kind):
    with tifffile.TiffWriter("a.tif") as writer:
        for frame in NOISE:
            writer.write(frame, subifds=1, **options)
            writer.write(frame[::2, ::2], subfiletype=kind, **options)
    assert not notes("a.tif")
    assert_array_equal(read_all("a.tif"), NOISE)
