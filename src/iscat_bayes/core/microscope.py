"""The optics and noise of a movie, as far as they are known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from iscat_bayes.common.arrays import Array, Window, spread_over
from iscat_bayes.core.structure import quietness, take_out_rings
from iscat_bayes.correction.noise import Noise, estimate_noise
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

# By how much a real particle's amplitude varies with depth and place, and with motion blur.
AMPLITUDE_SPREAD, BLURRED_SPREAD = 0.1, 0.3


@dataclass(frozen=True)
class Mirror:
    """The doubt that every particle is really on the other side of the focus."""

    chance: float
    shift: Array  # what that would add to a particle's parameters


@dataclass(frozen=True)
class Lens:
    """How well an objective has been learned. Its values are among the microscope's parameters."""

    indices: p.Indices = ()
    # Learned from many patterns, it has a small error, to which each fit responds linearly.
    covariance: Array = field(default_factory=lambda: np.zeros((len(p.NAMES),) * 2))
    # Learned from one, it is held together with the z and phase of the microscope's parameters.
    # This is then the covariance of all three, and of the particles' x, y and relative amplitude.
    pattern: Array | None = None
    mirror: Mirror | None = None


@dataclass(frozen=True)
class Microscope:
    optics: Optics
    parameters: Array  # its angles, scale, beam and lens count
    noise: Noise
    region: Window  # the pixels in use
    whole_region: bool = False  # fit all of them, instead of a window around the particle
    fits_offset: bool = True  # not where the correction has absorbed it
    blur_rad: float = 0.0  # k times the rms travel in an exposure; infinite until measured
    lens: Lens = Lens()

    @property
    def k(self) -> float:
        """Of the finest rings, in rad/nm."""
        return self.optics.ring_wavenumber(self.parameters)

    @property
    def nuisance(self) -> Priors:
        noise = {p.NOISE: Prior("uniform", lower=0)}
        return noise | {p.OFFSET: Prior("normal", 0, 0.1)} if self.fits_offset else noise

    @property
    def linear(self) -> Priors:
        """What is left to fit once the geometry is known."""
        return {p.AMPLITUDE: FLAT} | self.nuisance

    @property
    def own(self) -> p.Indices:
        """What a search fits to each particle."""
        return (*p.GEOMETRY, *self.linear)

    @property
    def uncertain(self) -> p.Indices:
        """The optics' parameters to which a fit's response is needed, but for the beam's."""
        learned = np.flatnonzero(np.diag(self.lens.covariance)).tolist()
        return tuple(sorted({*p.RINGS, *learned}))

    @property
    def lowest_z_nm(self) -> float:
        """Once the focus is known, no particle is looked for well inside the glass."""
        if p.FOCUS not in self.lens.indices or self.lens.mirror:
            return -np.inf
        spread = self.lens.covariance if self.lens.pattern is None else self.lens.pattern
        furthest_nm = self.parameters[p.FOCUS] + 5 * spread[p.FOCUS, p.FOCUS] ** 0.5
        return -furthest_nm * self.optics.z_per_travel - self.optics.wavelength_nm

    def seen_through(self, parameters: Array) -> Array:
        """A particle's parameters with this microscope's."""
        return p.updated(parameters, p.MICROSCOPE, self.parameters[list(p.MICROSCOPE)])

    @property
    def blurred(self) -> bool:
        """Whether motion misshapes the rings enough to pass for misfit or a second particle."""
        return self.blur_rad > 0.5

    @property
    def amplitude_spread(self) -> float:
        return BLURRED_SPREAD if self.blurred else AMPLITUDE_SPREAD

    def blunted(self) -> "Microscope":
        """With the whitening half undone, for a noise estimate that still holds the particles.

        Such an estimate takes a bright particle's rings for noise, and so hides it.
        """
        sd, spectrum = np.sqrt(self.noise.sd * self.noise.sd.mean()), np.sqrt(self.noise.spectrum)
        return replace(self, noise=replace(self.noise, sd=sd, spectrum=spectrum))

    def in_field(self, parameters: Array, margin_px: int = 3) -> bool:
        column, row = parameters[:2] / self.optics.pixel_nm
        return self.region.grown(margin_px).holds(row, column)

    @property
    def search_nm(self) -> float:
        return self.optics.search_px * self.optics.pixel_nm

    def window_px(self, z_nm: float) -> int:
        return self.optics.window_px(z_nm)

    def window_nm(self, z_nm: float) -> float:
        return self.window_px(z_nm) * self.optics.pixel_nm

    def window(self, parameters: Array, size_px: int | None = None) -> Window:
        if self.whole_region:
            return self.region
        column, row = parameters[:2] / self.optics.pixel_nm
        return self.region.around(row, column, size_px or self.window_px(parameters[p.Z]))

    def patch(self, image: Array, parameters: Array, window: Window | None = None) -> Patch:
        """A particle's window of a full frame, with the measured noise."""
        window = window or self.window(parameters)
        contrast = window.cut(image).copy()
        band = self.optics.band_rad_px(parameters)
        whitener = self.noise.whitener(window, np.isfinite(contrast), band)
        return Patch(self.optics, window, contrast, whitener)

    def with_noise(
        self, residuals: Array, particles: Sequence[Sequence[Array]] = ()
    ) -> "Microscope":
        """Measure the noise again, around the particles of each frame if there are any."""
        places = [(i, vector) for i, vectors in enumerate(particles) for vector in vectors]
        if places:
            size = self.window_px(float(np.median([vector[p.Z] for _, vector in places])))
            places = [places[j] for j in spread_over(range(len(places)), 64)]
            windows = [(i, self.window(vector, size)) for i, vector in places]
        else:
            windows = [(i, self.region) for i in range(len(residuals))]
        # An offset is fitted, so it is no part of the noise.
        inside = self.region.cut(residuals)
        means = np.nansum(inside, axis=(1, 2)) / np.maximum(np.isfinite(inside).sum(axis=(1, 2)), 1)
        residuals = residuals - means[:, None, None].astype(np.float32)
        for residual, vectors in zip(residuals, particles, strict=False):
            for vector in vectors:
                take_out_rings(residual, self.optics, vector, self.window(vector))
        rings_rad_px, blind = self.k * self.optics.pixel_nm, self.noise.blind_rad_px
        weights = np.ones_like(residuals)
        for weight, residual in zip(weights, residuals, strict=True):
            self.region.cut(weight)[:] = quietness(self.region.cut(residual), rings_rad_px)
        noise = estimate_noise(residuals, self.region, windows, rings_rad_px, blind, weights)
        return replace(self, noise=noise)
