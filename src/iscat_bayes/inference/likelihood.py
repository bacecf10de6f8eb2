"""The Gaussian likelihood of one window of one frame.

The noise is correlated between pixels, so data and model are both whitened by one linear map W:

    log L = -|W (data - model)|^2 / (2 noise^2) - n log(noise)
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.correction.noise import Whitener
from iscat_bayes.inference.interpolation import interpolated_squares
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

BLOCK_PIXELS = 160_000  # rendered at once, so that they stay in the cache
STEP_RAD = 0.002  # of phase, for derivatives: float32 rounding and curvature both stay near 1e-3
_MODEL = -1  # in place of a parameter's index: the model itself, and not a derivative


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
    def flat(self) -> Array:
        """What an offset of 1 adds."""
        return self.whitener.modes(self.whitener.weight)

    @cached_property
    def floor(self) -> float:
        """Added to the sum of squares: noise-free data must not outrun float32."""
        return 1e-6 * float(self.data @ self.data) + 1e-20

    @cached_property
    def _recent(self) -> dict[bytes, dict[int, Array]]:
        """The model and its derivatives at the last point, which a fit asks for again and again."""
        return {}

    def predict(self, parameters: Array) -> Array:
        """The whitened model, a row per parameter vector."""
        if parameters.ndim == 1:
            return self._rows(parameters, ())[_MODEL]
        weighted = self.optics.render(parameters, self.window, self.whitener.weight)
        return self.whitener.modes(weighted)

    def sum_of_squares(self, parameters: Array) -> Array:
        if parameters.ndim == 1:
            residual = self.predict(parameters) - self.data
            return np.asarray(float(residual @ residual) + self.floor)
        block = max(1, BLOCK_PIXELS // self.contrast.size)
        total = np.empty(len(parameters))
        for start in range(0, len(parameters), block):
            residuals = self.predict(parameters[start : start + block])
            residuals -= self.data
            total[start : start + block] = np.vecdot(residuals, residuals)
        return total + self.floor

    def log_likelihood(self, parameters: Array) -> Array:
        noise, squares = parameters[..., p.NOISE], None
        if parameters.ndim == 2 and len(parameters):
            k = self.optics.wavenumber
            squares = interpolated_squares(self.predict, self.data, parameters, k)
        squares = self.sum_of_squares(parameters) if squares is None else squares + self.floor
        return -0.5 * squares / noise**2 - self.whitener.n_values * np.log(noise)

    def jacobian(self, parameters: Array, indices: p.Indices) -> Array:
        """Derivatives of the whitened model, a row per index but the noise level.

        Differences through the kernel cost microseconds, and spare a third copy of the optics.
        """
        rows = self._rows(parameters, indices)
        slopes = np.array([rows[i] for i in indices if i != p.NOISE], float)
        return slopes.reshape(-1, len(self.data))

    def advance(self, old: Array, new: Array, indices: p.Indices) -> None:
        """Take the model as linear over a small step, which spares rendering it again."""
        rows = self._rows(old, indices)
        change = (new - old)[list(indices)] @ self.jacobian(old, indices)
        rows[_MODEL] = rows[_MODEL] + change.astype(np.float32)
        self._recent.clear()
        self._recent[_point(new)] = rows

    def snr(self, parameters: Array) -> float:
        """The size of the pattern in units of the noise."""
        offset = np.float32(parameters[p.OFFSET])
        signal = (self.predict(parameters) - offset * self.flat) / (1 + offset)
        return float(np.linalg.norm(signal) / parameters[p.NOISE])

    def with_own_noise(self, parameters: Array) -> Array:
        """With the noise level that their residual has, apart from any offset."""
        residual, flat = self.data - self.predict(parameters), self.flat
        residual -= (residual @ flat) / (flat @ flat + 1e-30) * flat
        variance = (float(residual @ residual) + self.floor) / self.whitener.n_values
        return p.updated(parameters, [p.NOISE], math.sqrt(variance))

    def tempered(self, inflation: float) -> "Patch":
        """The same data, holding `inflation` times less information."""
        old, factor = self.whitener, np.float32(inflation**-0.5)
        new = replace(
            self, whitener=Whitener(old.weight * factor, old.gain, old.n_values / inflation)
        )
        for point, rows in self._recent.items():
            new._recent[point] = {i: row * factor for i, row in rows.items()}
        return new

    def _rows(self, parameters: Array, indices: p.Indices) -> dict[int, Array]:
        """The whitened model, and at least these derivatives of it."""
        if (point := _point(parameters)) not in self._recent:
            self._recent.clear()
        rows = self._recent.setdefault(point, {})
        new = [i for i in _ordered(indices) if i not in rows]
        if new or not rows:
            steps = self._steps(parameters, new)
            vectors = np.repeat(parameters[None], 1 + len(new), axis=0)
            for vector, i, step in zip(vectors[1:], new, steps, strict=True):
                vector[i] += step
            images = self.optics.render(vectors, self.window, self.whitener.weight)
            images[1:] -= images[0]
            modes = self.whitener.modes(images)
            modes[1:] /= np.array(steps, np.float32)[:, None]
            rows.update(zip((_MODEL, *new), modes, strict=True))
        if p.OFFSET in indices and p.OFFSET not in rows:  # it multiplies 1 + contrast
            rows[p.OFFSET] = (self.flat + rows[_MODEL]) / (1 + parameters[p.OFFSET])
        return rows

    def _steps(self, parameters: Array, indices: list[int]) -> list[float]:
        """For each parameter, a change that moves the pattern by about STEP_RAD."""
        values, k = parameters.tolist(), self.optics.wavenumber
        reach_rad = k * max(self.window.shape) * self.optics.pixel_nm / 2
        per_rad = {
            **dict.fromkeys((p.X, p.Y), 1 / k),
            **dict.fromkeys((p.Z, p.ABOVE_GLASS, p.FOCUS), 1 / (2 * k)),
            # These two move only the faint outer rings.
            **dict.fromkeys((p.APERTURE, p.MASK_RADIUS), 3 / reach_rad),
            **dict.fromkeys((p.BEAM_X, p.BEAM_Y, p.BEAM_WIDTH), values[p.BEAM_WIDTH] / 2),
            p.BEAM_STRAY: values[p.BEAM_STRAY] + 0.03,
            p.AMPLITUDE: abs(values[p.AMPLITUDE]) + abs(values[p.OFFSET]) + 0.003,
            p.THETA: 2 * math.degrees(1 / reach_rad),
            p.PHI: 100 / max(abs(values[p.THETA]), 0.3),
            # A power of two, so that frames share the tables of a model that has any.
            p.SCALE: 0.5 ** round(math.log2(2 * k * abs(values[p.Z]) + reach_rad)),
        }
        return [STEP_RAD * per_rad.get(i, 1) for i in indices]


def _point(parameters: Array) -> bytes:
    """All that the model depends on."""
    return parameters[: p.NOISE].tobytes() + parameters[p.NOISE + 1 :].tobytes()


@cache
def _ordered(indices: p.Indices) -> list[int]:
    """Those whose derivatives are rendered. What changes the scattered field itself comes last, so
    that a kernel can reuse that field for the others."""
    rendered = set(indices) - {p.NOISE, p.OFFSET}
    return sorted(rendered, key=lambda i: (i in (p.SCALE, *p.LENS), i in p.POSITION, i))
