"""The Gaussian likelihood of one window of one frame.

The noise is correlated between pixels, so data and model are both whitened by one linear map W:

    log L = -|W (data - model)|^2 / (2 noise^2) - n log(noise)
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from iscat_bayes.common.algebra import gram
from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.correction.noise import Whitener
from iscat_bayes.inference.interpolation import interpolated_squares
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

BLOCK_PIXELS = 160_000  # rendered at once, so that they stay in the cache
STEP_RAD = 0.002  # of phase, for derivatives: float32 rounding and curvature both stay near 1e-3
MODEL, RESIDUAL = -2, -1  # in place of a parameter's index: these, and not a derivative


@dataclass(frozen=True)
class _Rows:
    """The whitened model, the residual and some derivatives, all at one point."""

    names: p.Indices
    values: Array

    def places(self, names: p.Indices) -> Array:
        return _places(self.names, names)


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

    @cached_property
    def _recent(self) -> dict[bytes, _Rows]:
        """The model and its derivatives at the last point, which a fit asks for again and again."""
        return {}

    def predict(self, parameters: Array) -> Array:
        """The whitened model, a row per parameter vector."""
        if parameters.ndim == 1:
            return self._rows(parameters, ()).values[0]
        weighted = self.optics.render(parameters, self.window, self.whitener.weight)
        return self.whitener.modes(weighted)

    def residual(self, parameters: Array) -> Array:
        return self._rows(parameters, ()).values[1]

    def sum_of_squares(self, parameters: Array) -> Array:
        if parameters.ndim == 1:
            residual = self.residual(parameters)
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
        """Derivatives of the whitened model, a row per index but the noise level, in float32.

        Differences through the kernel cost microseconds, and spare a third copy of the optics.
        """
        rows = self._rows(parameters, indices)
        return rows.values[rows.places(indices)]

    def products(self, parameters: Array, indices: p.Indices) -> Array:
        """Of the `jacobian`'s rows with each other, in float64. The `MODEL` and the `RESIDUAL` may
        be among them."""
        rows = self._rows(parameters, indices)
        return gram(rows.values, rows.places(indices))

    def advance(self, old: Array, new: Array, indices: p.Indices) -> None:
        """Take the model as linear over a small step, which spares rendering it again."""
        rows = self._rows(old, indices)
        values, step = rows.values.copy(), np.zeros(len(rows.names), np.float32)
        step[rows.places(indices)] = (new - old)[list(indices)]
        change = step @ values
        values[0] += change
        values[1] -= change
        self._recent.clear()
        self._recent[_point(new)] = _Rows(rows.names, values)

    def snr(self, parameters: Array) -> float:
        """The size of the pattern in units of the noise."""
        offset = np.float32(parameters[p.OFFSET])
        signal = (self.predict(parameters) - offset * self.whitener.flat) / (1 + offset)
        return math.sqrt(signal @ signal) / float(parameters[p.NOISE])

    def with_own_noise(self, parameters: Array) -> Array:
        """With the noise level that their residual has, apart from any offset."""
        residual, flat = self.residual(parameters), self.whitener.flat
        residual = residual - (residual @ flat) / (flat @ flat + 1e-30) * flat
        variance = (float(residual @ residual) + self.floor) / self.whitener.n_values
        return p.updated(parameters, [p.NOISE], math.sqrt(variance))

    def tempered(self, inflation: float) -> "Patch":
        """The same data, holding `inflation` times less information."""
        old, factor = self.whitener, np.float32(inflation**-0.5)
        new = replace(
            self, whitener=Whitener(old.weight * factor, old.gain, old.n_values / inflation)
        )
        for point, rows in self._recent.items():
            new._recent[point] = _Rows(rows.names, rows.values * factor)
        return new

    def _rows(self, parameters: Array, indices: p.Indices) -> _Rows:
        """With at least these derivatives."""
        rows = self._recent.get(point := _point(parameters))
        new = _missing(rows.names if rows else (), indices)
        if new or not rows:
            steps = self._steps(parameters, new)
            vectors = np.repeat(parameters[None], 1 + len(new), axis=0)
            for row, (i, step) in enumerate(zip(new, steps, strict=True), 1):
                vectors[row, i] += step
            # The offset joins afterwards, or its rounding would swamp a faint pattern's changes.
            offset, vectors[:, p.OFFSET] = np.float32(parameters[p.OFFSET]), 0
            images = self.optics.render(vectors, self.window, self.whitener.weight)
            images[1:] -= images[0]
            modes = self.whitener.modes(images)
            slopes = modes[1:] * ((1 + offset) / np.array(steps, np.float32))[:, None]
            model = (1 + offset) * modes[:1] + offset * self.whitener.flat
            rows = rows or _Rows((MODEL, RESIDUAL), modes[:0])
            parts = model, self.data - model, rows.values[2:], slopes
            rows = _Rows((*rows.names, *new), np.concatenate(parts))
        if p.OFFSET in indices and p.OFFSET not in rows.names:  # it multiplies 1 + contrast
            slope = (self.whitener.flat + rows.values[:1]) / np.float32(1 + parameters[p.OFFSET])
            rows = _Rows((*rows.names, p.OFFSET), np.concatenate([rows.values, slope]))
        self._recent.clear()
        self._recent[point] = rows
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
            p.AMPLITUDE: abs(values[p.AMPLITUDE]) + 0.003,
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
def _missing(known: p.Indices, indices: p.Indices) -> list[int]:
    """Those whose derivatives have yet to be rendered. What changes the scattered field itself
    comes last, so that a kernel can reuse that field for the others."""
    rendered = set(indices) - {*known, p.NOISE, p.OFFSET, MODEL, RESIDUAL}
    return sorted(rendered, key=lambda i: (i in (p.SCALE, *p.LENS), i in p.POSITION, i))


@cache
def _places(known: p.Indices, names: p.Indices) -> Array:
    return np.array([known.index(i) for i in names if i != p.NOISE], int)
