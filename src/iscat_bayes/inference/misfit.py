"""A test of the fit that looks only where model error can hide: in the rings themselves.

A chi-squared over ten thousand pixels barely notices that the rings are a fifth too weak. So the
residual is regressed on a few dozen images instead: the model's own rings in bands of radius, in
both quadratures, round and as dipoles. Noise gains one unit of chi-squared for each; a wrong model
gains far more.
"""

from dataclasses import dataclass

import numba
import numpy as np
from numpy import float32 as f32

from iscat_bayes.common.algebra import inverse
from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

KNOTS = 7  # about one for each ring that a window holds
CROWDING = 1.7  # the knots crowd towards the centre, where a pattern holds most of its power
RADII = np.linspace(0, 1, KNOTS) ** CROWDING
LOOKUP = 64  # steps between two knots at which an envelope is tabulated
POOR_SHARE, CLEAR_INFLATION = 0.6, 2.5  # a fit is poor if it clearly misses so much of the rings


@dataclass(frozen=True)
class Misfit:
    """How much better the frame is fitted when the rings' strength and phase may vary freely."""

    chi2: float
    dof: float
    radii_nm: Array
    envelope: Array  # the complex relative correction to the rings at those radii

    @property
    def significant(self) -> bool:
        return self.chi2 > self.dof + 3.5 * np.sqrt(2 * self.dof)

    @property
    def inflation(self) -> float:
        """Error that shows in these modes is taken to be as large in the fitted ones."""
        return self.chi2 / self.dof if self.significant else 1.0

    def share(self, snr: float) -> float:
        """The rms misfit as a share of the pattern, where there is any."""
        return float(np.sqrt(self.chi2 - self.dof) / max(snr, 1)) if self.significant else 0.0

    def poor(self, snr: float) -> bool:
        return self.share(snr) > POOR_SHARE and self.inflation > CLEAR_INFLATION


def measure_misfit(
    patch: Patch, parameters: Array, free: p.Indices, rings: Array | None = None
) -> Misfit:
    """`free` are the parameters that were fitted.

    The `ring_modes` of a like pattern test it as well as its own, and spare most of the work. The
    envelope is then relative to that pattern.
    """
    rings = ring_modes(patch, parameters) if rings is None else rings
    jacobian = patch.jacobian(parameters, free)
    basis = np.concatenate([rings, jacobian, patch.residual(parameters)[None]])
    products = (basis @ basis.T).astype(float)
    gram, projection = products[:-1, :-1], products[-1, :-1] / parameters[p.NOISE]
    length = np.sqrt(gram.diagonal()) + 1e-30
    gram, projection = gram / np.outer(length, length), projection / length
    # A slight ridge, since the fitted directions lie nearly within the others.
    solver = inverse(gram + 1e-4 * np.eye(len(gram)))
    chi2, rank = float(projection @ solver @ projection), float(np.vdot(solver, gram))
    n = 2 * KNOTS
    radial = inverse(gram[:n, :n] + 1e-3 * np.eye(n)) @ projection[:n]
    radial *= parameters[p.NOISE] / length[:n]
    envelope = radial[:KNOTS] + 1j * radial[KNOTS:]
    return Misfit(chi2, max(rank - len(jacobian), 1), _radii_nm(patch), envelope)


def ring_modes(patch: Patch, parameters: Array) -> Array:
    """Whitened rows, by azimuth (1, cos, sin), then by quadrature, then by band."""
    radii_nm = _radii_nm(patch)
    dx, dy = _offsets_nm(patch.optics, parameters, patch.window)
    place = _place(np.sqrt(dx**2 + dy**2), radii_nm[-1])
    pair = patch.optics.quadratures(parameters, patch.window, patch.whitener.weight)
    whole, pixel_nm = Window.whole(place.shape), patch.optics.pixel_nm
    row, column = float(-dy[0, 0] / pixel_nm), float(-dx[0] / pixel_nm)
    parts = [whole.around(row, column, int(2 * r / pixel_nm) + 3) for r in radii_nm[1:].tolist()]
    modes = np.empty((6, KNOTS, len(patch.data)), np.float32)
    for knot, part in enumerate([*parts, whole]):
        band = _band(pair, dx, dy[:, 0], place, knot, (part.top, part.left), part.shape)
        modes[:, knot] = patch.whitener.modes(band, part)
    return modes.reshape(6 * KNOTS, -1)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _band(
    pair: Array,
    dx: Array,
    dy: Array,
    place: Array,
    knot: int,
    corner: tuple[int, int],
    shape: tuple[int, int],
) -> Array:
    """The six images of one band, in a part of the window."""
    (top, left), (height, width) = corner, shape
    images, x = np.empty((6, height, width), f32), dx[left:]
    share, cosine, sine = np.empty(width, f32), np.empty(width, f32), np.empty(width, f32)
    for j in range(height):
        y, places = dy[top + j], place[top + j, left:]
        for i in range(width):
            share[i] = max(f32(1) - abs(places[i] - f32(knot)), f32(0))
            per_radius = f32(1) / (np.sqrt(x[i] * x[i] + y * y) + f32(1e-3))
            cosine[i], sine[i] = x[i] * per_radius, y * per_radius
        for q in range(2):
            rings, sign = pair[q, top + j, left:], f32(1 - 2 * q)
            plain, along, down = images[q, j], images[2 + q, j], images[4 + q, j]
            for i in range(width):
                value = sign * share[i] * rings[i]
                plain[i], along[i], down[i] = value, value * cosine[i], value * sine[i]
    return images


def appearance(optics: Optics, parameters: Array, misfit: Misfit | None, window: Window) -> Array:
    """The particle as it really looks, for taking it out of an image.

    Real rings fade faster than the model's. Subtracting the bare model would leave the difference
    behind, to be found as more particles.
    """
    image = optics.render(parameters, window)
    image -= np.float32(parameters[p.OFFSET])
    if misfit is not None and misfit.significant:
        dx, dy = _offsets_nm(optics, parameters, window)
        place = _place(np.sqrt(dx**2 + dy**2), misfit.radii_nm[-1]) * LOOKUP
        table = np.interp(np.arange(KNOTS * LOOKUP) / LOOKUP, range(KNOTS), misfit.envelope)
        envelope = table.astype(np.complex64)[np.rint(place).astype(int)]
        image += (optics.wave(parameters, window) * envelope).real
    return image


def _radii_nm(patch: Patch) -> Array:
    return RADII * max(patch.window.shape) * patch.optics.pixel_nm / 2


def _place(radius_nm: Array, reach_nm: float) -> Array:
    """Among the knots, from 0 to the last."""
    return (KNOTS - 1) * np.minimum(radius_nm / np.float32(reach_nm), 1) ** (1 / CROWDING)


def _offsets_nm(optics: Optics, parameters: Array, window: Window) -> tuple[Array, Array]:
    dx, dy = window.offsets_nm(parameters, optics.pixel_nm)
    return dx.astype(np.float32), dy.astype(np.float32)
