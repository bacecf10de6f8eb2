"""The paper's model: a spherical wave from the particle, seen with no lens in between.

    field = sqrt(1 + z^2 / r^2) / (k r) * exp(i k (z + r)),    r^2 = dx^2 + dy^2 + z^2

The light travels z to the particle and r back. The first factor is a dipole's radiation pattern
(de Wit et al. 2023, Eqs. 3 and 4). The wave is singular in the focal plane and the same on both
sides of it, so z is a positive distance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free_kernel import fill
from iscat_bayes.optics.model import Optics, ladder_nm

NEAREST_BAND_NM = 30  # nearer still, the band holds every frequency of any camera


@dataclass(frozen=True)
class LensFree(Optics):
    def field(
        self, parameters: Any, dx_nm: Any, dy_nm: Any, constants: Mapping[str, Any], xp: Any
    ) -> tuple[Any, Any]:
        k, z = parameters[p.SCALE] * self.wavenumber, parameters[p.Z]
        r = xp.sqrt(dx_nm**2 + dy_nm**2 + z**2)
        size = xp.sqrt(1 + (z / r) ** 2) / (k * r)
        return size * xp.cos(k * (z + r)), size * xp.sin(k * (z + r))

    def fill(self, images: Array, vectors: Array, x_nm: Array, y_nm: Array, weight: Array) -> None:
        fill(vectors, x_nm, y_nm, self.wavenumber, self.scattered_intensity, weight, images)

    @property
    def z_floor_nm(self) -> float:
        return 0.0

    def depths_nm(self, parameters: Array, radius_nm: float) -> Array:
        k = self.ring_wavenumber(parameters)
        return ladder_nm(k, radius_nm, 1.5 / k)

    def ring_wavenumber(self, parameters: Array) -> float:
        return self.wavenumber * parameters[p.SCALE]

    def band_rad_px(self, parameters: Array) -> float:
        """The tilted wavenumber, and the near field."""
        k, z_nm = self.ring_wavenumber(parameters), max(parameters[p.Z], NEAREST_BAND_NM)
        tilt = k * abs(np.sin(np.radians(parameters[p.THETA])))
        return float((np.hypot(k, 2.5 / z_nm) + tilt) * self.pixel_nm + 0.15)

    def fringe_nm(self, parameters: Array) -> float:
        return np.pi / self.ring_wavenumber(parameters)

    def rays(self, parameters: Array, window: Window, weight: Array) -> tuple[Array, Array]:
        """One ray goes to each pixel."""
        radius = np.hypot(*window.offsets_nm(parameters, self.pixel_nm)).ravel()
        power = np.abs(self.wave(parameters, window) * weight).ravel() ** 2
        return radius / np.hypot(radius, parameters[p.Z]), power
