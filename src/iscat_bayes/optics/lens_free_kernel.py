"""The lens-free contrast, tuned: float32, with a polynomial cosine so that the loop vectorises."""

import math

import numba
import numpy as np
from numpy import float32 as f32

from iscat_bayes.common.arrays import Array

# cos(2 pi t) for |t| <= 1/2, in powers of t^2; the error is below float32's resolution.
_C0, _C1, _C2, _C3, _C4, _C5, _C6 = (
    np.polynomial.Chebyshev.interpolate(lambda u: np.cos(2 * np.pi * np.sqrt(u)), 6, [0, 0.25])
    .convert(kind=np.polynomial.Polynomial)
    .coef.astype(f32)
)


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def cos_turns(t: np.float32) -> np.float32:
    """cos(2 pi t), in a form that vectorises."""
    t -= np.rint(t)
    u = t * t
    return _C0 + u * (_C1 + u * (_C2 + u * (_C3 + u * (_C4 + u * (_C5 + u * _C6)))))


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def fill(
    vectors: Array,
    x_nm: Array,
    y_nm: Array,
    wavenumber: float,
    scattered_intensity: bool,
    weight: Array,
    images: Array,
) -> None:
    n_x, n_y = len(x_nm), len(y_nm)
    dx2, turns_x = np.empty(n_x, f32), np.empty(n_x, f32)
    beam, beam_x, beam_y = (0.0, 0.0, 0.0), np.empty(n_x, f32), np.empty(n_y, f32)
    square = f32(scattered_intensity)
    for n in range(len(vectors)):
        x0, y0, z0, phase, amplitude, theta, phi, scale = vectors[n, :8]
        xb, yb, width, stray, offset = vectors[n, 11:16]
        if (xb, yb, width) != beam:  # the draws of one frame share it
            beam = xb, yb, width
            for i in range(n_x):
                beam_x[i] = math.exp(-(((x_nm[i] - xb) / width) ** 2))
            for j in range(n_y):
                beam_y[j] = math.exp(-(((y_nm[j] - yb) / width) ** 2))
        k = scale * wavenumber
        per_nm = k / (2 * math.pi)
        slope = per_nm * math.sin(math.radians(theta))
        slope_x, slope_y = slope * math.cos(math.radians(phi)), slope * math.sin(math.radians(phi))
        # Phases are in turns, and the large constant part is reduced while still in float64.
        centre = (phase / (2 * math.pi) + 2 * per_nm * z0) % 1.0
        lit = f32(amplitude / k * math.exp(-((x0 - xb) ** 2 + (y0 - yb) ** 2) / width**2))
        z, z2, per_nm32 = f32(z0), f32(z0 * z0), f32(per_nm)
        floor, shift, gain = f32(stray + 1e-30), f32(offset), f32(1 + offset)
        for i in range(n_x):
            dx2[i] = (x_nm[i] - x0) ** 2
            turns_x[i] = slope_x * (x_nm[i] - x0)
        for j in range(n_y):
            dy2 = f32((y_nm[j] - y0) ** 2)
            turns_y = f32(slope_y * (y_nm[j] - y0) - centre)
            row, weights, beam_row = images[n, j], weight[j], beam_y[j]
            for i in range(n_x):
                rho2 = dx2[i] + dy2
                r2 = rho2 + z2
                # r - z, written so that it does not cancel at large z
                cosine = cos_turns(turns_x[i] + turns_y - per_nm32 * rho2 / (np.sqrt(r2) + z))
                scattered = lit * np.sqrt(r2 + z2) / r2
                reference = beam_x[i] * beam_row
                intensity = scattered * (f32(2) * reference * cosine + square * scattered)
                row[i] = weights[i] * (shift + gain * intensity / (reference * reference + floor))
