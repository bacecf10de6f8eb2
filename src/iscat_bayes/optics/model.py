"""What every optical model offers: a particle's pattern, and what a search must know of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.optics import parameters as p

DEGREE = np.pi / 180
MAX_DEPTH_NM = 25_000.0  # where the search ends, beyond the 20 µm that are validated
CLEARANCE_NM = 5.0  # from a singularity, so that derivatives can be taken
FOCUS_RAD = 2 * np.pi  # in units of 1/k: the depth of focus, to either side
RINGS_RAD = 48  # a window reaches at least this far, in units of 1/k: about eight rings
WINDOW_PX = 100, 200  # fewer pixels measure the noise poorly, and more cost time


@dataclass(frozen=True)
class Optics(ABC):
    """What is known exactly about the microscope. All else is in a vector of `parameters`."""

    wavelength_nm: float
    medium_index: float
    pixel_nm: float
    # The paper drops |E_sca|^2 (its Eq. 2), which matters for strong scatterers near the focus.
    scattered_intensity: bool = True

    @property
    def wavenumber(self) -> float:
        """In the medium, in rad/nm, before `scale`."""
        return 2 * np.pi * self.medium_index / self.wavelength_nm

    @property
    def z_per_travel(self) -> float:
        """How far the focal plane moves in the sample, per travel of the stage."""
        return 1.0

    # The pattern

    @abstractmethod
    def field(
        self, parameters: Any, dx_nm: Any, dy_nm: Any, constants: Mapping[str, Any], xp: Any
    ) -> tuple[Any, Any]:
        """Real and imaginary part of the scattered field, for unit amplitude and zero phase.

        `xp` is the array library, `numpy` or `pytensor.tensor`.
        """

    def constants(self, parameters: Array, reach_nm: float) -> dict[str, Array]:
        """The arrays that `field` needs out to a distance, for particles like this one."""
        return {}

    def contrast(
        self,
        parameters: Any,
        x_nm: Any,
        y_nm: Any,
        xp: Any = np,
        constants: Mapping[str, Any] | None = None,
    ) -> Any:
        """The pattern at the points (x, y), in readable form, for NumPy and PyTensor alike.

        The scattered field beats with a tilted reference wave, and a Gaussian beam lights both.
        """
        x0, y0, _, phase, amplitude, theta_deg, phi_deg, scale = (parameters[i] for i in range(8))
        beam_x, beam_y, beam_width, stray, offset = (parameters[i] for i in (*p.BEAM, p.OFFSET))

        def beam(x: Any, y: Any) -> Any:
            return xp.exp(-(((x - beam_x) / beam_width) ** 2)) * xp.exp(
                -(((y - beam_y) / beam_width) ** 2)
            )

        dx, dy, phi = x_nm - x0, y_nm - y0, phi_deg * DEGREE
        if constants is None:
            constants = self.constants(parameters, float(np.max(np.hypot(dx, dy))))
        real, imaginary = self.field(parameters, dx, dy, constants, xp)
        slope = scale * self.wavenumber * xp.sin(theta_deg * DEGREE)
        lag = slope * (dx * xp.cos(phi) + dy * xp.sin(phi)) - phase

        reference, size = beam(x_nm, y_nm), beam(x0, y0) * amplitude
        intensity = 2 * reference * size * (real * xp.cos(lag) + imaginary * xp.sin(lag))
        if self.scattered_intensity:
            intensity = intensity + size**2 * (real**2 + imaginary**2)
        return offset + (1 + offset) * intensity / (reference**2 + stray)

    def render(self, parameters: Array, window: Window, weight: Array | None = None) -> Array:
        """`contrast` times `weight` in a window, fast: one image per parameter vector."""
        vectors = np.array(parameters, np.float64, order="C", ndmin=2)
        weight = np.ones(window.shape, np.float32) if weight is None else weight
        images = np.empty((len(vectors), *window.shape), np.float32)
        self.fill(images, vectors, *window.axes_nm(self.pixel_nm), weight)
        return images if parameters.ndim == 2 else images[0]

    def fill(self, images: Array, vectors: Array, x_nm: Array, y_nm: Array, weight: Array) -> None:
        """The work of `render`, which a model may replace by a tuned kernel."""
        for image, vector in zip(images, vectors, strict=True):
            image[:] = weight * self.contrast(vector, x_nm, y_nm[:, None])

    def wave(self, parameters: Array, window: Window) -> Array:
        """The complex pattern whose real part is the interference term.

        Adding `a` to the phase multiplies it by exp(-i a).
        """
        result = np.empty(window.shape, np.complex64)
        result.real, result.imag = self.quadratures(parameters, window)
        return result

    def quadratures(self, parameters: Array, window: Window, weight: Array | None = None) -> Array:
        """The real and the imaginary part of `wave`, times `weight`."""
        pair = np.array([parameters, parameters], float)
        pair[:, p.OFFSET] = 0
        pair[1, p.PHASE] += np.pi / 2
        return self._interference_only.render(pair, window, weight)

    @cached_property
    def _interference_only(self) -> "Optics":
        return replace(self, scattered_intensity=False)

    def carrier(self, parameters: Array, window: Window) -> Array:
        """What the reference wave and the beam make of a scattered field of 1: the interference
        term of any field is the real part of its product with this."""
        dx, dy = window.offsets_nm(parameters, self.pixel_nm)
        theta, phi = np.radians(parameters[[p.THETA, p.PHI]])
        slope = parameters[p.SCALE] * self.wavenumber * np.sin(theta)
        beam_x, beam_y, width, stray = parameters[list(p.BEAM)]
        x, y = (parameters[:2] - [beam_x, beam_y]) / width
        along, down = np.exp(-((x + dx / width) ** 2)), np.exp(-((y + dy / width) ** 2))
        along_wave = along * np.exp(-1j * slope * np.cos(phi) * dx) * 2 * np.exp(-(x**2) - y**2)
        down_wave = down * np.exp(-1j * slope * np.sin(phi) * dy)
        lighting = (1 / (along**2 * down**2 + stray + 1e-30)).astype(np.float32)
        return along_wave.astype(np.complex64) * down_wave.astype(np.complex64) * lighting

    # What searches need

    @property
    @abstractmethod
    def z_floor_nm(self) -> float:
        """There is no pattern at or below this depth."""

    @property
    def z_limits_nm(self) -> tuple[float, float]:
        """Between which a fit may climb."""
        return self.z_floor_nm + CLEARANCE_NM, 2 * MAX_DEPTH_NM

    @abstractmethod
    def depths_nm(self, parameters: Array, radius_nm: float) -> Array:
        """Ascending depths whose patterns, out to `radius_nm`, differ by two radians at most."""

    @abstractmethod
    def ring_wavenumber(self, parameters: Array) -> float:
        """Of the finest rings, in rad/nm. Its inverse is the unit of lateral resolution."""

    @abstractmethod
    def band_rad_px(self, parameters: Array) -> float:
        """The highest spatial frequency in the pattern."""

    @abstractmethod
    def fringe_nm(self, parameters: Array) -> float:
        """The change of z after which the pattern nearly repeats, at a fixed phase."""

    @abstractmethod
    def rays(self, parameters: Array, window: Window, weight: Array) -> tuple[Array, Array]:
        """Sines of the directions in which the light that is seen leaves the particle, and the
        power in each, where the window's pixels count by `weight`."""

    def sharpest_nm(self, parameters: Array) -> float:
        """The z at which the pattern is smallest."""
        return 0.0

    def mirrors(self, parameters: Array) -> list[Array]:
        """The particle on the other side of the focus that looks much the same, if there is one."""
        return []

    def in_focus(self, parameters: Array) -> bool:
        """Whether a particle is so near to its mirror image that one posterior holds both."""
        return False

    def completed(self, parameters: Array) -> Array:
        """With the entries that follow from the others filled in, by a linear map."""
        return parameters

    @property
    def search_px(self) -> int:
        """The side of the square in which a search looks at a pattern, whatever its depth."""
        return Optics.window_px(self, 0)

    def window_px(self, z_nm: float) -> int:
        """The side of the square that holds most of what a pattern tells."""
        radius_nm = max(RINGS_RAD / self.wavenumber, 0.75 * abs(z_nm))
        return min(
            max(20 * round(float(radius_nm) / self.pixel_nm / 10), WINDOW_PX[0]), WINDOW_PX[1]
        )


def ladder_nm(k: float, radius_nm: float, first_nm: float) -> Array:
    """Distances from a focus at which a spherical wave's rings, out to `radius_nm`, have moved on
    by two radians. Near the focus the steps are shorter, as the wave's size changes too."""
    depths = [first_nm]
    while depths[-1] < MAX_DEPTH_NM:
        z = depths[-1]
        depths.append(z + min(2 / (k * (1 - z / np.hypot(z, radius_nm))), 0.7 * z + 1 / k))
    return np.array(depths)
