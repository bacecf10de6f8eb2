"""The size and shape of a pixel, as each writer states them."""

import struct

import h5py
import numpy as np
import pytest
import tifffile
from test_movies_stated import NOISE

from iscat_bayes import load_movie

PLANE = NOISE[0, :16, :24]


def metaseries(path, height, state="on"):
    stated = {"state": state, "x": 0.073, "y": height / 1e3, "units": "um"}
    text = "".join(f'<prop id="spatial-calibration-{k}" value="{v}"/>' for k, v in stated.items())
    tifffile.imwrite(path, PLANE, description=f"<MetaData>{text}</MetaData>", metadata=None)


def stk(path, height, state=1):
    values = struct.pack("<5I", 73, 1000, height, 1000, 3) + b"um\0"
    tags = [(33628, "I", 8, (3, state, 4, 2**12, 5, 2**12 + 8, 6, 2**12 + 16), True)]
    tifffile.imwrite(path, PLANE, extratags=tags, metadata=None)
    # The count of this tag is that of its pairs.
    entries = (struct.pack("<HHI", 33628, 4, count) for count in (8, 4))
    path.write_bytes(path.read_bytes().replace(*entries).ljust(2**12, b"\0") + values)


def lsm(path, height):
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    stated = {"MagicNumber": 67127628, "StructureSize": info.nbytes}
    sizes = {"X": 24, "Y": 16, "Z": 1, "Channels": 1, "Time": 1}
    stated |= {f"Dimension{axis}": n for axis, n in sizes.items()}
    for key, value in (stated | {"VoxelSizeX": 73e-9, "VoxelSizeY": height * 1e-9}).items():
        info[key] = value
    with tifffile.TiffWriter(path) as writer:
        tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
        writer.write(PLANE, extratags=tags, metadata=None)
        writer.write(PLANE[:4, :4], subfiletype=1, metadata=None)


def per_cm(path, height, width=73):
    tifffile.imwrite(path, PLANE, resolution=(1e7 / width, 1e7 / height), resolutionunit=3)


def element_size(path, height):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", data=PLANE).attrs["element_size_um"] = [1, height / 1e3, 0.073]


@pytest.mark.parametrize("save", [metaseries, stk, lsm, per_cm, element_size])
def test_pixel_sizes_in_other_dialects(tmp_path, save):
    save(path := tmp_path / "a.tif", 73)
    movie = load_movie(path, position=0)
    assert movie.pixel_nm == pytest.approx(73) and not movie.notes
    save(path, 80)
    assert "1.096 times as tall" in " ".join(load_movie(path, position=0).notes)


@pytest.mark.parametrize(("save", "option"), [(metaseries, "off"), (stk, 0), (per_cm, 6500)])
def test_sizes_that_are_no_calibration(tmp_path, save, option):
    save(tmp_path / "a.tif", 6500, option)
    assert load_movie(tmp_path / "a.tif").pixel_nm is None


def test_the_resolution_of_an_uncalibrated_micromanager(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PLANE, resolution=[(2**32 - 1, 1)] * 2, resolutionunit=3)
    assert load_movie(tmp_path / "a.tif").pixel_nm is None
