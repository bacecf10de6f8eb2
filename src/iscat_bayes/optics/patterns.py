"""Forms of the iPSF that searches and checks are built from."""

from dataclasses import replace

import numpy as np

from iscat_bayes.arrays import Array, Window
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.ipsf import Optics
from iscat_bayes.optics.kernel import render

MAX_DEPTH_NM = 25_000.0


def wave(optics: Optics, parameters: Array, window: Window) -> Array:
    """The complex pattern whose real part is the interference term.

    Adding `a` to the phase multiplies it by exp(-i a).
    """
    pair = np.tile(p.updated(parameters, [p.OFFSET], 0), (2, 1))
    pair[1, p.PHASE] += np.pi / 2
    result = np.empty(window.shape, np.complex64)
    result.real, result.imag = render(replace(optics, scattered_intensity=False), pair, window)
    return result


def depths_nm(k: float, radius_nm: float) -> Array:
    """Depths whose ring patterns, out to `radius_nm`, differ by about two radians at most."""
    depths = [1.5 / k]
    while depths[-1] < MAX_DEPTH_NM:
        z = depths[-1]
        depths.append(z + min(2 / (k * (1 - z / np.hypot(z, radius_nm))), 0.7 * z + 1 / k))
    return np.array(depths)


def band_rad_px(optics: Optics, parameters: Array) -> float:
    """The highest spatial frequency in the pattern: the tilted wavenumber, and the near field."""
    k = optics.wavenumber * parameters[p.SCALE]
    tilt = k * abs(np.sin(np.radians(parameters[p.THETA])))
    return float((np.hypot(k, 2.5 / parameters[p.Z]) + tilt) * optics.pixel_nm + 0.15)
