"""The objective's field, against independent calculations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import SHARED, needs_shared, rms
from scipy import integrate, special

from iscat_bayes.common.arrays import Window
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free import LensFree
from iscat_bayes.optics.objective import Objective
from iscat_bayes.simulation.movie import intensity, scatterers

WINDOW = Window(3, 63, 5, 75)
POINT_PX = 1e-3  # a pixel that integrates nothing
RATIO = 1.33 / 1.515


def field(optics, vector, dx, dy):
    constants = optics.constants(vector, np.hypot(dx, dy).max())
    real, imaginary = optics.field(vector, dx, dy, constants, np)
    return real + 1j * imaginary


@needs_shared
def test_field_matches_piscat_with_one_factor_for_all():
    data = np.load(SHARED / "objective" / "piscat-fields.npz")
    optics = Objective(
        532, 1.33, POINT_PX, engraved_aperture=1.4, immersion_index=1.5, polarisation_deg=0
    )
    dy, dx = (np.indices((61, 61)) - 30) * 60.0
    ours = np.array([
        field(optics, p.vector(z_nm=h - f * 1.33 / 1.5, focus_nm=f, aperture=1.4), dx, dy)
        for h, f in zip(data["above_glass_nm"], data["focus_nm"], strict=True)
    ])  # fmt: skip
    factor = np.vdot(ours, data["field"]) / np.vdot(ours, ours)
    assert rms(np.abs(factor * ours - data["field"])) < 0.02 * rms(np.abs(data["field"]))


@pytest.mark.parametrize(
    ("aperture", "n_i", "h", "f"),
    [(1.37, 1.515, 40, 0), (1.2, 1.515, 1500, 3000), (1.49, 1.515, 0, -9000), (1.1, 1.33, 2e4, 0)],
)
def test_quadrature_matches_an_adaptive_one(aperture, n_i, h, f):
    n_s, k0, radii = 1.33, 2 * np.pi / 500, np.array([0, 130, 900, 6100.0])

    def integrand(theta):
        cos, cos_s = np.cos(theta), np.sqrt(1 - (n_i * np.sin(theta) / n_s) ** 2 + 0j)
        t_s, t_p = (2 * n_i * cos / (a * cos + b * cos_s) for a, b in ((n_i, n_s), (n_s, n_i)))
        path = n_s * h * (1 + cos_s) + n_i * f * (1 - cos)
        wave = special.j0(k0 * n_i * radii * np.sin(theta)) * np.exp(1j * k0 * path)
        return np.sqrt(cos) * np.sin(theta) * (t_s + t_p * cos_s) * wave

    plain = integrate.quad_vec(integrand, 0, np.arcsin(aperture / n_i), epsrel=1e-6)[0]
    plain *= 1j * np.sqrt(2) * (n_i / n_s) ** 2 * (n_i + n_s) / (4 * n_i)
    optics = Objective(500, n_s, POINT_PX, engraved_aperture=1.49, immersion_index=n_i)
    vector = p.vector(z_nm=h - f * n_s / n_i, focus_nm=f, aperture=aperture)
    assert np.abs(optics.profile(vector[None], radii)[0] - plain).max() < 2e-3 * np.abs(plain).max()


def test_far_from_the_focus_both_models_give_the_same_field_on_the_axis():
    vector = p.vector(z_nm=15_000, aperture=1.4)
    dx, dy = np.array([0, 300, 700.0]), np.zeros(3)
    lens = field(Objective(532, 1.33, POINT_PX, engraved_aperture=1.4), vector, dx, dy)
    assert np.abs(lens / field(LensFree(532, 1.33, 65), vector, dx, dy) - 1).max() < 0.03


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    z_nm=st.floats(-4000, 4000),
    anchor_nm=st.floats(0, 2000),
    aperture=st.floats(1.1, 1.45),
    polarisation=st.sampled_from([None, 25.0]),
    on_glass=st.booleans(),
    mask=st.sampled_from([1.0, 0.2]),
)
def test_kernel_matches_the_readable_form(z_nm, anchor_nm, aperture, polarisation, on_glass, mask):
    optics = Objective(
        532, 1.33, 65, engraved_aperture=1.45, polarisation_deg=polarisation, on_glass=on_glass
    )
    vector = p.vector(
        x_nm=2100, y_nm=1700, z_nm=z_nm, phase_rad=1, amplitude=0.2, theta_deg=4, phi_deg=200,
        scale=0.97, beam_x_nm=900, beam_y_nm=2000, beam_width_nm=5000, beam_stray=0.05, offset=0.01,
        above_glass_nm=anchor_nm, focus_nm=anchor_nm, aperture=aperture, falloff=0.4,
        spherical_rad=-1, mask_transmission=mask, mask_radius=0.4, log_fade_nm=8,
    )  # fmt: skip
    x, y = WINDOW.axes_nm(65)
    plain = optics.contrast(vector, x, y[:, None])
    assert np.abs(optics.render(vector, WINDOW) - plain).max() < 1e-3 * np.ptp(plain)


@pytest.mark.parametrize(
    ("h", "lens"),
    [
        (30, {}),
        (900, {"focus_nm": 1500, "spherical_rad": 0.8, "falloff": 0.5, "fade_nm": 2000}),
        (30, {"focus_nm": -700, "mask_radius": 0.44, "mask_transmission": 0.2}),
        (300, {"polarisation_deg": 30}),
    ],
)
def test_simulator_and_model_agree(h, lens):
    simulation = Simulation(
        movie="x.tif", n_frames=1, shape=(60, 70), wavelength_nm=532, pixel_nm=65, phase_rad=0.7,
        position_nm=(2100, 1900, h), amplitude=0.1, objective={"aperture": 1.38, **lens},
    )  # fmt: skip
    values = simulation.objective.model_dump(include=set(p.NAMES))
    vector = p.vector(
        x_nm=2100, y_nm=1900, z_nm=h - RATIO * values["focus_nm"], phase_rad=0.7, amplitude=0.1,
        theta_deg=5.6, phi_deg=52, log_fade_nm=np.log(lens.get("fade_nm", 1e9)), **values,
    )  # fmt: skip
    optics = Objective(
        532, 1.33, 65, engraved_aperture=1.45, polarisation_deg=lens.get("polarisation_deg")
    )
    simulated = intensity(simulation, scatterers(simulation), 0) - 1
    assert rms(optics.render(vector, Window(0, 60, 0, 70)) - simulated) < 0.02 * rms(simulated)


@pytest.mark.parametrize("z_nm", [-1500, -200, 60, 700])
def test_a_mirror_looks_the_same_through_a_perfect_lens(z_nm):
    optics = Objective(532, 1.33, 65, engraved_aperture=1.0, immersion_index=1.33)
    vector = p.vector(x_nm=2400, y_nm=2000, z_nm=z_nm, phase_rad=2, amplitude=1e-3, aperture=1.0)
    (mirror,) = optics.mirrors(vector)
    assert mirror[p.Z] == pytest.approx(-z_nm, abs=0.1)
    ours = optics.render(vector, WINDOW)
    assert rms(optics.render(mirror, WINDOW) - ours) < 1e-3 * rms(ours)
