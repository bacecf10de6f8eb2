"""What a file says of itself is honoured or questioned, and so is a layout that does not fit."""

import json
import struct
import subprocess
import sys

import h5py
import imagecodecs
import numpy as np
import pytest
import tifffile
import vendor_files as vendors
from numpy.testing import assert_array_equal
from PIL import Image
from reading import notes, read_all
from scenes import contrast

from iscat_bayes import InputError, load_movie

NOISE = np.random.default_rng(0).integers(100, 4000, (12, 40, 64), dtype=np.uint16)
RINGS = np.array([4000 * (1 + contrast((48, 64), 0.016, seed)) for seed in range(8)], np.uint16)
RAW = {"shape": (48, 64), "dtype": "uint16"}


@pytest.mark.parametrize(("c0", "c1", "dtype"), [(-32768, 1, "int16"), (-50, 0.5, "float32")])
def test_imagej_calibration_gives_the_values(tmp_path, c0, c1, dtype):
    stored = ((NOISE.astype(float) - c0) / c1).astype(np.uint16)
    metadata = {"axes": "TYX", "cf": 0, "c0": c0, "c1": c1}
    tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, metadata=metadata)
    assert_array_equal(read_all(tmp_path / "a.tif"), NOISE)
    assert load_movie(tmp_path / "a.tif").dtype == dtype
    tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, metadata=metadata | {"cf": 1})
    assert "no straight line" in notes(tmp_path / "a.tif")


def test_packed_hdf5_values_and_named_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        stored = file.create_dataset("a", data=2 * NOISE.mT + 20)
        stored.attrs.update(scale_factor=0.5, add_offset=-10)
        for axis, label in zip(stored.dims, ("time", "x", "y"), strict=True):
            axis.label = label
    assert_array_equal(read_all(tmp_path / "a.h5"), NOISE)


@pytest.mark.parametrize(("dtype", "bits"), [("u1", 8), ("u2", 12), ("u2", 16)])
def test_white_as_zero_is_inverted(tmp_path, dtype, bits):
    light = (NOISE % 256).astype(dtype)
    options = {"photometric": "miniswhite", "bitspersample": bits}
    tifffile.imwrite(tmp_path / "a.tif", 2**bits - 1 - light, **options)
    assert_array_equal(read_all(tmp_path / "a.tif"), light)
    assert "white is zero" in notes(tmp_path / "a.tif")


def test_a_palette_of_greys_is_applied(tmp_path):
    greys, indices = np.random.default_rng(0).permutation(256), NOISE.astype(np.uint8)
    palette = np.tile(257 * greys, (3, 1)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", indices, photometric="palette", colormap=palette)
    assert_array_equal(read_all(tmp_path / "a.tif"), greys[indices])


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"imagej": True, "resolution": (10.3, 10), "metadata": {"unit": "um"}}, "oblong, 1.03"),
        ({"resolution": (103, 100)}, "oblong, 1.03"),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1005}}, "oblong"),
        ({"compression": "jpeg"}, "JPEG, which is lossy"),
        ({"extratags": [(274, "H", 1, 4, False)]}, "turned or mirrored"),
    ],
)
def test_tiff_notes(tmp_path, options, note):
    tifffile.imwrite(tmp_path / "a.tif", NOISE[0].astype(np.uint8), **options)
    assert note in notes(tmp_path / "a.tif")


def test_png_that_is_oblong_or_animated(tmp_path):
    Image.fromarray(NOISE[0]).save(tmp_path / "a.png", dpi=(1030, 1000))
    assert "oblong, 1.03" in notes(tmp_path / "a.png")
    (tmp_path / "a.png").write_bytes(imagecodecs.apng_encode(NOISE))
    with pytest.raises(InputError, match="animated"):
        load_movie(tmp_path / "a.png")


def test_rounded_hdf5_is_lossy(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=NOISE / 1e3, scaleoffset=1)
    assert "lossy" in notes(tmp_path / "a.h5")


