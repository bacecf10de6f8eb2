"""The simulator's own objective: plane waves on a square grid over the pupil, added one by one.

The fit uses Bessel integrals of a round pupil, and shares no code with this. So a mistake in
either shows, and this one can have the aberrations that the fit lacks.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.simulation import SimulatedObjective, Simulation

WAVES = 224  # across the pupil; the image then repeats only after about 80 wavelengths


@dataclass(frozen=True)
class Pupil:
    k: Array  # lateral wave numbers along one axis, in rad/nm
    field: Array  # of each plane wave, for a particle on the glass and in focus
    kz_medium: Array
    kz_oil: Array


def image_field(s: Simulation, x0: float, y0: float, h_nm: float, focus_nm: float) -> Array:
    """At each pixel, the field of a particle of unit amplitude along the reference's polarisation,
    with the reference's phase taken off, and averaged over the pixel."""
    lens, k0 = known(s.objective), s.scale * 2 * np.pi / s.wavelength_nm
    pupil = _pupil(lens, k0, s.medium_index)
    path = h_nm * (k0 * s.medium_index + pupil.kz_medium.real)
    path = (path + focus_nm * (k0 * lens.immersion_index - pupil.kz_oil)).astype(np.float32)
    size = np.exp(-h_nm * pupil.kz_medium.imag, dtype=np.float32)
    waves = pupil.field * (size * np.cos(path) + 1j * size * np.sin(path))

    theta, phi = np.radians([s.misalignment.theta_deg, s.misalignment.phi_deg])
    tilt = k0 * s.medium_index * np.sin(theta) * np.array([np.sin(phi), np.cos(phi)])
    sums = []
    for n_pixels, centre, k_reference in zip(s.shape, (y0, x0), tilt, strict=True):
        away, beat = np.arange(n_pixels)[:, None] * s.pixel_nm - centre, pupil.k - k_reference
        fading = np.exp(-0.5 * (away / (lens.fade_nm or np.inf)) ** 2)
        pixel = np.sinc(beat * s.pixel_nm / (2 * np.pi))
        sums.append((fading * pixel * np.exp(1j * beat * away)).astype(np.complex64))
    return sums[0] @ waves @ sums[1].T


@lru_cache(maxsize=4)
def _pupil(lens: SimulatedObjective, k0: float, medium_index: float) -> Pupil:
    k, step = np.linspace(-1.01, 1.01, WAVES, retstep=True)
    radius, azimuth = np.hypot(k, k[:, None]), np.arctan2(k[:, None], k)
    k, k_medium, k_oil = k * lens.aperture * k0, medium_index * k0, lens.immersion_index * k0
    lateral2 = (np.minimum(radius, 1) * lens.aperture * k0) ** 2
    kz_medium, kz_oil = np.sqrt(k_medium**2 - lateral2 + 0j), np.sqrt(k_oil**2 - lateral2)

    # A dipole's plane waves go as 1 / kz_medium; Fresnel's factors from medium to glass follow.
    across = 2 / (kz_medium + kz_oil)
    along = 2 * k_oil * kz_medium / (k_oil**2 * kz_medium + k_medium**2 * kz_oil)
    share = 0.5
    if lens.polarisation_deg is not None:
        share = np.cos(azimuth - np.radians(lens.polarisation_deg)) ** 2
    field = (share * along + (1 - share) * across) * np.sqrt(kz_oil)  # the sine condition
    field /= 2 * np.sqrt(k_oil) / (k_medium + k_oil)  # its value on the axis

    def inside(limit: float) -> Array:
        return np.clip((limit - radius) / step + 0.5, 0, 1)

    field *= inside(1) - (1 - lens.mask_transmission) * inside(lens.mask_radius)
    wavefront = lens.spherical_rad * radius**4
    wavefront += lens.astigmatism_rad * radius**2 * np.cos(2 * azimuth)
    wavefront += lens.coma_rad * (3 * radius**3 - 2 * radius) * np.cos(azimuth)
    field *= np.exp(1j * wavefront - lens.falloff * radius**2)
    # Far from the focus the sum then tends to sqrt(2) / (k z), as without a lens.
    field *= 1j * np.sqrt(2) * (k[1] - k[0]) ** 2 / (2 * np.pi * k_medium**2)
    return Pupil(k, field.astype(np.complex64), kz_medium, kz_oil)
