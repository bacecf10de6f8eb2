"""Keeping particles out of the noise that they are judged against.

Noise is measured in residuals. What a model misses of a particle, and every particle not yet found,
lies in just the band that holds the signal, and would hide it. Both differ from noise in a way
that needs no model: the first is the same all round a known centre, and the second is compact.
"""

from functools import lru_cache

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.optics.model import Optics

RING_RAD = 0.35  # the width of a ring, in units of 1/k: a step that leaves 1 % of a wave's power
# Speckle leaves about 20 independent rings in a window, and F(20, 20) exceeds 3 once in 100 times.
ROUND_EXCESS = 3
# In units of 1/k: the blurs between which a pattern's band lies, its core, and its surroundings.
BAND_RAD, CORE_RAD, AROUND_RAD = (1, 4), 3, 66
# The power in a grain of speckle is exponential, and exceeds 16 medians once in 65,000 times. The
# structure around such a core is taken to end where it falls to what a fifth of all grains reach.
LOUD, AUDIBLE = 16, 2.5
SPIKY_KURTOSIS = 4  # noise has 3, give or take 0.3 in a window of 300 grains


def take_out_rings(residual: Array, optics: Optics, parameters: Array, window: Window) -> None:
    """Subtract what is the same all round a particle, if there is more of it than of noise.

    The noise is gauged by the same fit with the sign reversed in every other eighth of a turn.
    """
    inside = window.cut(residual)
    good = np.isfinite(inside)
    if not good.any():
        return
    dx, dy = (d.astype(np.float32) for d in window.offsets_nm(parameters, optics.pixel_nm))
    per_nm = optics.ring_wavenumber(parameters) / RING_RAD
    ring = (np.sqrt(dx**2 + dy**2) * np.float32(per_nm)).astype(np.uint32)
    carrier = optics.carrier(parameters, window) * good
    values = np.where(good, inside - inside[good].mean(), 0).astype(np.float32, copy=False)
    control = values * np.sign(dx * dy * (dx**2 - dy**2))

    products = np.zeros((ring.max() + 1, 2, 4))
    _sum_by_ring(ring.ravel(), carrier.ravel(), values.ravel(), control.ravel(), products)
    gram, sums = products[..., :2], products[..., 2:]
    gram += np.eye(2) * (1e-3 * np.linalg.trace(gram)[:, None, None] + 1e-30)
    fits = np.linalg.solve(gram, sums)
    power, control_power = np.sum(fits * sums, axis=(0, 1))
    if power > ROUND_EXCESS * control_power:
        inside -= fits[:, 0, 0][ring] * carrier.real + fits[:, 1, 0][ring] * carrier.imag


@numba.njit(cache=True)
def _sum_by_ring(ring: Array, carrier: Array, values: Array, control: Array, sums: Array) -> None:
    """The carrier's two quadratures, times each other, the values and the control."""
    for n in range(len(ring)):
        factors = carrier[n].real, carrier[n].imag, values[n], control[n]
        for i in range(2):
            for j in range(4):
                sums[ring[n], i, j] += factors[i] * factors[j]


def loudness(image: Array, k_rad_px: float) -> Array:
    """The power of the rings' band at each pixel, over its median around there."""
    band, step, unit = _band(image, k_rad_px)
    seen = np.isfinite(image[::step, ::step])
    power = _blurred(band**2, CORE_RAD * unit)

    # One value for each core, and their median for every few, as it changes slowly.
    stride, size = max(1, round(2 * CORE_RAD * unit)), AROUND_RAD // (2 * CORE_RAD)
    cores = np.where(seen, power, np.inf)[::stride, ::stride]  # what is masked cannot lower it
    around = sliding_window_view(np.pad(cores, size // 2, "reflect"), (size, size))[::3, ::3]
    usual = np.sort(around.reshape(*around.shape[:2], -1))[..., size**2 // 2]
    usual = _enlarged(np.minimum(usual, power.max()), 3 * stride, power.shape)
    return _enlarged(power / (usual + 1e-30), step, image.shape)


def quietness(image: Array, k_rad_px: float) -> Array:
    """A weight that is 1 in noise, and falls smoothly to 0 on compact structure."""
    level = loudness(image, k_rad_px)
    if level.max() < LOUD:
        return np.ones_like(level)
    loud = ndimage.binary_propagation(level > LOUD, mask=level > AUDIBLE)
    return np.where(loud, level / AUDIBLE, 1) ** -2


def spiky(image: Array, k_rad_px: float) -> bool:
    """Whether the rings' band has heavier tails than Gaussian noise, whatever its spectrum."""
    band, step, _ = _band(image, k_rad_px)
    values = band[np.isfinite(image[::step, ::step])].astype(float)
    return bool(np.mean(values**4) > SPIKY_KURTOSIS * np.mean(values**2) ** 2)


def _band(image: Array, k_rad_px: float) -> tuple[Array, int, float]:
    """Fine pixels add nothing to the band, so it is given on a coarser grid, with that grid's step
    in pixels and 1/k in its own."""
    unit_px = max(1 / k_rad_px, 0.7)
    step = max(1, int(1.5 * unit_px))
    smooth = _blurred(np.where(np.isfinite(image), image, 0), BAND_RAD[0] * unit_px, step)
    return smooth - _blurred(smooth, BAND_RAD[1] * unit_px / step), step, unit_px / step


def _blurred(image: Array, sd_px: float, step: int = 1) -> Array:
    """By a Gaussian, at every `step`th pixel."""
    radius = int(3 * sd_px + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sd_px) ** 2, dtype=np.float32)
    weights /= weights.sum()
    for _ in range(2):
        rows = np.pad(np.arange(len(image)), radius, "symmetric")
        image = _mixed(np.ascontiguousarray(image, np.float32), rows, weights, step).T
    return np.ascontiguousarray(image)


@numba.njit(cache=True, fastmath=True)
def _mixed(image: Array, rows: Array, weights: Array, step: int) -> Array:
    """Weighted sums of neighbouring rows, which is the direction that vectorises."""
    result = np.zeros((-(-len(image) // step), image.shape[1]), np.float32)
    for i, total in enumerate(result):
        for k, weight in enumerate(weights):
            row = image[rows[i * step + k]]
            for j in range(len(row)):
                total[j] += weight * row[j]
    return result


def _enlarged(image: Array, factor: int, shape: tuple[int, ...]) -> Array:
    """By linear interpolation, from every `factor`th pixel to all."""
    if factor == 1:
        return image
    rows, columns = (_lines(n, m, factor) for n, m in zip(shape, image.shape, strict=True))
    return rows @ image @ columns.T


@lru_cache(maxsize=16)
def _lines(n: int, m: int, factor: int) -> Array:
    places = np.minimum(np.arange(n) / factor, m - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(m)), 0).astype(np.float32)
