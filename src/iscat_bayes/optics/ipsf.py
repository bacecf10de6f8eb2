"""The interferometric point spread function, in readable form, for NumPy and PyTensor alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

DEGREE = np.pi / 180


@dataclass(frozen=True)
class Optics:
    """What is known exactly about the microscope."""

    wavelength_nm: float
    medium_index: float
    pixel_nm: float
    # The paper drops |E_sca|^2 (its Eq. 2), which matters for strong scatterers near the focus.
    scattered_intensity: bool = True

    @property
    def wavenumber(self) -> float:
        """In the medium, in rad/nm, before `scale`."""
        return 2 * np.pi * self.medium_index / self.wavelength_nm


def ipsf(optics: Optics, parameters: Any, x_nm: Any, y_nm: Any, xp: Any = np) -> Any:
    """Contrast at the points (x, y). `parameters` is ordered as `parameters.NAMES`.

    `xp` is the array library: `numpy` or `pytensor.tensor`.
    """
    x0, y0, z, phase, amplitude, theta_deg, phi_deg, scale = (parameters[i] for i in range(8))
    beam_x, beam_y, beam_width, stray, offset = (parameters[i] for i in range(8, 13))

    def beam(x: Any, y: Any) -> Any:
        return xp.exp(-(((x - beam_x) / beam_width) ** 2)) * xp.exp(
            -(((y - beam_y) / beam_width) ** 2)
        )

    k = scale * optics.wavenumber
    dx, dy = x_nm - x0, y_nm - y0
    r = xp.sqrt(dx**2 + dy**2 + z**2)
    phi = phi_deg * DEGREE
    tilt = k * xp.sin(theta_deg * DEGREE) * (dx * xp.cos(phi) + dy * xp.sin(phi))

    reference = beam(x_nm, y_nm)
    scattered = beam(x0, y0) * amplitude * xp.sqrt(1 + (z / r) ** 2) / (k * r)
    intensity = 2 * reference * scattered * xp.cos(tilt - phase - k * z - k * r)
    if optics.scattered_intensity:
        intensity = intensity + scattered**2
    return offset + (1 + offset) * intensity / (reference**2 + stray)
