import numpy as np
import pytest
from scipy import stats

from iscat_bayes.common.arrays import Window
from iscat_bayes.correction.noise import white
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.posterior import FrameProblem
from iscat_bayes.inference.priors import FLAT, Prior
from iscat_bayes.inference.proposal import Component, at_modes
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

CENTRE, COVARIANCE = np.array([5.0, -1, 0]), np.array([[9.0, 2, 0], [2, 1, 0.1], [0, 0.1, 0.5]])


@pytest.mark.parametrize("dof", [6, 12])
def test_density_is_scipys(dof):
    component = Component(0.3, CENTRE, COVARIANCE, dof)
    x = 5 * component.draw(200, np.random.default_rng(0))
    exact = 0.3 * stats.multivariate_t(CENTRE, COVARIANCE, df=dof).pdf(x.T)
    np.testing.assert_allclose(component.density(x) / np.pi**1.5, exact, rtol=1e-6)


def test_weighted_draws_of_a_bent_component_give_a_known_gaussian():
    bend = np.outer([0, 0.03, -0.05], [1, 0, 0])
    component = Component(1, CENTRE, COVARIANCE, 6, bend)
    x = component.draw(100_000, np.random.default_rng(0))
    assert x[2].mean() == pytest.approx(-0.05 * 9 * 6 / 4, abs=0.03)
    target = stats.multivariate_normal(CENTRE, COVARIANCE / 2).pdf(x.T)
    weights = target / (component.density(x) / np.pi**1.5)
    assert weights.mean() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(np.average(x, 1, weights), CENTRE, atol=0.04)


def test_in_focus_the_bend_follows_the_best_fit_at_each_depth():
    optics, window = Objective(532, 1.33, 65, engraved_aperture=1.45), Window(0, 40, 0, 40)
    truth = p.vector(x_nm=1300, y_nm=1300, z_nm=60, phase_rad=1, amplitude=0.1, aperture=1.3)
    truth[p.NOISE] = 0.01
    image = optics.render(truth, window)
    patch = Patch(optics, window, image, white(np.isfinite(image)))
    others = {p.PHASE: FLAT, p.AMPLITUDE: Prior("normal", 0.1, 1)}
    problem = FrameProblem.climbed(patch, others | {p.Z: Prior("normal", 60, 20)}, truth)
    first, step_nm = at_modes(problem)[0], 15

    def best_at(shift_nm):
        start = p.updated(problem.start, [p.Z], problem.start[p.Z] + shift_nm)
        return FrameProblem.climbed(patch, others, start).start[list(others)]

    curve = (best_at(step_nm) + best_at(-step_nm) - 2 * best_at(0)) / (2 * step_nm**2)
    np.testing.assert_allclose(first.bend[1:, 0], curve, rtol=0.25)
