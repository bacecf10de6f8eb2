import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import ANGLES, PARTICLE, contrast

from iscat_bayes.common.arrays import Window
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.correction.noise import Noise, white
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.pooling import expand
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics import physics
from iscat_bayes.optics.lens_free import LensFree
from iscat_bayes.optics.objective import Objective
from iscat_bayes.simulation.movie import intensity, scatterers

WINDOW = Window(3, 43, 10, 74)
BEAM = {"beam_x_nm": 3000, "beam_y_nm": 1000, "beam_width_nm": 5000, "beam_stray": 0.05}

vectors = st.builds(
    p.vector,
    x_nm=st.floats(0, 6000),
    y_nm=st.floats(0, 4000),
    z_nm=st.floats(50, 20_000),
    phase_rad=st.floats(-200, 200),
    amplitude=st.floats(0.001, 12),
    theta_deg=st.floats(0, 15),
    phi_deg=st.floats(-360, 360),
    scale=st.floats(0.7, 1.3),
    beam_x_nm=st.floats(0, 6000),
    beam_width_nm=st.floats(5000, 1e12),
    beam_stray=st.floats(0, 0.3),
)


def plain(optics, vector):
    x, y = WINDOW.axes_nm(optics.pixel_nm)
    return optics.contrast(vector, x, y[:, None])


@settings(deadline=None, derandomize=True, max_examples=200)
@given(vectors, st.floats(400, 750), st.booleans(), st.sampled_from([0, -0.05]))
def test_kernel_is_the_readable_model(vector, wavelength_nm, squared, offset):
    optics = LensFree(wavelength_nm, 1.33, 73, squared)
    vector[p.OFFSET] = offset
    expected = plain(optics, vector)
    assert np.abs(optics.render(vector, WINDOW) - expected).max() < 1e-4 * np.abs(expected).max()


def test_model_is_the_squared_sum_of_the_simulated_fields():
    beam = {key.removeprefix("beam_"): value for key, value in BEAM.items()}
    simulation = Simulation(
        movie="x.tif", n_frames=1, shape=(43, 74), beam=beam,
        position_nm=(2300, 1900, 700), amplitude=2, phase_rad=0.5,
    )  # fmt: skip
    seen = intensity(simulation, scatterers(simulation), 0) / intensity(simulation, [], 0) - 1
    vector = p.vector(**PARTICLE | ANGLES | BEAM | {"amplitude": 2})
    np.testing.assert_allclose(WINDOW.cut(seen), plain(LensFree(635, 1.33, 73), vector), atol=2e-5)


def test_centre_follows_the_papers_equation_10():
    optics = LensFree(635, 1.33, 73, scattered_intensity=False)
    k, z = 2 * np.pi * 1.33 / 635, 300
    centre = optics.contrast(p.vector(z_nm=z, amplitude=0.3, phase_rad=1), 0.0, 0.0)
    assert centre == pytest.approx(2 * 0.3 * np.sqrt(2) / (k * z) * np.cos(1 + 2 * k * z))


@pytest.mark.parametrize(
    "index", [*p.PARTICLE, *p.RINGS, *p.BEAM, p.OFFSET], ids=p.NAMES.__getitem__
)
def test_derivatives_match_fine_differences_in_double_precision(index):
    optics, vector = LensFree(635, 1.33, 73), p.vector(**PARTICLE | ANGLES | BEAM)
    patch = Patch(optics, WINDOW, np.zeros(WINDOW.shape), white(np.ones(WINDOW.shape, bool)))
    step = 1e-6 * max(abs(vector[index]), 1) * np.eye(len(vector))[index]
    expected = (plain(optics, vector + step) - plain(optics, vector - step)) / (2 * step[index])
    error = patch.jacobian(vector, (index,))[0] - expected.ravel()
    assert np.linalg.norm(error) < 2e-3 * np.linalg.norm(expected)


def test_an_offset_far_above_the_amplitude_adds_no_information():
    window, noise = Window(0, 100, 0, 100), Noise(np.ones((100, 100), np.float32), np.ones((1, 1)))
    whitener = noise.whitener(window, np.ones(window.shape, bool), 1.3)
    optics = Objective(520, 1.33, 60, engraved_aperture=1.4)
    patch = Patch(optics, window, np.zeros(window.shape), whitener)

    def sd_of_z(offset):
        vector = p.vector(x_nm=2900, y_nm=3100, z_nm=3000, amplitude=3e-4, aperture=1.3)
        vector[p.OFFSET] = offset
        return expand(patch, vector, p.PARTICLE).covariance(p.PARTICLE)[p.Z, p.Z] ** 0.5

    assert 1.03 * sd_of_z(0.03) == pytest.approx(sd_of_z(0), rel=0.01)


def test_amplitude_alone_takes_a_shortcut_to_the_same_likelihood():
    data = WINDOW.cut(contrast((43, 74)))
    patch = Patch(LensFree(635, 1.33, 73), WINDOW, data, white(np.isfinite(data)))
    many = np.tile(p.vector(**PARTICLE | ANGLES), (20, 1))
    many[:, [p.AMPLITUDE, p.OFFSET]] = np.random.default_rng(0).normal(0, [0.5, 0.01], (20, 2))
    one_by_one = [patch.sum_of_squares(vector) for vector in many]
    np.testing.assert_allclose(patch.sum_of_squares(many), one_by_one, rtol=1e-5)


def test_check_values_of_the_paper():
    polarisability = 60**3 * physics.clausius_mossotti(1.586, 1.33)
    assert polarisability * physics.amplitude_per_nm3(635, 1.33, 1.5) == pytest.approx(
        0.71, abs=0.01
    )
    assert physics.stokes_einstein_diameter_nm(5.6, 293.15, 1.002) == pytest.approx(78, abs=2)


def test_a_step_through_zero_tilt_turns_the_azimuth_round():
    moved = p.stepped(p.vector(theta_deg=0.1, phi_deg=30), -0.3 * np.eye(len(p.NAMES))[p.THETA])
    assert moved[[p.THETA, p.PHI]] == pytest.approx([0.2, -150])
