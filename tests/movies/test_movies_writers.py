"""The habits of programs that write TIFF, in files made to their descriptions."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from reading import read_all

from iscat_bayes import InputError, load_movie

NOISE = np.random.default_rng(0).integers(100, 4000, (12, 40, 64), dtype=np.uint16)
TIMES_MS = 20.0 * np.array([0, 1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14]) + 7
pytestmark = pytest.mark.usefixtures("in_folder")


def described(texts, **options):
    with tifffile.TiffWriter("a.tif") as writer:
        for frame, text in zip(NOISE, texts, strict=False):
            writer.write(frame, description=text, metadata=None, **options)


def imagej(path, frames, **stated):
    tifffile.imwrite(path, frames, imagej=True, metadata={"finterval": 0.001} | stated)


def test_imagej_files_keep_the_stamps_of_micro_manager():
    texts = [json.dumps({"ElapsedTime-ms": ms}, indent=2) for ms in TIMES_MS]
    Path("run").mkdir()
    for number, text in enumerate(texts):
        imagej(f"run/img_{number:09}_Default_000.tif", NOISE[number], Info=text)
    imagej("a.tif", NOISE, axes="ZYX", Info=texts[0], Labels=[f"img\n{text}" for text in texts])
    for movie in map(load_movie, ("run", "a.tif")):
        assert (movie.frame_interval_ms, movie.nominal_interval_ms) == (20, None)
        assert_allclose(movie.stamps.values, TIMES_MS)


def test_the_default_interval_of_micro_manager_is_none_in_imagej_too():
    imagej("a.tif", NOISE, axes="TYX", Info='{"MicroManagerVersion": "2.0.1"}')
    assert load_movie("a.tif").frame_interval_ms is None
    imagej("a.tif", NOISE, axes="TYX", Info="beads")
    assert load_movie("a.tif").frame_interval_ms == 1


@pytest.mark.parametrize(
    ("density", "pixel_nm"), [(1e7 / 73, 73), (1911, 5232.9), (1e3 / 73, 73), (2**32 - 1, None)]
)
def test_imagej_microns_with_a_resolution_per_centimetre(density, pixel_nm):
    described(["ImageJ=1.51\nunit=um\n"], resolution=(density, density), resolutionunit=3)
    assert load_movie("a.tif").pixel_nm == (pixel_nm and pytest.approx(pixel_nm, rel=1e-4))


SCANIMAGE_CHANNELS = {
    "state.configName='a'\rstate.acq.numberOfChannelsSave={}\r": ("1", "2"),
    "Frame Tag = 1\nscanimage.SI4.channelsSave = {}\n": ("2", "[1;2]"),
    "scanimage.SI.hChannels.channelSave = {}\n": ("3", "[1 3]"),
    '{{"SI": {{"hChannels": {{"channelSave": {}}}}}}}': ("2", "[\n1,\n2\n]"),
}


@pytest.mark.parametrize("n_pages", [4, 12])
@pytest.mark.parametrize("form", SCANIMAGE_CHANNELS)
def test_classic_scanimage(form, n_pages):
    one, two = map(form.format, SCANIMAGE_CHANNELS[form])
    described([one] * n_pages)
    assert_array_equal(read_all("a.tif"), NOISE[:n_pages])
    described([two] * n_pages)
    assert_array_equal(read_all("a.tif", channel=1), NOISE[1:n_pages:2])
    with pytest.raises(InputError, match="holds 2 channels"):
        load_movie("a.tif")


def test_classic_scanimage_that_is_cut_short():
    described(["state.acq.numberOfChannelsSave=1\r"] * 12)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-9000])
    with pytest.raises(InputError, match="cut short"):
        load_movie("a.tif")


def scanimage(channels, per_frame, **stack):
    lines = [f"SI.hStackManager.{key} = {value}" for key, value in stack.items()]
    settings = "\n".join([f"SI.hChannels.channelSave = {channels}", *lines]).ljust(200)
    with tifffile.TiffWriter("a.tif", bigtiff=True) as writer:
        writer.filehandle.write(struct.pack("<4I", 117637889, 3, 200, 0) + settings.encode())
        for number, frame in enumerate(NOISE):
            text = f"frameTimestamps_sec = {number // per_frame * 0.005:.6f}"
            writer.write(frame, description=text, software=settings, metadata=None)


@pytest.mark.parametrize("planned", [4, 6, 100, "Inf"])
def test_scanimage_holds_the_frames_that_it_has(planned):
    scanimage("[1;2]", 2, framesPerSlice=planned, numSlices=5, enable="false")
    assert_array_equal(read_all("a.tif", channel=1), NOISE[1::2])
    movie = load_movie("a.tif", channel=1)
    assert movie.frame_interval_ms == pytest.approx(5) and not movie.notes


def test_scanimage_channel_that_was_split_off_with_its_header():
    scanimage("[1;2]", 1, framesPerSlice=12)
    assert_array_equal(read_all("a.tif"), NOISE)


def test_scanimage_slices():
    scanimage(1, 1, framesPerSlice=1, numSlices=12)
    assert not load_movie("a.tif").notes
    scanimage(1, 1, framesPerSlice=1, numSlices=1, actualNumSlices=3)
    assert "3 slices" in load_movie("a.tif").notes[0]
    scanimage(1, 1, framesPerSlice=4, numSlices=3)
    assert_array_equal(read_all("a.tif", axes="PTYX", position=1), NOISE[4:8])
    with pytest.raises(InputError, match="unclear which is time"):
        load_movie("a.tif")
