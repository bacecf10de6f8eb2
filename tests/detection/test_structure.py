import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from iscat_bayes.core.structure import _blurred


@pytest.mark.parametrize("shape", [(3, 50), (41, 30)])
@pytest.mark.parametrize(("sd_px", "step"), [(0.7, 1), (2.4, 3), (9, 2)])
def test_the_blur_is_scipys(shape, sd_px, step):
    image = np.random.default_rng(0).normal(size=shape)
    expected = ndimage.gaussian_filter(image, sd_px, truncate=3)[::step, ::step]
    assert_allclose(_blurred(image, sd_px, step), expected, atol=1e-6)
