"""The shared files that were once misread, with their own configs."""

import numpy as np
import pytest
from scenes import SHARED, needs_shared, run_shared, sigmas

from iscat_bayes import InputError, load_movie

pytestmark = needs_shared


@pytest.mark.parametrize(
    ("folder", "amplitude", "warning"),
    [
        ("imagej-signed", 0.2, ""),
        ("ndtiff-wrong-file", 0.1, "NDTiff.index"),
        ("ndtiff-split-folder", 0.2, ""),
        ("mmstack-stopped-early", 0.2, "stopped early"),
    ],
)
def test_amplitude(folder, amplitude, warning):
    results = run_shared(f"misread/{folder}")
    assert len(results.frames) == 8 and sigmas(results, "amplitude", amplitude) < 2
    assert [warning in text for text in results.warnings] == [True] * bool(warning)


def test_diffusion_across_a_pause():
    results = run_shared("misread/ome-pause", frames=[0, 16])  # for speed
    assert sigmas(results, "d_xy_um2_s", 0.5) < 2 and sigmas(results, "d_z_um2_s", 0.5) < 2
    assert "stalled" in results.warnings[0]


def test_andor_spool_is_read_in_order():
    movie = load_movie(SHARED / "misread/andor-spool/spool", shape=(64, 64), dtype="uint16")
    second = np.fromfile(SHARED / "misread/andor-spool/spool/1000000000spool.dat", "<u2")
    assert movie.n_frames == 100 and np.array_equal(movie.read(range(4, 8)).ravel(), second)


def test_oblong_pixels():
    assert "oblong" in run_shared("misread/oblong-pixels", frames=[0, 1]).warnings[0]


def test_labview_frame_headers():
    with pytest.raises(InputError, match=r"`layout\.frame_header_bytes` to 8"):
        run_shared("misread/labview-frame-headers")
    layout = {"shape": [64, 64], "dtype": ">u2", "frame_header_bytes": 8}
    assert sigmas(run_shared("misread/labview-frame-headers", layout=layout), "x_nm", 2300) < 2


def test_swapped_shape():
    with pytest.raises(InputError, match=r"`layout\.shape`.*\[48, 64\]"):
        run_shared("misread/raw-swapped-shape")


def test_stale_shape():
    movie = load_movie(SHARED / "formats" / "stale-shape.tiff")
    assert movie.read(range(movie.n_frames)).shape == (1, 500, 500)
