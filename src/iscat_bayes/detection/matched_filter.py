"""A matched filter over x, y and depth.

The interference term is linear in A cos(phase) and A sin(phase), so one complex correlation per
depth gives the best amplitude and phase at every pixel at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from iscat_bayes.arrays import Array, Window
from iscat_bayes.correction.noise import Noise

# The search reaches beyond the region: the rings of a particle just outside would otherwise be
# taken for weak particles at the edge.
MARGIN_PX = 24


@dataclass(frozen=True)
class Peak:
    row: int
    column: int
    z_nm: float
    snr: float


class MatchedFilter:
    """Signal-to-noise ratio of each template at each pixel of a region.

    `lighting` is the full-frame factor by which the beam scales a pattern's contrast.
    """

    def __init__(
        self,
        depths_nm: Array,
        templates: Array,
        region: Window,
        noise: Noise,
        lighting: Array,
        band_rad_px: float,
    ) -> None:
        self.depths_nm, self.region = depths_nm, region
        self.radius = templates.shape[-1] // 2
        self.searched = region.grown(MARGIN_PX)
        spare = MARGIN_PX + max(self.radius, MARGIN_PX)
        self.padded = tuple(fft.next_fast_len(n + spare, real=True) for n in region.shape)
        self.weight = 1 / region.cut(noise.sd)
        self.lighting = (region.cut(lighting) * self.weight).astype(np.float32)
        self.gain = noise.gain(region.shape, band_rad_px)
        gain = noise.gain(templates.shape[1:], band_rad_px)
        lit = fft.rfft2(self.lighting**2, self.padded)
        self.spectra, self.norms = [], []
        for template in templates:
            whitened = fft.idctn(fft.dctn(template, norm="ortho") * gain, norm="ortho")
            power = fft.rfft2(self._centred(np.abs(whitened) ** 2 / 2)).conj()
            norm = self._inside(fft.irfft2(lit * power, self.padded))
            self.norms.append(np.where(norm > 1e-3 * norm.max(), 1 / (norm + 1e-30), 0))
            self.spectra.append(fft.fft2(self._centred(template)).conj())

    def planes(self, image: Array) -> Iterator[Array]:
        """The squared signal-to-noise ratio, depth by depth."""
        inside = self.region.cut(image)
        good = np.isfinite(inside)
        offset = inside[good].mean() if good.any() else 0
        modes = fft.dctn(np.where(good, inside - offset, 0) * self.weight, norm="ortho") * self.gain
        variance = np.sum(modes**2) / (np.count_nonzero(self.gain) * good.mean()) + 1e-30
        matched = fft.idctn(modes * self.gain, norm="ortho") * self.lighting * good
        spectrum = fft.fft2(matched / np.float32(np.sqrt(variance)), self.padded)
        for template, norm in zip(self.spectra, self.norms, strict=True):
            response = self._inside(fft.ifft2(spectrum * template, overwrite_x=True))
            yield (response.real**2 + response.imag**2) * norm

    def peaks(self, image: Array, least_snr: float, apart_px: int = 20) -> list[Peak]:
        """Local maxima, strongest first."""
        best = np.zeros(self.searched.shape, np.float32)
        plane_of = np.zeros(self.searched.shape, np.int8)
        for i, plane in enumerate(self.planes(image)):
            np.putmask(plane_of, plane > best, i)
            np.maximum(best, plane, out=best)
        if best.max() <= least_snr**2:
            return []
        tops = (best == ndimage.maximum_filter(best, 2 * apart_px + 1)) & (best > least_snr**2)
        found = [self._peak(plane_of[r, c], r, c, best[r, c]) for r, c in np.argwhere(tops)]
        return sorted(found, key=lambda peak: -peak.snr)

    def peak_near(self, image: Array, centre_nm: Array, sd_nm: float, pixel_nm: float) -> Peak:
        """The most probable peak under a Gaussian prior on (x, y) or (x, y, z)."""
        x_nm, y_nm = self.searched.axes_nm(pixel_nm)
        lateral = (x_nm - centre_nm[0]) ** 2 + (y_nm[:, None] - centre_nm[1]) ** 2
        spacing = np.gradient(self.depths_nm)
        options = []
        for i, plane in enumerate(self.planes(image)):
            axial = np.sum((self.depths_nm[i] - centre_nm[2:]) ** 2) / (
                sd_nm**2 + spacing[i] ** 2 / 4
            )
            score = plane - lateral / sd_nm**2 - axial
            row, column = np.unravel_index(score.argmax(), score.shape)
            options.append(
                (score[row, column], self._peak(i, row, column, float(plane[row, column])))
            )
        return max(options, key=lambda option: option[0])[1]

    def _peak(self, plane: int, row: int | np.intp, column: int | np.intp, snr2: float) -> Peak:
        row, column = int(row) + self.searched.top, int(column) + self.searched.left
        return Peak(row, column, float(self.depths_nm[plane]), float(np.sqrt(snr2)))

    def _centred(self, template: Array) -> Array:
        padded = np.zeros(self.padded, template.dtype)
        offsets = np.arange(-self.radius, self.radius + 1) - MARGIN_PX
        rows, columns = (offsets % n for n in self.padded)
        padded[np.ix_(rows, columns)] = template
        return padded

    def _inside(self, padded: Array) -> Array:
        return padded[: self.searched.shape[0], : self.searched.shape[1]]


def threshold_snr(trials: float, false_alarms: float, noise_samples: float) -> float:
    """The ratio that noise alone exceeds `false_alarms` times in so many independent trials.

    The squared ratio is chi-squared with two degrees of freedom. Maximising it over a continuous
    position adds a factor that grows as its 3/2 power, and measuring the noise from few samples
    gives it heavier tails, as Student's t has.
    """
    snr2 = 30.0
    for _ in range(4):
        snr2 = 2 * np.log(max(trials * (snr2 / 30) ** 1.5 / false_alarms, 100))
    return float(np.sqrt(snr2 * (1 + snr2 / noise_samples)))