@pytest.mark.parametrize("described", [[750, 748], [80, 64], [1, 750, 748]])
def test_a_shape_from_before_a_crop_is_no_loss(tmp_path, described):
    text = f'{{"shape": {described}}}'
    tifffile.imwrite(tmp_path / "a.tif", NOISE[0], description=text, metadata=None)
    assert_array_equal(read_all(tmp_path / "a.tif"), NOISE[:1])


def test_every_file_behind_an_hdf5_movie_is_listed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    NOISE.tofile("values.bin")
    with h5py.File("part.h5", "w") as part, h5py.File("a.h5", "w") as file:
        part["image"], file["0"], file["1"] = (
            NOISE[1],
            NOISE[0],
            h5py.ExternalLink("part.h5", "image"),
        )
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("a", NOISE.shape, "u2", external=[("values.bin", 0, NOISE.nbytes)])
    for name, other in {"a.h5": "part.h5", "b.h5": "values.bin"}.items():
        assert [file.name for file in load_movie(name).files] == [name, other]
        assert_array_equal(read_all(name)[:2], NOISE[:2])


@pytest.mark.parametrize("swmr", [False, True])
def test_hdf5_that_is_being_written_is_not_called_damaged(tmp_path, swmr):
    script = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'w', libver='latest');"
        f"f['a'] = [[[1] * 9] * 9] * 5; f.flush(); {'f.swmr_mode = True;' * swmr} print(); input()"
    )
    command = [sys.executable, "-uc", script, tmp_path / "a.h5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        try:
            with pytest.raises(InputError, match=r"a\.h5 is still open"):
                load_movie(tmp_path / "a.h5")
        finally:
            writer.communicate(b"\n")


@pytest.mark.parametrize("encoding", [None, "Mono16", "Mono12Packed"])
def test_andor_spool(tmp_path, encoding):
    frames = np.concatenate([NOISE, NOISE + 1])[:23]
    vendors.andor(tmp_path / "run", frames, 2, encoding)
    layout = {} if encoding else {"shape": (40, 64), "dtype": "uint16"}
    assert_array_equal(read_all(tmp_path / "run", **layout), frames)
    files = load_movie(tmp_path / "run", **layout).files
    assert set(files) == set((tmp_path / "run").iterdir())


@pytest.fixture
def stopped(tmp_path):
    """Two channels; stopped in the sixth of 100 times, before its second channel."""
    folder, places = tmp_path / "run [1]", [(i % 2, 0, i // 2, 0) for i in range(11)]
    folder.mkdir()
    for start, ending in ((0, ""), (4, "_1"), (8, "_2")):
        part, path = slice(start, min(start + 4, 11)), folder / f"run_MMStack{ending}.ome.tif"
        vendors.mm_stack(path, NOISE[part], places[part], Frames=100, Channels=2, UUID="a")
    return folder


def test_micromanager_stopped_early(stopped):
    for source in (stopped, stopped / "run_MMStack_1.ome.tif"):
        assert_array_equal(read_all(source, channel=0), NOISE[:11:2])
        assert_array_equal(read_all(source, channel=1), NOISE[1:11:2])
        assert "5 of the 100 frames that were planned" in notes(source, channel=1)
    (stopped / "run_MMStack_1.ome.tif").unlink()
    with pytest.raises(InputError, match="lacks 2 of its 6 frames"):
        load_movie(stopped, channel=0)


def test_micromanager_takes_no_frames_from_a_stranger(stopped):
    named, stranger = stopped / "run_MMStack.ome.tif", stopped / "run_MMStack_old.ome.tif"
    vendors.mm_stack(stranger, NOISE[-1:], [(0, 0, 1, 0)], Frames=100, Channels=2, UUID="b")
    assert_array_equal(read_all(named, channel=0), NOISE[:11:2])
    stranger.write_bytes(named.read_bytes())
    with pytest.raises(InputError, match="hold the same frames"):
        load_movie(named, channel=0)


def test_micromanager_misses_a_last_file_that_it_names(tmp_path, monkeypatch):
    path = tmp_path / "a_MMStack.ome.tif"
    vendors.mm_stack(path, NOISE, [(0, 0, time, 0) for time in range(12)], Frames=20)
    xml = '<OME><UUID FileName="a_MMStack_1.ome.tif"/></OME>'
    monkeypatch.setattr(tifffile.TiffFile, "ome_metadata", xml)
    with pytest.raises(InputError, match=r"continues in a_MMStack_1\.ome\.tif"):
        load_movie(path)


def test_micromanager_positions_keep_their_numbers(tmp_path):
    for position in (1, 2):
        places = [(0, 0, time, position) for time in range(4)]
        frames = NOISE[4 * position :][:4]
        vendors.mm_stack(
            tmp_path / f"a_MMStack_{position}.tif", frames, places, Frames=4, Positions=3
        )
    assert_array_equal(read_all(tmp_path, position=1), NOISE[4:8])
    with pytest.raises(InputError, match="no frames for this"):
        load_movie(tmp_path, position=0)


def test_ndtiff_in_two_files(tmp_path):
    axes = [{"time": i // 2, "channel": "ab"[i % 2]} for i in range(12)]
    first, second = tmp_path / "run_NDTiffStack.tif", tmp_path / "run_NDTiffStack_1.tif"
    index = vendors.ndtiff(first, NOISE[:6], axes[:6]) + vendors.ndtiff(second, NOISE[6:], axes[6:])
    (tmp_path / "NDTiff.index").write_bytes(index)
    for source in (tmp_path, first):
        assert_array_equal(read_all(source, channel=1), NOISE[1::2])
        assert set(load_movie(source, channel=1).files) == set(tmp_path.iterdir())
    second.unlink()
    with pytest.raises(InputError, match=r"NDTiff\.index lists .*_1\.tif, which is missing"):
        load_movie(first, channel=1)


def test_ndtiff_beside_the_index_of_another(tmp_path):
    axes, named = (
        [{"time": i // 2, "channel": i % 2} for i in range(6)],
        tmp_path / "2_NDTiffStack.tif",
    )
    index = vendors.ndtiff(tmp_path / "1_NDTiffStack.tif", NOISE[:6], axes)
    (tmp_path / "NDTiff.index").write_bytes(index)
    vendors.ndtiff(named, NOISE[6:], axes)
    assert_array_equal(read_all(named, channel=0), NOISE[6::2])
    assert load_movie(named, channel=0).files == (named,)
    assert "NDTiff.index is that of another" in notes(named, channel=0)
    with pytest.raises(InputError, match="more than one movie"):
        load_movie(tmp_path, channel=0)


@pytest.mark.parametrize(
    "names", [("z0.25", "z0.5", "z1.0"), ("z-2", "z-1", "z0"), ("1", "01", "2")]
)
def test_names_whose_order_is_in_doubt(tmp_path, names):
    for name, frame in zip(names, NOISE, strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tif", frame)
    assert "order in doubt" in notes(tmp_path / "*.tif")


def with_extras(path, frames, before, after=b""):
    path.write_bytes(b"".join(before + frame.tobytes() + after for frame in frames))
    return path


def test_bytes_around_each_frame(tmp_path):
    path = with_extras(tmp_path / "a.raw", RINGS, b"abc", b"footer")
    path.write_bytes(b"start" + path.read_bytes())
    extras = {"header_bytes": 5, "frame_header_bytes": 3, "frame_footer_bytes": 6}
    assert_array_equal(read_all(path, **RAW, **extras), RINGS)
    assert not notes(path, **RAW, **extras)
    with pytest.raises(InputError, match=r"layout\.frame_header_bytes.*layout\.frame_footer_bytes"):
        load_movie(path, **RAW)


def test_bytes_around_each_frame_that_were_taken_for_one_header(tmp_path):
    path = with_extras(tmp_path / "a.bin", RINGS, struct.pack(">II", 48, 64))
    with pytest.raises(InputError, match=r"LabVIEW.*`layout.frame_header_bytes` to 8"):
        load_movie(path, **RAW, header_bytes=64)
    with_extras(path, RINGS, b"", b"any footer")
    assert f"repeats every {RINGS[0].nbytes + 10} bytes" in notes(path, **RAW, header_bytes=80)


@pytest.mark.parametrize(
    ("stored", "given", "advice"),
    [
        ("<u2", {"shape": (64, 48)}, r"`layout.shape`.*\[48, 64\]"),
        (">u2", {}, "`layout.dtype`.*Try >u2"),
        ("<u2", {"dtype": ">u2"}, "`layout.dtype`.*Try <u2"),
        ("<f4", {"dtype": "uint32"}, "`layout.dtype`.*Try <f4"),
        (">f4", {"dtype": "float32"}, "`layout.dtype`.*byte order"),
        ("<i4", {"dtype": "float32"}, "`layout.dtype`.*whole numbers"),
    ],
)
def test_a_layout_that_makes_no_image_is_refused(tmp_path, stored, given, advice):
    RINGS.astype(stored).tofile(tmp_path / "a.raw")
    assert not notes(tmp_path / "a.raw", shape=(48, 64), dtype=stored)
    with pytest.raises(InputError, match=advice):
        load_movie(tmp_path / "a.raw", **RAW | given)


@pytest.mark.parametrize("shape", [(96, 32), (24, 128), (32, 96), (24, 64), (96, 64)])
def test_other_wrong_shapes_are_questioned(tmp_path, shape):
    RINGS.tofile(tmp_path / "a.raw")
    assert "`layout.shape`" in notes(tmp_path / "a.raw", shape=shape, dtype="uint16")


def test_braces_in_names(tmp_path):
    from iscat_bayes.config.load import resolve_dataset
    from iscat_bayes.config.sources import input_files

    (tmp_path / "{run}").mkdir()
    files = [tmp_path / "{run}" / f"{{a,b}}{i}.tif" for i in range(3)]
    for file, frame in zip(files, NOISE, strict=False):
        tifffile.imwrite(file, frame)
    keys = {"name": "a", "analysis": "static", "wavelength_nm": 635, "medium_index": 1.33}
    dataset = resolve_dataset(keys | {"pixel_nm": 73, "movie": f"{tmp_path}/{{run}}/{{a,b}}*.tif"})
    assert input_files(dataset.movie, dataset.layout) == list(map(str, files))


def test_a_spool_file_missing_between_two(tmp_path):
    vendors.andor(tmp_path / "spool", NOISE, 4, "Mono16")
    (tmp_path / "spool/1000000000spool.dat").unlink()
    assert load_movie(tmp_path / "spool").stamps.values.tolist() == [0, 1, 2, 3, 8, 9, 10, 11]


def test_a_gap_after_a_first_file_without_a_number(tmp_path):
    for name in ("a", "a_1", "a_2", "a_4"):
        tifffile.imwrite(tmp_path / f"{name}.tif", NOISE[0])
    assert "jumps from 2 to 4" in notes(tmp_path / "a*.tif")


@pytest.mark.parametrize("keys", ["txyzc", "zxytc"])
@pytest.mark.parametrize("tagged", [True, False])
def test_hdf5_axes_with_both_time_and_depth(tmp_path, keys, tagged):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        data = file.create_dataset("data", data=NOISE.mT[..., None, None])
        if tagged:
            data.attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in keys]})
        else:
            for axis, key in zip(data.dims, keys, strict=True):
                axis.label = key
    assert_array_equal(read_all(tmp_path / "a.h5"), NOISE)


def test_bigdataviewer_stores_unsigned_counts_as_signed(tmp_path):
    stored = (16 * NOISE).view(np.int16)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"t00000/s00/0/cells": stored, "s00/resolutions": np.ones((1, 3))})
    assert_array_equal(read_all(tmp_path / "a.h5"), 16 * NOISE)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["s00"].attrs["dataType"] = "int16"
    assert_array_equal(read_all(tmp_path / "a.h5"), stored)
