"""The depth of a particle near the focus, where false ones fit nearly as well."""

import numpy as np
import pytest

from iscat_bayes.common.arrays import Window
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.spots import refine
from iscat_bayes.correction.noise import Noise
from iscat_bayes.inference.modes import with_best_wave
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

OPTICS = Objective(532, 1.33, 65, engraved_aperture=1.4)
LENS = {"aperture": 1.3, "falloff": 0.4, "spherical_rad": -0.5, "focus_nm": 1500, "theta_deg": 2}
REGION, NOISE = Window(0, 64, 0, 64), 0.002


def fitted_from(start_nm, true):
    rng = np.random.default_rng(0)
    image = OPTICS.render(true, REGION) + NOISE * rng.standard_normal(REGION.shape, np.float32)
    noise = Noise(np.full(REGION.shape, NOISE, np.float32), np.ones((1, 1)))
    microscope = Microscope(OPTICS, p.vector(**LENS), noise, REGION)
    start = p.moved_along_beam(true, start_nm)
    patch = microscope.patch(image, start)
    return refine(microscope, image, patch.with_own_noise(with_best_wave(patch, start)))


@pytest.mark.parametrize("start_nm", [-700, -260, 280])
@pytest.mark.parametrize("z_nm", [-170, 110])
def test_the_true_depth_is_found_from_a_false_one_even_where_the_particle_is_darkest(
    z_nm, start_nm
):
    true = p.vector(x_nm=2050, y_nm=2100, z_nm=z_nm, amplitude=0.15, **LENS)
    trials = p.updated(np.tile(true, (300, 1)), [p.PHASE], np.linspace(0, np.pi, 300)[:, None])
    darkest = trials[np.square(OPTICS.render(trials, REGION)).sum(axis=(1, 2)).argmin()]
    for vector in (true, darkest):
        spot = fitted_from(start_nm, vector)
        assert abs(spot.parameters[p.Z] - z_nm) < 4 * spot.covariance[p.Z, p.Z] ** 0.5 < 60
