"""A matched filter over x, y and depth.

The interference term is linear in A cos(phase) and A sin(phase), so one complex correlation per
depth gives the best amplitude and phase everywhere at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from iscat_bayes.common.arrays import Array
from iscat_bayes.correction.noise import Noise
from iscat_bayes.detection.templates import Templates

APART_STEPS = 13  # three rings. Of two peaks that are nearer, the lower waits for the next search
ALIKE_SPREAD = 0.3  # in the log of a template's mean squared radius: 15 % in its width


@dataclass(frozen=True)
class Peak:
    row: float
    column: float
    z_nm: float
    snr: float


class MatchedFilter:
    """Signal-to-noise ratio of each template at each point of a region.

    `lighting` is the full-frame factor by which the beam scales a pattern's contrast.
    """

    def __init__(
        self, templates: Templates, noise: Noise, lighting: Array, band_rad_px: float
    ) -> None:
        self.templates, region = templates, templates.region
        self.weight = 1 / region.cut(noise.sd)
        self.lighting = (region.cut(lighting) * self.weight).astype(np.float32)
        self.gain = noise.gain(region.shape, band_rad_px)
        gain = noise.gain(templates.waves.shape[1:], band_rad_px)
        lit = templates.spectrum(self.lighting**2)
        squares = np.square(np.indices(gain.shape) - len(gain) // 2).sum(axis=0)
        self.norms, spread = [], 1e-9
        for wave in templates.waves:
            whitened = fft.idctn(fft.dctn(wave, norm="ortho") * gain, norm="ortho")
            power = np.abs(whitened) ** 2 / 2
            total = float(power.sum())
            # How much of a template the lit region holds depends on little but its width.
            if abs(np.log((own := np.vdot(power, squares) / total) / spread)) > ALIKE_SPREAD:
                spread, held = own, templates.on_grid(lit * templates.kernel(power / total)).real
                share = np.where(held > 1e-3 * held.max(), held, np.inf) ** -0.5
            self.norms.append(share * total**-0.5)

    def snr(self, image: Array) -> Array:
        """By depth, and by row and column of the templates' grid."""
        templates = self.templates
        inside = templates.region.cut(image)
        good = np.isfinite(inside)
        offset = inside[good].mean() if good.any() else 0
        modes = fft.dctn(np.where(good, inside - offset, 0) * self.weight, norm="ortho") * self.gain
        variance = np.sum(modes**2) / (np.count_nonzero(self.gain) * good.mean()) + 1e-30
        matched = fft.idctn(modes * self.gain, norm="ortho") * self.lighting * good
        spectrum = templates.spectrum(matched / np.float32(np.sqrt(variance)))
        result = np.empty((len(self.norms), *self.norms[0].shape), np.float32)
        for plane, kernel, norm in zip(result, templates.kernels, self.norms, strict=True):
            np.multiply(np.abs(templates.on_grid(spectrum * kernel)), norm, out=plane)
        return result

    def peaks(self, image: Array, least_snr: float) -> list[Peak]:
        """Local maxima, strongest first."""
        snr = self.snr(image)
        best = snr.max(axis=0)
        if best.max() <= least_snr:
            return []
        apart_px = APART_STEPS * self.templates.step_px
        size = [2 * round(apart_px / (axis[1] - axis[0])) + 1 for axis in self.templates.grid_px]
        tops = np.argwhere((best == ndimage.maximum_filter(best, size)) & (best > least_snr))
        found = [self._peak(snr, (snr[:, i, j].argmax(), i, j)) for i, j in tops]
        return sorted(found, key=lambda peak: -peak.snr)

    def peak_near(self, image: Array, centre_nm: Array, sd_nm: float, pixel_nm: float) -> Peak:
        """The most probable peak under a Gaussian prior on (x, y) or (x, y, z)."""
        y_nm, x_nm = (axis * pixel_nm for axis in self.templates.grid_px)
        snr, depths_nm = self.snr(image), self.templates.depths_nm
        score = snr**2
        score -= ((x_nm - centre_nm[0]) ** 2 + (y_nm[:, None] - centre_nm[1]) ** 2) / sd_nm**2
        if len(centre_nm) > 2:
            variance = sd_nm**2 + np.gradient(depths_nm) ** 2 / 4
            score -= ((depths_nm - centre_nm[2]) ** 2 / variance)[:, None, None]
        return self._peak(snr, np.unravel_index(score.argmax(), score.shape))

    def _peak(self, snr: Array, index: tuple[np.intp, ...]) -> Peak:
        axes = self.templates.depths_nm, *self.templates.grid_px
        z_nm, row, column = (float(axis[i]) for axis, i in zip(axes, index, strict=True))
        return Peak(row, column, z_nm, float(snr[index]))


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
