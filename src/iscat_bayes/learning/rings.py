"""A sighting of a particle, reduced to what it says of the radial field.

Once its centre is known, a particle's image is linear in its complex field at a few dozen radii:
the field has no finer detail than the aperture passes. The likelihood of ten thousand pixels is
then that of a short vector, |data - root @ field|^2, and a pupil can be tried in microseconds.

In focus the tilt shows only as its product with the field's imaginary part, so the two cannot be
fitted in turn. The field times each component of a change of tilt is therefore part of the vector.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from iscat_bayes.common.algebra import inverse
from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.correction.cosines import frequencies
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

OVERSAMPLING = 1.4  # of the finest rings; fading and another scale widen their band
REACH = 0.6  # of a window's side. Its corners keep the present model.
LOOKUP = 4096  # radii at which the interpolating functions are tabulated
TILT_UNIT = 0.03  # a change of this size weighs about as much in the vector as the field does
UNSEEN = 1e-6  # of the best-measured direction's information, which is float32's limit


@dataclass(frozen=True)
class Rings:
    """Some sightings, along the first axis. A field is its real parts, then its imaginary ones."""

    roots: Array
    data: Array  # in units of the noise
    shifts_nm: Array  # how the best x and y follow a change of the field
    brightness: float = 1.0  # the factor on |field|^2, where a stack mixes amplitudes

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, index: Array | slice) -> "Rings":
        return Rings(self.roots[index], self.data[index], self.shifts_nm[index], self.brightness)

    @property
    def n_values(self) -> int:
        return int(np.count_nonzero(self.data))

    def seen(self, fields: Array) -> Array:
        """The data that complex fields, (..., sighting, radius), would give."""
        parts = np.concatenate([fields.real, fields.imag], axis=-1, dtype=np.float32)
        rows = np.moveaxis(parts, -2, 0).reshape(len(self), -1, parts.shape[-1]) @ self._columns
        return np.moveaxis(rows.reshape(len(self), *parts.shape[:-2], -1), 0, -2).astype(float)

    def aligned(self, data: Array) -> Array:
        """Each sighting's data have axes of their own; these are turned to those of the radii."""
        sizes = np.linalg.norm(self.roots, axis=2, keepdims=True)
        return np.vecmat(data, self.roots / np.where(sizes, sizes, np.inf))

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self.roots.mT, np.float32)

    def tempered(self, inflation: float) -> "Rings":
        """The same, holding `inflation` times less information."""
        return replace(self, roots=self.roots / inflation**0.5, data=self.data / inflation**0.5)

    def stacked(self, amplitudes: Array) -> "Rings":
        """As one sighting, if all show one field with these amplitudes."""
        roots = (amplitudes[:, None, None] * self.roots).reshape(-1, self.roots.shape[-1])
        root, data = _factored(roots.T @ roots, roots.T @ self.data.ravel())
        shifts_nm = amplitudes[:, None, None] * self.shifts_nm
        brightness = np.sum(amplitudes**3) / np.sum(amplitudes**2)
        return Rings(root[None], data[None], np.median(shifts_nm, axis=0)[None], brightness)


def ring_radii_nm(microscope: Microscope, vectors: Array) -> Array:
    """Evenly spaced from half a step, as the cosine transform has them."""
    reach_nm = REACH * microscope.window_nm(np.abs(vectors[:, p.Z]).max())
    reach_nm = min(reach_nm, max(microscope.region.shape) * microscope.optics.pixel_nm)
    count = int(OVERSAMPLING * microscope.k * reach_nm / np.pi) + 4
    return (np.arange(count) + 0.5) * reach_nm / count


def with_tilt(fields: Array, change: Array, radii_rad: Array) -> Array:
    """Fields (guess, sighting, radius) as `Rings` takes them, for each guess's change of tilt.

    The tilted wave's round part is J_0, and its dipole J_1, of the lag that the change makes.
    """
    lag2 = np.sum(change**2, axis=1)[:, None, None] * radii_rad**2
    dipole = fields * np.exp(-lag2 / 8)
    return np.dstack(
        [fields * np.exp(-lag2 / 4), *(dipole * change.T[..., None, None] / TILT_UNIT)]
    )


def complex_amplitude(vectors: Array) -> Array:
    return vectors[..., p.AMPLITUDE] * np.exp(1j * vectors[..., p.PHASE])


def reduce(
    microscope: Microscope,
    image: Array,
    vector: Array,
    radii_nm: Array,
    free_tilt: bool,
    retained: Array,
) -> tuple[Array, Array, Array]:
    """One sighting's part of `Rings`, about its present fit, with x, y and the offset left free.

    |field|^2 counts as a real field of half that size. `retained` is the share of a change of the
    pattern that shows in the frames, by spatial frequency from 0 to pi.
    """
    patch = microscope.patch(image, vector)
    optics, window, noise = patch.optics, patch.window, vector[p.NOISE]
    assert isinstance(optics, Objective)
    dx, dy = window.offsets_nm(vector, optics.pixel_nm)
    place = np.hypot(dx, dy) / (radii_nm[0] + radii_nm[-1])
    bands = _interpolating(len(radii_nm))[:, np.minimum(place * LOOKUP, LOOKUP).astype(int)]
    carrier = optics.carrier(vector, window) * patch.whitener.weight
    carriers = [carrier]
    if free_tilt:
        k = optics.wavenumber * vector[p.SCALE]
        carriers += [carrier * (-1j * k * d * TILT_UNIT).astype(np.complex64) for d in (dx, dy)]
    factors = [each.real for each in carriers] + [-each.imag for each in carriers]
    parts = [patch.whitener.modes(bands * factor) for factor in factors]
    basis = np.concatenate(parts, dtype=float) * (1 + vector[p.OFFSET]) / noise

    free = patch.jacobian(vector, (p.X, p.Y, *microscope.nuisance)).astype(float) / noise
    follows = inverse(free @ free.T) @ (free @ basis.T)
    basis -= follows.T @ free
    residual = patch.residual(vector) / noise
    n_rows, n_columns = known(patch.whitener.gain).shape
    q = frequencies(window.shape)[:n_rows, :n_columns].ravel()
    shown = np.interp(q, np.linspace(0, np.pi, len(retained)), retained)
    root, change = _factored(basis * shown @ basis.T, basis @ residual)
    field = complex_amplitude(vector) * optics.profile(vector[None], radii_nm)[0]
    field = np.pad(field + np.abs(field) ** 2 / 2, (0, len(basis) // 2 - len(field)))
    return root, change + root @ np.concatenate([field.real, field.imag]), -follows[:2]


def _factored(gram: Array, projection: Array) -> tuple[Array, Array]:
    """R and d with R'R = gram and R'd = projection. Directions that are unseen are left zero."""
    values, directions = np.linalg.eigh(gram)
    sizes = np.sqrt(np.where(values > UNSEEN * values[-1], values, 0))
    return sizes[:, None] * directions.T, projection @ directions / np.where(sizes, sizes, np.inf)


@lru_cache(maxsize=4)
def _interpolating(count: int) -> Array:
    """For each radius, the cosine series that is 1 there and 0 at the others; 0 beyond the end."""
    orders = np.pi * np.arange(count)
    at_radii = np.cos(np.outer(orders, (np.arange(count) + 0.5) / count))
    table = np.linalg.solve(at_radii, np.cos(np.outer(orders, (np.arange(LOOKUP) + 0.5) / LOOKUP)))
    return np.pad(table, [(0, 0), (0, 1)]).astype(np.float32)
