"""A matched filter for a particle that was just seen: a small box around that place, and no more.

The correlation of a window with a template is the inverse Fourier transform of the product of their
spectra. Only the frequencies of the rings' band count, and only a few hundred shifts are wanted, so
both transforms are small matrix products. That is fifty times cheaper than searching a whole frame.
"""

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.spots import STEP_RAD
from iscat_bayes.detection.templates import Templates
from iscat_bayes.optics import parameters as p

SHIFTS = 21  # across the box: one for each 1/k, between which a parabola finds the peak


class NearbyFilter:
    def __init__(self, microscope: Microscope, templates: Templates) -> None:
        self.microscope, self.depths_nm = microscope, templates.depths_nm
        self.radius_px = radius = templates.waves.shape[-1] // 2
        size, k_rad_px = 2 * radius + 1, microscope.k * microscope.optics.pixel_nm
        highest = min(int(1.2 * k_rad_px * size / (2 * np.pi)) + 1, radius)
        orders = np.arange(-highest, highest + 1)
        self.shifts_px = np.linspace(-STEP_RAD, STEP_RAD, SHIFTS) / k_rad_px
        self.forward, self.back = (
            np.exp(2j * np.pi / size * np.outer(*axes)).astype(np.complex64)
            for axes in ((-orders, np.arange(-radius, radius + 1)), (self.shifts_px, orders))
        )
        # A cosine mode has half the frequency of the Fourier mode of the same order.
        gain = microscope.noise.gain((size, size), np.inf)[np.ix_(2 * abs(orders), 2 * abs(orders))]
        whitened = self.forward @ templates.waves @ self.forward.T * gain
        whitened[:, highest, highest] = 0  # an offset says nothing
        self.kernels = whitened.conj() * gain / np.linalg.norm(whitened, axis=(1, 2), keepdims=True)

    def best_place(self, image: Array, before: Array) -> Array | None:
        """The parameters moved to the best match, or None if that is at the edge of the box."""
        microscope, radius = self.microscope, self.radius_px
        pixel_nm, region = microscope.optics.pixel_nm, microscope.region
        column, row = (round(value / pixel_nm) for value in before[:2].tolist())
        square = Window(row, row + 1, column, column + 1).grown(radius)
        seen = square.within(region)
        if min(seen.shape) < 1:
            return None
        values = seen.cut(image) / seen.cut(microscope.noise.sd) ** 2
        values[np.isnan(values)] = 0
        rows = self.forward[:, seen.top - square.top : seen.bottom - square.top]
        columns = self.forward[:, seen.left - square.left : seen.right - square.left]

        reach_nm = STEP_RAD / microscope.k
        first, last = np.searchsorted(self.depths_nm, before[p.Z] + np.array([-reach_nm, reach_nm]))
        planes = slice(max(first - 2, 0), last + 2)
        match = np.abs(self.back @ (rows @ values @ columns.T * self.kernels[planes]) @ self.back.T)
        plane, i, j = np.unravel_index(match.argmax(), match.shape)
        open_ends = (0 if planes.start else -1), len(match) - 1
        if plane in open_ends or {i, j} & {0, SHIFTS - 1}:
            return None
        place = (
            (column + _summit(self.shifts_px, match[plane, i], j)) * pixel_nm,
            (row + _summit(self.shifts_px, match[plane, :, j], i)) * pixel_nm,
            _summit(self.depths_nm[planes], match[:, i, j], plane),
        )
        return p.updated(before, p.POSITION, np.array(place))


def _summit(axis: Array, heights: Array, top: np.intp) -> float:
    """Of the parabola through the highest point and its two neighbours."""
    if top == 0:
        return float(axis[0])
    left, middle, right = heights[top - 1 : top + 2].tolist()
    shift = (left - right) / (2 * (left - 2 * middle + right) - 1e-30)
    return float(axis[top] + shift * (axis[top + 1] - axis[top - 1]) / 2)
