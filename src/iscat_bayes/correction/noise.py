"""The noise in corrected frames: its size across the field and its spatial spectrum.

Noise is modelled as `sd(x, y)` times a stationary field. The cosine transform makes such a field
nearly independent mode by mode, even in a small window, so whitening is two matrix products.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.correction.cosine_kernel import cosine_modes
from iscat_bayes.correction.cosines import cosines, frequencies

# Independent values behind each estimate. Fewer would follow finer structure, but an estimate's
# own noise makes intervals too narrow by about 2 / samples.
SPECTRUM_SAMPLES, MAP_SAMPLES = 100, 400
RECENT_WINDOWS = 100  # whose weights are kept, at up to 0.2 MB each
BAND_STEP_RAD_PX = 0.04  # bands are rounded up, so that frames share their gains


@dataclass(frozen=True)
class Whitener:
    """A linear map that makes the noise in a window independent, keeping its rms per pixel."""

    weight: Array  # per pixel; zero where masked
    gain: Array | None  # per cosine mode; None for noise that is white already
    n_values: float  # independent values that the result holds

    def modes(self, weighted: Array, part: Window | None = None) -> Array:
        """Whiten images that already carry `weight`; each becomes one row.

        Images that are zero outside a `part` of the window are quicker given as that part alone.
        """
        if self.gain is None:
            assert part is None
            return weighted.reshape(*weighted.shape[:-2], -1)
        return cosine_modes(weighted, self.weight.shape, self.gain, part)

    def __call__(self, images: Array) -> Array:
        return self.modes(np.where(self.weight > 0, images, 0).astype(np.float32) * self.weight)

    @cached_property
    def flat(self) -> Array:
        """What an offset of 1 adds."""
        return self.modes(self.weight)

    def transforms(self) -> tuple[Array, Array]:
        assert self.gain is not None
        (height, width), (n_rows, n_columns) = self.weight.shape, self.gain.shape
        return cosines(height)[:n_rows], cosines(width)[:n_columns]


def white(good: Array) -> Whitener:
    """The paper's noise: the same in every pixel, and independent."""
    return Whitener(good.astype(np.float32), None, float(good.sum()))


@dataclass(frozen=True)
class Noise:
    sd: Array  # full frame, in contrast
    spectrum: Array  # power per cosine mode of noise / sd, on any grid; its mean is 1
    blind_rad_px: float = 0.0
    shared: float = 0.0  # the share of the variance that is the same in every frame
    samples: float = np.inf  # independent values, at the rings' frequencies, behind the estimate

    def rms(self, window: Window) -> float:
        sd = window.cut(self.sd)
        return math.sqrt(np.einsum("ij,ij", sd, sd) / sd.size)

    def gain(self, shape: tuple[int, int], band_rad_px: float) -> Array:
        """1 / sqrt(spectrum) for a window's modes within the band, and 0 outside it."""
        rows, columns = map(_resampling, self.spectrum.shape, shape)
        power = rows @ self.spectrum @ columns.T
        q = frequencies(shape)
        return (((q >= self.blind_rad_px) & (q <= band_rad_px)) / np.sqrt(power)).astype(np.float32)

    @cached_property
    def _gains(self) -> dict[tuple[tuple[int, int], float], Array]:
        return {}

    @cached_property
    def _unmasked(self) -> dict[tuple[Window, float], Whitener]:
        """Recent ones, since a particle's window often stays where it was."""
        return {}

    def whitener(self, window: Window, good: Array, band_rad_px: float) -> Whitener:
        """Modes above the band hold no signal, so they are left out."""
        band = BAND_STEP_RAD_PX * math.ceil(band_rad_px / BAND_STEP_RAD_PX)
        if (whole := self._unmasked.get((window, band))) is None:
            if len(self._unmasked) == RECENT_WINDOWS:
                self._unmasked.clear()
            whole = self._unmasked[window, band] = self._whitener(window, band)
        if (share := np.count_nonzero(good) / good.size) == 1:
            return whole
        return Whitener(whole.weight * good, whole.gain, whole.n_values * share)

    def _whitener(self, window: Window, band_rad_px: float) -> Whitener:
        if (key := (window.shape, band_rad_px)) not in self._gains:
            n_rows, n_columns = (int(band_rad_px * n / np.pi) + 1 for n in window.shape)
            self._gains[key] = self.gain(*key)[:n_rows, :n_columns].copy()
        gain, weight = self._gains[key], np.float32(self.rms(window)) / window.cut(self.sd)
        return Whitener(weight.astype(np.float32, copy=False), gain, int(np.count_nonzero(gain)))


