"""Other ways than the usual one in which files state their axes, order and times."""

from pathlib import Path

import av
import h5py
import numpy as np
import pytest
import tifffile
from nptdms import ChannelObject
from numpy.testing import assert_array_equal
from reading import notes, read_all
from scipy.io import savemat
from vendor_files import tdms, video

from iscat_bayes import InputError, load_movie

NOISE = np.random.default_rng(0).integers(100, 4000, (12, 40, 64), dtype=np.uint16)
PLACES = np.array([0, 1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14])
pytestmark = pytest.mark.usefixtures("in_folder")


def described(text, **options):
    with tifffile.TiffWriter("a.tif") as writer:
        for number, frame in enumerate(NOISE):
            writer.write(frame, description=None if number else text, metadata=None, **options)


def test_a_shape_as_early_versions_of_tifffile_state_it():
    described("shape=(12,40,64)")
    assert_array_equal(read_all("a.tif"), NOISE)
    described("shape=(6,2,40,64)")
    assert_array_equal(read_all("a.tif", axes="TCYX", channel=1), NOISE[1::2])
    with pytest.raises(InputError, match="unclear which is time"):
        load_movie("a.tif")


def scifio(axes, lengths, channels, frames, unit="null", scale=1):
    described(
        f"SCIFIO=0.45.0\naxes=X,Y,{axes}\nlengths=64,40,{lengths}\nimages=12\n"
        f"channels={channels}\nslices=1\nframes={frames}\nhyperstack=true\nunit={unit}\n",
        resolution=(1e4 / scale, 1e4 / scale),
        resolutionunit=3,
    )


def test_imagej2_saves_its_axes_in_any_order():
    scifio("Time,Channel", "6,2", 2, 6)
    assert_array_equal(read_all("a.tif", channel=1), NOISE[6:])
    scifio("Channel,Z,Time", "2,1,6", 2, 6)
    assert_array_equal(read_all("a.tif", channel=1), NOISE[1::2])
    scifio("Unknown", "12", 1, 1)
    assert_array_equal(read_all("a.tif"), NOISE)
    scifio("Unknown,Unknown", "2,6", 1, 1)
    assert_array_equal(read_all("a.tif", axes="TCYX", channel=1), NOISE[1::2])


@pytest.mark.parametrize(("unit", "scale"), [("nm", 125), ("um", 0.125), ("\\u00B5m", 0.125)])
def test_imagej2_pixel_sizes(unit, scale):
    scifio("Time", "12", 1, 12, unit, scale)
    assert load_movie("a.tif").pixel_nm == pytest.approx(125)


@pytest.mark.parametrize("nexus", [False, True])
@pytest.mark.parametrize(
    ("names", "order"),
    [
        ((".", ".", "time"), (1, 2, 0)),
        (("y", "x", "."), (1, 2, 0)),
        (("u", "v", "timestamp"), (1, 2, 0)),
        (("frameHeight", "frameWidth", "frame"), (1, 2, 0)),
        (("time_s", "x_um", "y_um"), (0, 2, 1)),
    ],
)
def test_hdf5_axes_with_longer_names_or_none(names, order, nexus):
    frames = NOISE[:, :10, :13]
    with h5py.File("a.h5", "w") as file:
        file["a"] = frames.transpose(order)
        if nexus:
            file.attrs.update(signal="a", axes=names)
        else:
            for axis, name in zip(file["a"].dims, names, strict=True):
                axis.label = name.strip(".")
    assert_array_equal(read_all("a.h5"), frames)


def beside(path, name, values):
    if path == "a.mat":
        savemat(path, {"movie": NOISE, name: values})
    elif path == "a.tdms":
        stated = {"Image size": 40, "Image size 2": 64}
        tdms(path, NOISE, 12, stated, others=lambda *_: [ChannelObject("log", name, values)])
    else:
        with h5py.File(path, "w") as file:
            file.update({"movie": NOISE, name: values})
    return notes(path, axes="TYX")


