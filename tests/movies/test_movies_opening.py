"""Which file is opened, and by which reader."""

import sys

import pytest
import tifffile
import vendor_files as vendors
from numpy.testing import assert_array_equal
from PIL import Image
from reading import notes, read_all
from samples import SMOOTH
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie


def test_a_folder_prefers_the_movie_to_its_previews(tmp_path):
    vendors.video(tmp_path / "a.avi", SMOOTH, "ffv1", "gray")
    Image.fromarray(SMOOTH[0]).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="more than one movie"):
        load_movie(tmp_path)
    (tmp_path / "a.png").unlink()
    tifffile.imwrite(tmp_path / "a.tif", NOISE)
    assert_array_equal(read_all(tmp_path), NOISE)
    assert "a.avi, which are not read" in notes(tmp_path)


@pytest.mark.parametrize(
    ("package", "start"),
    [("av", b"RIFF\0\0\0\0AVI "), ("nptdms", b"TDSm"), ("nd2", b"\xda\xce\xbe\x0a")],
)
def test_an_absent_reader_says_how_to_install_it(tmp_path, monkeypatch, package, start):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / "movie").write_bytes(start)
    with pytest.raises(InputError, match=f"pip install {package}"):
        load_movie(tmp_path / "movie")