def estimate_noise(
    residuals: Array,
    region: Window,
    windows: Sequence[tuple[int, Window]],
    rings_rad_px: float,
    blind_rad_px: float = 0.0,
    weights: Array | float = 1.0,
) -> Noise:
    """Estimate the noise from full frames with the fitted particles taken out.

    The spectrum is measured in `windows`, pairs of a frame and a window of one shape, which should
    lie where the particles are. The map is measured at the rings' own frequencies, since shot
    noise and speckle vary differently across the beam and only that band matters to a fit.
    Pixels count by the square of their `weights`.
    """
    counted = np.isfinite(residuals) * np.float32(weights) ** 2
    residuals = residuals * np.float32(weights)
    inside, good = region.cut(residuals), region.cut(counted)
    q = frequencies(region.shape)
    band = (q > max(0.3 * rings_rad_px, blind_rad_px)) & (q < 1.2 * rings_rad_px)
    modes = fft.dctn(np.nan_to_num(inside), axes=(1, 2), norm="ortho")
    modes *= band / np.sqrt(_smoothed(np.mean(modes**2, axis=0), 1, blind_rad_px))
    in_band = fft.idctn(modes, axes=(1, 2), norm="ortho", overwrite_x=True)

    n = len(residuals)
    mean_square = float(np.mean(in_band**2)) + 1e-30
    shared = (n * np.mean(in_band.mean(axis=0) ** 2) / mean_square - 1) / max(n - 1, 1)
    shared = float(np.clip(shared, 0, 1))
    independent = n / (1 + (n - 1) * shared)

    width_px = np.sqrt(MAP_SAMPLES / (4 * np.pi * max(band.mean(), 0.02) * min(independent, 6)))
    variance = _blurred(np.mean(in_band**2 * (good > 0), axis=0), width_px) / np.maximum(
        _blurred(good.mean(axis=0), width_px), 1e-6
    )
    sd = np.full(residuals.shape[1:], np.sqrt(mean_square), np.float32)
    region.cut(sd)[:] = np.sqrt(np.maximum(variance, 0.02 * mean_square))

    tiles = np.array([window.cut(residuals[i]) / window.cut(sd) for i, window in windows])
    power = np.mean(fft.dctn(np.nan_to_num(tiles), axes=(1, 2), norm="ortho") ** 2, axis=0)
    power /= max(float(np.mean([window.cut(counted[i]) for i, window in windows])), 1e-3)
    frames = len({i for i, _ in windows})
    spectrum = _smoothed(power, frames / (1 + (frames - 1) * shared), blind_rad_px)
    level = float(spectrum.mean())
    samples = max(band.mean(), 0.02) * power.size * independent
    return Noise(sd * np.float32(np.sqrt(level)), spectrum / level, blind_rad_px, shared, samples)


def _smoothed(power: Array, n_frames: float, blind_rad_px: float) -> Array:
    """Smoothing the logarithm first follows steep spectra; the second pass removes its bias."""
    q = frequencies(power.shape)
    seen = q >= blind_rad_px
    power = np.where(seen, power, np.mean(power[seen & (q <= 2 * q[seen].min())]))
    power = power.astype(float) + 1e-6 * power.mean() + 1e-20
    width = max(np.sqrt(SPECTRUM_SAMPLES / (4 * np.pi * n_frames)), 1)
    shape = np.exp(ndimage.gaussian_filter(np.log(power), width, mode="mirror"))
    return shape * ndimage.gaussian_filter(power / shape, width, mode="mirror")


def _blurred(image: Array, width_px: float) -> Array:
    return fft.idctn(fft.dctn(image) * np.exp(-0.5 * (frequencies(image.shape) * width_px) ** 2))


@lru_cache(maxsize=32)
def _resampling(n_from: int, n_to: int) -> Array:
    """Linear interpolation from the modes of one window size to those of another."""
    at = np.minimum(np.arange(n_to) * n_from / n_to, n_from - 1)
    return np.maximum(1 - np.abs(at[:, None] - np.arange(n_from)), 0)
