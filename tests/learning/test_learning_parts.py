"""The pieces from which an objective is learned, each against a plain calculation."""

from dataclasses import replace

import numpy as np
import pytest

from iscat_bayes.common.arrays import robust_line
from iscat_bayes.learning.climb import PupilFit
from iscat_bayes.learning.errors import covariance
from iscat_bayes.learning.priors import LensPrior
from iscat_bayes.learning.rings import Rings
from iscat_bayes.learning.waves import best_waves
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective


@pytest.mark.parametrize("weak", [1, 0.1, 0.01])
@pytest.mark.parametrize("seed", range(4))
def test_a_wave_of_a_usual_size_is_the_best_on_a_grid(weak, seed):
    rng = np.random.default_rng(seed)
    strong, other = 20 * rng.standard_normal((2, 30))
    turn, true = np.exp(1j * rng.uniform(0, 2 * np.pi, 2))
    field = (strong + 1j * weak * other) * turn
    u, v, usual, spread = field.real, field.imag, 0.2, 0.1
    data = 0.2 * (true.real * u + true.imag * v) + rng.standard_normal(30)

    def chi2(waves):
        left = data - waves.real[..., None] * u - waves.imag[..., None] * v
        return np.sum(left**2, axis=-1) + ((np.abs(waves) / usual - 1) / spread) ** 2

    seen = np.array([u, v, 0 * u])[:, None]
    waves, _, off = best_waves(seen, data[None], np.ones(1), np.full(1, usual), spread)
    grid = np.linspace(0.1, 0.3, 101)[:, None] * np.exp(1j * np.linspace(0, 2 * np.pi, 1000))
    assert chi2(waves) < chi2(grid).min() + 0.01
    assert off == pytest.approx((np.abs(waves) / usual - 1) / spread)


def test_a_change_of_lean_becomes_the_same_step_of_the_angles():
    vector, change = p.vector(theta_deg=7, phi_deg=130), np.array([2e-5, -5e-5])
    step = p.updated(0 * vector, [p.THETA, p.PHI], p.angles_per_lean(vector) @ change)
    assert p.lean(p.stepped(vector, step)) - p.lean(vector) == pytest.approx(change, rel=1e-2)


def test_a_robust_line_ignores_a_few_strays():
    x = np.random.default_rng(0).permutation(20).astype(float)
    y = np.where(x % 5 == 0, 500, 3 * x - 7)
    assert robust_line(x, y) == pytest.approx(3 * x - 7)


def test_a_pupils_error_is_the_scatter_of_fits_to_faint_sightings():
    rng, n_fits, n, radii_nm = np.random.default_rng(0), 150, 40, 60 * (np.arange(20) + 0.5)
    optics = Objective(532, 1.33, 65, engraved_aperture=1.3, on_glass=True)
    true = p.vector(aperture=1.2, log_fade_nm=7.5, mask_transmission=1)
    wide, z_nm = np.array([np.inf]), np.linspace(-900, 900, n)
    prior = LensPrior((p.SPHERICAL,), np.zeros(1), 10 * np.eye(1), -wide, wide, False)
    # A camera sees the real part, on rings whose pixels grow in number with the radius.
    root = np.diag(np.r_[220 * np.sqrt(radii_nm / 60), 0 * radii_nm])
    rings = Rings(np.tile(root, (n, 1, 1)), np.zeros((n, len(root))), np.zeros((n, 2, len(root))))
    field = 0.05 * optics.profile(p.updated(np.tile(true, (n, 1)), [p.Z], z_nm[:, None]), radii_nm)
    noise = rng.standard_normal((n_fits, n, len(root))) * (root.diagonal() > 0)
    data = rings.seen(field + np.abs(field) ** 2 / 2) + noise

    fit, no = PupilFit(optics, true, prior, radii_nm, rings, 0.1), np.zeros(n_fits, bool)
    starts = fit.guesses(np.zeros((n_fits, 1)), np.tile(z_nm, (n_fits, 1)), no, no)
    fits = fit.climbed(replace(starts, data=data), 20)
    sds = [covariance(fit, fits[[i]], 0)[0, 0] ** 0.5 for i in range(n_fits)]
    # At this snr, 6 a sighting, the slopes alone give errors that are 1.4 times too small.
    assert 0.8 < np.sqrt(np.mean((fits.shared[:, 0] / sds) ** 2)) < 1.25
