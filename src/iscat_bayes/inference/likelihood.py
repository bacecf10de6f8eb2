"""The Gaussian likelihood of one window of one frame."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.correction.noise import Whitener
from iscat_bayes.inference.interpolation import interpolated_squares
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

BLOCK_PIXELS = 160_000  # rendered at once, so that they stay in the cache
STEP_RAD = 0.02  # of phase, for derivatives: float32 rounding and curvature both stay near 1e-4


@dataclass(frozen=True)
class Patch:
    """Contrast in a window, with the optics and the noise that it is held to."""

    optics: Optics
    window: Window
    contrast: Array
    whitener: Whitener

    @cached_property
    def data(self) -> Array:
        return self.whitener(self.contrast)

    @cached_property
    def floor(self) -> float:
        """Added to the sum of squares: noise-free data must not outrun float32."""
        return 1e-6 * float(self.data @ self.data) + 1e-20

    def predict(self, parameters: Array) -> Array:
        """The whitened model, a row per parameter vector."""
        weighted = self.optics.render(parameters, self.window, self.whitener.weight)
        return self.whitener.modes(weighted)

    def sum_of_squares(self, parameters: Array) -> Array:
        vectors = np.atleast_2d(parameters)
        block = max(1, BLOCK_PIXELS // self.contrast.size)
        total = np.empty(len(vectors))
        for start in range(0, len(vectors), block):
            residuals = self.predict(vectors[start : start + block])
            residuals -= self.data
            total[start : start + block] = np.vecdot(residuals, residuals)
        return total.reshape(parameters.shape[:-1]) + self.floor

    def log_likelihood(self, parameters: Array) -> Array:
        noise, squares = parameters[..., p.NOISE], None
        if parameters.ndim == 2 and len(parameters):
            step_nm = 5 * STEP_RAD / self.optics.wavenumber
            squares = interpolated_squares(self.predict, self.data, parameters, step_nm)
        squares = self.sum_of_squares(parameters) if squares is None else squares + self.floor
        return -0.5 * squares / noise**2 - self.whitener.n_values * np.log(noise)

    def jacobian(self, parameters: Array, indices: p.Indices) -> Array:
        """Derivatives of the whitened model, a row per index but the noise level.

        Central differences through the kernel cost microseconds, and spare a third copy of the
        optics.
        """
        indices = tuple(i for i in indices if i != p.NOISE)
        if not indices:
            return np.zeros((0, len(self.data)))
        steps = self._steps(parameters)[list(indices)]
        shifts = np.eye(len(p.NAMES))[list(indices)] * steps[:, None]
        vectors = parameters + np.concatenate([shifts, -shifts])
        up, down = np.split(self.optics.render(vectors, self.window, self.whitener.weight), 2)
        return self.whitener.modes(up - down) / (2 * steps[:, None])

    def snr(self, parameters: Array) -> float:
        """The size of the pattern in units of the noise."""
        signal = self.predict(p.updated(parameters, [p.OFFSET], 0))
        return float(np.linalg.norm(signal) / parameters[p.NOISE])

    def tempered(self, inflation: float) -> "Patch":
        """The same data, holding `inflation` times less information."""
        old = self.whitener
        weight = old.weight / np.float32(np.sqrt(inflation))
        return replace(self, whitener=Whitener(weight, old.gain, old.n_values / inflation))

    def _steps(self, parameters: Array) -> Array:
        k = self.optics.wavenumber * parameters[p.SCALE]
        z, width = abs(parameters[p.Z]), parameters[p.BEAM_WIDTH]
        reach_nm = max(self.window.shape) * self.optics.pixel_nm / 2
        tilt_deg = np.degrees(STEP_RAD / (k * reach_nm))
        return p.vector(
            x_nm=STEP_RAD / k,
            y_nm=STEP_RAD / k,
            z_nm=STEP_RAD / k / 2,
            phase_rad=STEP_RAD,
            amplitude=0.01 * abs(parameters[p.AMPLITUDE]) + 1e-5,
            theta_deg=tilt_deg,
            phi_deg=1.0 if abs(parameters[p.THETA]) < 1 else 0.2,
            scale=STEP_RAD / (k * (2 * z + reach_nm)),
            beam_x_nm=0.003 * width,
            beam_y_nm=0.003 * width,
            beam_width_nm=0.003 * width,
            beam_stray=0.01 * parameters[p.BEAM_STRAY] + 1e-4,
            offset=1e-3,
            above_glass_nm=STEP_RAD / k / 2,
            focus_nm=STEP_RAD / k / 2,
            aperture=STEP_RAD / (k * reach_nm),
            falloff=STEP_RAD,
            spherical_rad=STEP_RAD,
            mask_transmission=STEP_RAD,
            mask_radius=STEP_RAD / (k * reach_nm),
            log_fade_nm=STEP_RAD,
        )
