"""The Gaussian beam, fitted to raw intensity."""

from dataclasses import dataclass, field

import numpy as np

from iscat_bayes.common.arrays import Array, robust_sd

BLOCKS = 24  # along each side: many for four parameters, and each averages over rings


@dataclass(frozen=True)
class Beam:
    """Intensity proportional to exp(-2 r^2 / width^2) + stray. The default is uniform."""

    x_nm: float = 0.0
    y_nm: float = 0.0
    width_nm: float = 1e12
    stray: float = 0.0
    covariance: Array = field(default_factory=lambda: np.zeros((4, 4)))

    @property
    def values(self) -> Array:
        return np.array([self.x_nm, self.y_nm, self.width_nm, self.stray])

    def field(self, x_nm: Array, y_nm: Array) -> Array:
        return np.exp(-((x_nm - self.x_nm) ** 2 + (y_nm - self.y_nm) ** 2) / self.width_nm**2)

    def intensity(self, x_nm: Array, y_nm: Array) -> Array:
        return self.field(x_nm, y_nm) ** 2 + self.stray


def fit_beam(counts: Array, pixel_nm: float) -> Beam:
    """Fit a dark-subtracted image. Light with no measurable profile gives a uniform beam.

    The fit is to block averages, which are nearly independent where pixels in speckle are not;
    the correlation that remains widens the covariance.
    """
    from scipy.optimize import least_squares  # slow to import, and few jobs need it

    rows, columns = np.indices(counts.shape) * pixel_nm
    x, y, level = (_block_means(a, counts > 0) for a in (columns, rows, counts))
    good = np.isfinite(level)
    level = level / np.nanmax(level)
    # Speckle grows with the intensity; the floor keeps unlit corners from ruling the fit.
    error = level + 0.05
    size_nm = max(counts.shape) * pixel_nm

    def residuals(v: Array) -> Array:
        beam = Beam(v[0] * size_nm, v[1] * size_nm, v[2] * size_nm, v[3])
        return np.nan_to_num((v[4] * beam.intensity(x, y) - level) / error)

    bright = level > 0.8
    width = np.sqrt(np.sum(level > 0.5) / level.size / 1.09)  # from the area at half maximum
    centre = x[bright].mean() / size_nm, y[bright].mean() / size_nm
    v = np.array([*centre, max(width, 0.03), 0.05, 1])
    limits = ([-3, -3, 0.02, 0, 0], [4, 4, 30, 3, 100])
    sd = 0.05
    for loss in ("linear", "soft_l1"):  # the robust loss alone can lose a narrow beam
        # Where the frame does not reach the beam's wings only the prior, 0 +- 0.2, holds `stray`.
        fit = least_squares(
            lambda v, sd=sd: np.append(residuals(v)[good] / sd, v[3] / 0.2),
            v,
            bounds=limits,
            loss=loss,
            f_scale=2.5,
        )
        v = fit.x
        left = residuals(v)
        sd = max(robust_sd(left[good]), 1e-5)
    inflation = np.prod([_correlation_length(left, axis) for axis in (0, 1)])
    flat_sd = np.std(((np.nanmean(level) - level) / error)[good])
    if good.sum() * (flat_sd**2 / max(np.var(left[good]), 1e-12) - 1) / inflation < 30:
        return Beam()
    data, prior = fit.jac[:-1], fit.jac[-1:]
    data = data * (fit.fun[:-1].std() ** -1)
    covariance = np.linalg.pinv(data.T @ data / inflation + prior.T @ prior)[:4, :4]
    units = np.array([size_nm, size_nm, size_nm, 1])
    x_nm, y_nm, width_nm, stray = v[:4] * units
    return Beam(x_nm, y_nm, width_nm, stray, covariance * np.outer(units, units))


def _block_means(image: Array, good: Array) -> Array:
    def sums(values: Array) -> Array:
        for axis, n in enumerate(image.shape):
            edges = np.linspace(0, n, min(BLOCKS, n // 2), endpoint=False).astype(int)
            values = np.add.reduceat(values, edges, axis, dtype=float)
        return values

    count = sums(good)
    return sums(np.where(good, image, 0)) / np.where(count > 0, count, np.nan)


def _correlation_length(residuals: Array, axis: int) -> float:
    """The sum of the autocorrelation along an axis, taking it to fall geometrically."""
    lines = np.moveaxis(residuals, axis, 0)
    lag = np.clip(np.mean(lines[1:] * lines[:-1]) / max(np.mean(lines**2), 1e-24), 0, 0.9)
    return float((1 + lag) / (1 - lag))
