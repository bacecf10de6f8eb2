"""Sizes from amplitudes and from diffusion."""

import numpy as np

from iscat_bayes.common.arrays import Array

BOLTZMANN_J_K = 1.380649e-23


def stokes_einstein_diameter_nm(
    d_um2_s: Array | float, temperature_k: float, viscosity_mpa_s: float
) -> Array:
    """kT / (3 pi eta D)."""
    d_m2_s = np.asarray(d_um2_s) * 1e-12
    return 1e9 * BOLTZMANN_J_K * temperature_k / (3 * np.pi * viscosity_mpa_s * 1e-3 * d_m2_s)


def clausius_mossotti(particle_index: float, medium_index: float) -> float:
    """A sphere's polarisability over its radius cubed (the paper's Eq. 5)."""
    return (particle_index**2 - medium_index**2) / (particle_index**2 + 2 * medium_index**2)


def amplitude_per_nm3(wavelength_nm: float, medium_index: float, glass_index: float) -> float:
    """Amplitude per unit polarisability (Eq. 7), with a Fresnel reflection as the reference."""
    reflection = abs(glass_index - medium_index) / (glass_index + medium_index)
    return 4 * np.sqrt(2) * np.pi**3 / (wavelength_nm / medium_index) ** 3 / reflection