@pytest.mark.parametrize("path", ["a.h5", "a.mat", "a.tdms"])
@pytest.mark.parametrize("name", ["frame", "frame_ids", "ImageNumber", "elapsed_s", "ts"])
def test_frame_numbers_with_a_gap(path, name):
    assert f"uneven times in `{name}`" in beside(path, name, PLACES)
    assert not beside(path, name, np.arange(12))


@pytest.mark.parametrize("path", ["a.h5", "a.mat"])
def test_stamps_in_several_columns(path):
    columns = np.array(np.divmod(200_000 * PLACES, 10**6))
    records = [np.rec.fromarrays(columns, names="sec,usec")] if path == "a.h5" else []
    for values in (columns, columns.T, *records):
        assert "several columns of times in `timestamps`" in beside(path, "timestamps", values)
    assert not beside(path, "time_traces", NOISE[:, 0, :3])


def test_an_empty_attribute_holds_no_times():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=NOISE).attrs["timestamps"] = h5py.Empty("f8")
    assert not notes("a.h5")


@pytest.mark.parametrize("form", ["{}.{}_cam1", "z{}p{}", "z{},{}um_532nm"])
@pytest.mark.parametrize("padded", [False, True])
def test_decimals_anywhere_in_a_name(form, padded):
    for whole, part in [(0, "25"), (0, "5"), (0, "75"), (1, "1"), (1, "6"), (2, "05")]:
        tifffile.imwrite(form.format(whole, part.ljust(2 * padded, "0")) + ".tif", NOISE[0])
    assert ("order in doubt" in notes(".")) != padded


@pytest.mark.parametrize("numbered", [False, True])
def test_hdf5_names_at_the_top_that_are_not_utf8(numbered):
    with h5py.File("a.h5", "w") as file:
        file.update({str(n): frame for n, frame in enumerate(NOISE)} if numbered else {"a": NOISE})
        file.update({b"time in \xb5s": 500 * PLACES, b"H\xf6he": [1, 2]})
    assert_array_equal(read_all("a.h5"), NOISE)
    assert load_movie("a.h5").frame_interval_ms == pytest.approx(0.5)


@pytest.mark.parametrize("chunks", [None, True])
def test_an_hdf5_movie_whose_own_name_is_not_utf8(chunks):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset(b"Z\xe4hler", data=NOISE, chunks=chunks)
        file["dark"] = NOISE[0]
    assert_array_equal(read_all("a.h5"), NOISE)
    assert "array" in load_movie("a.h5", array="Z\xe4hler").applied


@pytest.mark.parametrize("codec", ["rawvideo", "ffv1"])
def test_an_avi_whose_writer_was_killed(codec):
    frames = (NOISE >> 4).astype(np.uint8)
    with av.open("a.avi", "w", options={"flush_packets": "1"}) as container:
        stream = container.add_stream(codec, 200, height=40, width=64, pix_fmt="gray")
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="gray")))
        unfinished = Path("a.avi").read_bytes()
    assert not notes("a.avi")
    Path("a.avi").write_bytes(unfinished)
    assert_array_equal(read_all("a.avi"), frames)
    assert "never finished" in notes("a.avi")
    Path("a.avi").write_bytes(unfinished[:-900])
    with pytest.raises(InputError, match="cut short"):
        load_movie("a.avi")


def test_an_avi_of_greys_that_leaves_out_its_palette():
    frames = (NOISE >> 4).astype(np.uint8)
    video("a.avi", frames, "rawvideo", "pal8")
    data = bytearray(Path("a.avi").read_bytes())
    # The format's chunk ends before the palette, which becomes padding.
    at = data.index(b"strf") + 4
    data[at : at + 4] = (40).to_bytes(4, "little")
    data[at + 36 : at + 52] = bytes(8) + b"JUNK" + (1016).to_bytes(4, "little")
    Path("a.avi").write_bytes(data)
    assert_array_equal(read_all("a.avi"), frames)
