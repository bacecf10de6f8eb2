import numpy as np
import pytest
from scipy.special import softmax

from iscat_bayes.experiments.track.fringes import Cases, along_track, for_diffusion
from iscat_bayes.experiments.track.random_walk import Walk, sample_diffusion

FRINGE_NM, FINE_NM, N_FRAMES = 210, 8, 3000
TICKS = np.arange(N_FRAMES, dtype=float)


def draws_of_d_z(versions_nm, sd_nm, rng):
    walks = [Walk(TICKS, versions_nm[0], sd_nm, 0)] * 3
    return sample_diffusion(walks, [None, None], rng, "auto", np.array([versions_nm] * 3))[0][:, 1]


def frames_alone(rng, step_nm, coarse_nm, wrong_share):
    """The curvature gives z coarsely, in some frames a fringe off, and the phase finely."""
    z_nm = rng.normal(0, step_nm, N_FRAMES).cumsum()
    coarse = rng.normal(z_nm, coarse_nm) + FRINGE_NM * (rng.random(N_FRAMES) < wrong_share)
    fine = rng.normal(z_nm, FINE_NM)
    orders = np.round((coarse - fine) / FRINGE_NM)[:, None] + np.arange(-2, 3)
    means = np.zeros((N_FRAMES, 5, 3))
    means[..., 2] = fine[:, None] + FRINGE_NM * orders
    chi2 = (means[..., 2] - coarse[:, None]) ** 2 / (coarse_nm**2 + FINE_NM**2)
    covariances = np.tile(FINE_NM**2 * np.eye(3), (N_FRAMES, 5, 1, 1))
    return Cases(softmax(-chi2 / 2, axis=1), means, covariances, np.zeros_like(means))


@pytest.mark.parametrize(
    ("lateral_nm", "axial_nm", "coarse_nm", "wrong_share"),
    [
        pytest.param(35, 35, 50, 0.02, id="short steps, and frames sure of a wrong fringe"),
        pytest.param(45, 45, 90, 0, id="short steps and faint frames"),
        pytest.param(45, 22, 90, 0, id="near a wall"),
        pytest.param(150, 75, 90, 0, id="long steps"),
        pytest.param(45, 130, 90, 0, id="long steps in z alone"),
    ],
)
def test_d_z_holds_whatever_the_fringes(lateral_nm, axial_nm, coarse_nm, wrong_share):
    rng = np.random.default_rng(0)
    alone = frames_alone(rng, axial_nm, coarse_nm, wrong_share)
    _, drawn = along_track(alone, TICKS, lateral_nm, FRINGE_NM, rng)
    positions_nm, variance = for_diffusion(alone, drawn, TICKS, lateral_nm, FRINGE_NM)
    d_z = draws_of_d_z(positions_nm[..., 2], np.sqrt(variance[:, 2]), rng)
    assert abs(d_z.mean() - axial_nm**2 / 2e6) < 3 * d_z.std()


def test_drawn_fringes_follow_their_posterior():
    rng = np.random.default_rng(1)
    alone = frames_alone(rng, 90, 90, 0)
    together, drawn = along_track(alone, TICKS, 90, FRINGE_NM, rng)
    chance = together.weights.max(axis=1).mean()
    likeliest = together.weights.argmax(axis=1) == drawn
    assert chance < 0.95
    assert likeliest.mean() == pytest.approx(chance, abs=0.03)


def test_d_spans_every_version_of_the_positions():
    rng = np.random.default_rng(2)
    slow_nm, quick_nm = rng.normal(0, [[30], [60]], (2, N_FRAMES)).cumsum(axis=1)
    versions_nm = np.array([slow_nm, quick_nm, slow_nm, slow_nm])
    step_nm = np.sqrt(2e6 * draws_of_d_z(versions_nm, np.ones(N_FRAMES), rng))
    assert np.isclose(step_nm, 30, rtol=0.1).mean() == 0.75
    assert np.isclose(step_nm, 60, rtol=0.1).mean() == 0.25
