"""What motion during the exposure does to a fit.

The camera averages the wave over the particle's path, which fades the rings unevenly and shifts
their apparent centre and phase from those of the mean position. The distribution of these effects
follows from Brownian paths alone; it is computed here and handed on as a mixture of Gaussians.
"""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.optics import parameters as p

PATHS, MOMENTS, DIRECTIONS = 2000, 16, 48  # a quadrature that is good to about 1 %
FADE_QUANTILES = (0, 0.04, 0.12, 0.25, 0.45, 0.7, 0.9, 1)  # finer where frames fade most


@dataclass(frozen=True)
class Blur:
    """A mixture over the errors of a fit's x, y, z and phase, and the factor on its amplitude.

    A first axis, if there is one more, is the frame.
    """

    shares: Array
    means: Array
    covariances: Array

    @property
    def fade(self) -> Array:
        return np.vecdot(self.shares, self.means[..., p.AMPLITUDE])

    def without_faintest(self, share: float) -> "Blur":
        """The mixture among the frames that are left when this share has faded from sight."""
        order = np.argsort(self.means[:, p.AMPLITUDE])
        shares = self.shares.copy()
        shares[order] = np.diff(np.maximum(np.cumsum(shares[order]) - share, 0), prepend=0)
        shares += 0.1 * share * self.shares  # the cut is not sharp
        return Blur(shares / shares.sum(), self.means, self.covariances)

    @property
    def lateral_variance(self) -> float:
        return float(self.shares @ (self.covariances[:, 0, 0] + self.covariances[:, 1, 1]) / 2)

    @property
    def fade_sd(self) -> Array:
        squares = self.means[..., p.AMPLITUDE] ** 2 + self.covariances[..., -1, -1]
        return np.sqrt(np.maximum(np.vecdot(self.shares, squares) - self.fade**2, 0))

    def __getitem__(self, rows: Array) -> "Blur":
        return Blur(self.shares[rows], self.means[rows], self.covariances[rows])


SHARP = Blur(np.ones(1), np.array([[0, 0, 0, 0, 1.0]]), np.zeros((1, 5, 5)))


def blur_of(microscope: Microscope, parameters: Array, travel_nm: float) -> Blur:
    """For a particle whose rms travel per axis during the exposure is `travel_nm`."""
    if microscope.k * travel_nm < 0.01:
        return SHARP
    rng = np.random.default_rng(0)  # a fixed set of paths, as in any quadrature
    paths = rng.standard_normal((PATHS, MOMENTS, 3)).cumsum(axis=1) * travel_nm / np.sqrt(MOMENTS)
    paths -= paths.mean(axis=1, keepdims=True)
    q = _scattering_vectors(microscope, parameters)
    phases = (paths @ q.T).astype(np.float32)
    seen = np.cos(phases).mean(axis=1) - 1j * np.sin(phases).mean(axis=1)
    size, angle = np.abs(seen), np.angle(seen)  # as real sines are many times quicker than complex

    # Fit a sharp pattern to each, as the frames are fitted.
    design = np.column_stack([q, np.ones(DIRECTIONS)])
    solver = np.linalg.pinv(design)
    offsets = np.zeros((PATHS, 4))
    offsets[:, 3] = -np.angle(seen.mean(axis=1))
    weights = size / size.mean(axis=1, keepdims=True)
    for _ in range(20):
        offsets -= (weights * np.sin(angle + (offsets @ design.T).astype(np.float32))) @ solver.T
    fade = (size * np.cos(angle + offsets @ design.T)).mean(axis=1)
    jitter = p.wrapped(offsets @ design.mean(axis=0))
    offsets[:, 3] += jitter - offsets @ design.mean(axis=0)

    samples = np.column_stack([offsets, fade])
    groups = []
    for band in np.split(np.argsort(fade), (PATHS * np.array(FADE_QUANTILES[1:-1])).astype(int)):
        # A calm core and wild tails, each made symmetric as a path and its mirror image are.
        ordered = band[np.argsort(np.abs(jitter[band]))]
        groups += np.split(ordered, [int(0.75 * len(ordered))])
    mirrored = [np.concatenate([samples[g], samples[g] * [-1, -1, -1, -1, 1]]) for g in groups]
    return Blur(
        np.array([len(group) for group in groups]) / PATHS,
        np.array([group.mean(axis=0) for group in mirrored]),
        np.array([np.cov(group.T) for group in mirrored]),
    )


def _scattering_vectors(microscope: Microscope, parameters: Array) -> Array:
    """How the phase at a pixel follows the particle, for pixels that weigh equally in a fit."""
    optics, window = microscope.optics, microscope.window(parameters)
    k, spectrum = optics.wavenumber * parameters[p.SCALE], microscope.noise.spectrum
    sine, weight = optics.rays(parameters, window, 1 / window.cut(microscope.noise.sd))
    frequencies = np.pi * np.arange(spectrum.shape[1]) / spectrum.shape[1]
    weight = weight / np.interp(k * optics.pixel_nm * sine, frequencies, spectrum[1])
    order = np.argsort(sine)
    quantiles = (np.arange(DIRECTIONS) + 0.5) / DIRECTIONS
    sine = np.interp(quantiles, np.cumsum(weight[order]) / weight.sum(), sine[order])
    azimuth = np.arange(DIRECTIONS) * np.pi * (3 - np.sqrt(5))
    cosine = np.sqrt(np.maximum(1 - sine**2, 0))  # an evanescent wave's phase ignores the height
    directions = [-sine * np.cos(azimuth), -sine * np.sin(azimuth), 1 + cosine]
    return k * np.column_stack(directions)
