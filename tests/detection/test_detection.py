import numpy as np
import pytest
from scenes import ANGLES, PARTICLE, contrast

from iscat_bayes.common.arrays import Window
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.correction.noise import Noise
from iscat_bayes.detection.patterns import matched_filter
from iscat_bayes.detection.templates import Templates
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free import LensFree


def test_a_correlation_at_full_resolution_is_the_plain_sum():
    rng, region = np.random.default_rng(0), Window(3, 24, 5, 35)
    image = rng.standard_normal(region.shape)
    wave = rng.standard_normal((9, 9)) + 1j * rng.standard_normal((9, 9))
    templates = Templates(np.ones(1), wave[None], region, step_px=0.9)
    result = templates.on_grid(templates.spectrum(image) * templates.kernels[0])
    rows, columns = (axis.tolist() for axis in templates.grid_px)
    field = np.zeros((80, 80))
    region.cut(field[20:, 20:])[:] = image
    for row, column in [(10, 12), (3, 34), (1, 20), (26, 37)]:
        around = field[row + 16 : row + 25, column + 16 : column + 25]
        expected = np.sum(around * wave.conj())
        assert result[rows.index(row), columns.index(column)] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("pixel_nm", [25, 73, 110])
def test_the_highest_peak_is_the_particle_at_any_pixel_size(pixel_nm):
    optics, shape = LensFree(635, 1.33, pixel_nm), (4200 // pixel_nm, 4700 // pixel_nm)
    y, x = np.indices(shape) * float(pixel_nm)
    image = optics.contrast(p.vector(**PARTICLE | ANGLES), x, y)
    image += contrast(shape, amplitude=0)
    noise = Noise(np.ones(shape, np.float32), np.ones((1, 1)))
    microscope = Microscope(optics, p.vector(**ANGLES), noise, Window.whole(shape))
    peak = matched_filter(microscope).peaks(image.astype(np.float32), 5)[0]
    found = peak.column * pixel_nm, peak.row * pixel_nm
    assert found == pytest.approx((PARTICLE["x_nm"], PARTICLE["y_nm"]), abs=60)
    assert peak.z_nm == pytest.approx(PARTICLE["z_nm"], abs=150)
