"""A point scatterer seen through an objective: the vectorial field of `pupil`, made imperfect.

With u = (q / aperture)^2, each ray is multiplied by exp(-falloff u + i spherical u^2), by
`mask_transmission` within `mask_radius` of the aperture, and by the sinc with which a pixel
averages it. The field then fades with the distance rho as a Gaussian, as it does where the light
is not quite coherent.

The particle's height h above the glass and the objective's travel f are separate. z is the signed
distance from the paraxial focal plane, h - f n_s / n_i. A change of z is a change of the focus for
a particle that lies `on_glass`, and otherwise a change of its height.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics import pupil
from iscat_bayes.optics.model import FOCUS_RAD, MAX_DEPTH_NM, Optics, ladder_nm
from iscat_bayes.optics.objective_kernel import fade, fill, ray_terms

# A fit may put a particle a little below the glass, where evanescent waves must not explode.
LOWEST_NM = -100.0
LEEWAY_NM = 1000.0  # how far a sampler may take a particle from where its constants were made
_PUPIL = [p.SCALE, p.APERTURE, p.FALLOFF, p.SPHERICAL, p.MASK_TRANSMISSION, p.MASK_RADIUS]
# Tables are rounded up to so many nm across and planes along the axis, so that they are reused.
REACH_STEP_NM, BLOCK_PLANES = 500, 8
# Between planes, in units of 1/k. The rays then part by 0.3 rad, which a cubic follows to 2e-4.
PLANE_RAD = 0.6
FOCUSED_RINGS = 4  # the light beyond the nth is about 1 / (5 n) of all
FEWEST_PX = 40  # which still measure a frame's noise level to a few per cent

type Sizes = tuple[tuple[int, ...], float]  # the nodes on each side, and the table's reach in rad


@dataclass(frozen=True, kw_only=True)
class Objective(Optics):
    engraved_aperture: float
    immersion_index: float = 1.515
    polarisation_deg: float | None = None  # None for circular
    on_glass: bool = False

    @property
    def widest_aperture(self) -> float:
        """Engraved values are rounded, and no ray runs along the glass."""
        return min(1.02 * self.engraved_aperture, 0.995 * self.immersion_index)

    @property
    def z_per_travel(self) -> float:
        return self.medium_index / self.immersion_index

    def placed(self, parameters: Any) -> tuple[Any, Any]:
        """h and f. The first axis of `parameters` is that of the names."""
        if self.on_glass:
            h = parameters[p.ABOVE_GLASS]
            return h, (h - parameters[p.Z]) / self.z_per_travel
        return parameters[p.Z] + parameters[p.FOCUS] * self.z_per_travel, parameters[p.FOCUS]

    def completed(self, parameters: Array) -> Array:
        placed = np.stack(self.placed(np.moveaxis(parameters, -1, 0)), axis=-1)
        return p.updated(parameters, [p.ABOVE_GLASS, p.FOCUS], placed)

    # The pattern

    def field(
        self, parameters: Any, dx_nm: Any, dy_nm: Any, constants: Mapping[str, Any], xp: Any
    ) -> tuple[Any, Any]:
        c, (h, f) = constants, self.placed(parameters)
        phase = c["rise"] * h + c["defocus"] * f
        size = xp.exp(-c["decay"] * xp.maximum(h, LOWEST_NM))
        cosine, sine = size * xp.cos(phase), size * xp.sin(phase)
        rho2 = dx_nm**2 + dy_nm**2 + 1e-6
        place = xp.sqrt(rho2) / c["knot_nm"]

        def integral(order: int) -> tuple[Any, Any]:
            a, b = c[f"real_{order}"], c[f"imaginary_{order}"]
            tables = cosine @ a - sine @ b, cosine @ b + sine @ a
            return _spline(tables[0], place, xp), _spline(tables[1], place, xp)

        real, imaginary = integral(0)
        if self.polarisation_deg is None:
            return real, imaginary
        along, across = self._axis
        lobes = (along * (dx_nm**2 - dy_nm**2) + across * 2 * dx_nm * dy_nm) / rho2
        odd_real, odd_imaginary = integral(2)
        return real + lobes * odd_real, imaginary + lobes * odd_imaginary

    def constants(self, parameters: Array, reach_nm: float) -> dict[str, Array]:
        k0 = float(self._k0(parameters))
        sizes = self._sizes(k0, *np.abs([reach_nm, *self.placed(parameters)]) + LEEWAY_NM)
        rays = self._rays(sizes)
        constants = {"rise": k0 * rays.rise.real, "decay": k0 * rays.rise.imag}
        constants |= {"defocus": k0 * rays.defocus, "knot_nm": self._knot_nm(parameters)}
        for order in self._orders:
            weights = self.transmission(parameters[None], rays) * (rays.odd if order else rays.even)
            table = weights.T * self._bessel(sizes, order)
            radii_nm = (np.arange(table.shape[1]) - 1) * constants["knot_nm"]
            table = table * np.exp(-0.5 * (radii_nm / np.exp(parameters[p.LOG_FADE])) ** 2)
            constants |= {f"real_{order}": table.real, f"imaginary_{order}": table.imag}
        return constants

    def fill(self, images: Array, vectors: Array, x_nm: Array, y_nm: Array, weight: Array) -> None:
        xs, ys = vectors[:, p.X].tolist(), vectors[:, p.Y].tolist()
        if not math.isfinite(sum(xs) + sum(ys)):  # the kernel would read outside its table
            raise ValueError("A particle's place is not a number.")
        reach_nm = math.hypot(
            max(max(xs) - x_nm[0], x_nm[-1] - min(xs)), max(max(ys) - y_nm[0], y_nm[-1] - min(ys))
        )
        reach_nm = REACH_STEP_NM * math.ceil(reach_nm / REACH_STEP_NM)
        facts = self.wavenumber, self.scattered_intensity, self._axis
        block_nm = BLOCK_PLANES * PLANE_RAD / self.wavenumber
        blocks = [math.floor(z_nm / block_nm) for z_nm in vectors[:, p.Z].tolist()]
        start = 0
        for lens, same in groupby(vectors.take(self._lens, axis=1).tolist()):
            rows = slice(start, start := start + len(list(same)))
            volume = _volume(self, tuple(lens), reach_nm, min(blocks[rows]), max(blocks[rows]))
            fill(vectors[rows], volume, facts, x_nm, y_nm, weight, images[rows])

    def profile(self, vectors: Array, radii_nm: Array) -> Array:
        """The round part of the field, I_0, for unit amplitude and zero phase: (vector, radius)."""
        tables = self._tables(vectors, radii_nm[-1], (0,))[:, 0]
        if np.ptp(vectors[:, p.SCALE]) == 0:
            return _spline(tables.T, radii_nm / self._knot_nm(vectors[0]), np, (..., None)).T
        starts = tables.shape[1] * np.arange(len(vectors))[:, None]
        return _spline(tables.ravel(), starts + radii_nm / self._knot_nm(vectors)[:, None], np)

    def transmission(self, vectors: Array, rays: pupil.Rays) -> Array:
        """What the lens and the pixels do to each ray, times its weight: (vector, node)."""
        scale, aperture, falloff, spherical, passed, radius = vectors[:, _PUPIL].T[..., None]
        weights = rays.within(aperture)
        if (passed != 1).any():
            weights -= (1 - passed) * rays.within(np.abs(radius) * aperture)
        # A square pixel's sinc is nearly round: this is the mean of its axis and its diagonal.
        cycles = (rays.q * scale * self.pixel_nm / self.wavelength_nm).astype(np.float32)
        pixel = (np.sinc(cycles) + np.sinc(cycles / np.float32(np.sqrt(2))) ** 2) / 2
        u = (rays.q / aperture) ** 2
        return _phasor(weights * pixel * np.exp(-falloff * u), spherical * u**2)

    # What searches need

    @property
    def z_floor_nm(self) -> float:
        return -2 * MAX_DEPTH_NM

    def depths_nm(self, parameters: Array, radius_nm: float) -> Array:
        """To both sides of the sharpest focus. A narrow aperture has a deep focus."""
        k = self.wavenumber * parameters[p.SCALE]
        sine = min(parameters[p.APERTURE] / self.medium_index, 1)
        side = ladder_nm(k, radius_nm, 1.5 / (k * (1 - np.sqrt(1 - sine**2))))
        return self.sharpest_nm(parameters) + np.concatenate([-side[::-1], [0], side])

    def ring_wavenumber(self, parameters: Array) -> float:
        return float(self._k0(parameters) * parameters[p.APERTURE])

    def band_rad_px(self, parameters: Array) -> float:
        """The pupil, shifted by the tilt and smeared by the fading. The widest aperture is taken,
        so that fits with different ones see the same data."""
        tilt = self.medium_index * abs(np.sin(np.radians(parameters[p.THETA])))
        edge = self._k0(parameters) * (self.widest_aperture + tilt)
        return float((edge + 2 * np.exp(-parameters[p.LOG_FADE])) * self.pixel_nm + 0.15)

    def window_px(self, z_nm: float) -> int:
        """Near the focus a pattern is compact: a cone of light, and four rings around it."""
        radius_nm = FOCUSED_RINGS * self.wavelength_nm / self.engraved_aperture + 2 * abs(z_nm)
        side_px = max(20 * math.ceil(radius_nm / self.pixel_nm / 10), FEWEST_PX)
        return min(side_px, super().window_px(z_nm))

    def fringe_nm(self, parameters: Array) -> float:
        """Moving the focus adds no path along the axis, so only a rising particle has fringes."""
        return np.inf if self.on_glass else np.pi / (self.wavenumber * parameters[p.SCALE])

    def sharpest_nm(self, parameters: Array) -> float:
        """The z at which the rays are most nearly in step. Aberrations move it from zero."""
        return self._wavefront(parameters).sharpest_nm

    def mirrors(self, parameters: Array) -> list[Array]:
        """A camera sees only the field's real part, which reversing the phase of every ray keeps.
        The nearest thing to that is a particle as far to the other side of the sharpest focus."""
        front = self._wavefront(parameters)
        mirror = p.moved_along_beam(parameters, 2 * front.sharpest_nm - parameters[p.Z])
        mirror[p.PHASE] = -parameters[p.PHASE] - 2 * front.sharpest_phase
        return [mirror]

    def in_focus(self, parameters: Array) -> bool:
        sine = min(parameters[p.APERTURE] / self.medium_index, 1)
        depth_nm = FOCUS_RAD / (self.wavenumber * sine**2)
        return bool(abs(parameters[p.Z] - self.sharpest_nm(parameters)) < depth_nm)

    def rays(self, parameters: Array, window: Window, weight: Array) -> tuple[Array, Array]:
        """Those of the pupil; a window near the focus holds them all."""
        return self._wavefront(parameters)[:2]

    def _wavefront(self, parameters: Array) -> "_Wavefront":
        # The height matters only while evanescent rays carry light, so few wavefronts are needed.
        height_rad = self.wavenumber * max(self.placed(parameters)[0], 0)
        level = round(4 * math.log2(1 + height_rad))
        return _wavefront(self, tuple(parameters[self._lens].tolist()), 2 ** (level / 4) - 1)

    # The radial tables

    def _tables(self, vectors: Array, reach_nm: float, orders: tuple[int, ...]) -> Array:
        """Spline coefficients of I_0, and of I_2 if asked for: (vector, order, knot)."""
        k0, placed = self._k0(vectors), np.array(self.placed(vectors.T))
        sizes = self._sizes(k0.max(), reach_nm, *np.abs(placed).max(axis=1))
        rays, pupils = self._rays(sizes), list(map(tuple, vectors[:, _PUPIL].tolist()))
        distinct = {key: row for row, key in enumerate(dict.fromkeys(pupils))}  # most repeat
        passed = _recent_transmissions(self, sizes, tuple(distinct))
        which = np.array([distinct[key] for key in pupils])
        n_knots = int(reach_nm * k0.max() * self.widest_aperture / pupil.KNOT_RAD) + 4
        fades = self._knot_nm(vectors) * np.exp(-vectors[:, p.LOG_FADE])
        paths = k0 * placed, k0 * np.maximum(placed[0], LOWEST_NM), rays.rise, rays.defocus
        tables = np.empty((len(vectors), len(orders), n_knots), np.complex64)
        for i, order in enumerate(orders):
            terms = ray_terms(*paths, passed * (rays.odd if order else rays.even), which)
            fade(terms @ self._bessel(sizes, order)[:, :n_knots], fades, tables[:, i])
        return tables

    def _sizes(self, k0: float, *lengths_nm: float) -> Sizes:
        """For a reach, a height and a focus. They are rounded up to a power of sqrt(2), so that few
        tables are ever made."""
        levels = [int(2 * math.log2(k0 * length + 8)) + 1 for length in lengths_nm]
        return _sizes(self.medium_index, self.immersion_index, self.widest_aperture, *levels)

    def _rays(self, sizes: Sizes) -> pupil.Rays:
        return pupil.rays(self.medium_index, self.immersion_index, self.widest_aperture, sizes[0])

    def _bessel(self, sizes: Sizes, order: int) -> Array:
        indices = self.medium_index, self.immersion_index
        return pupil.bessel_splines(*indices, self.widest_aperture, *sizes, order)

    def _k0(self, parameters: Array) -> Array:
        return parameters[..., p.SCALE] * 2 * np.pi / self.wavelength_nm

    def _knot_nm(self, parameters: Array) -> Array:
        return pupil.KNOT_RAD / (self.widest_aperture * self._k0(parameters))

    @cached_property
    def _lens(self) -> Array:
        """All but z that the radial field depends on."""
        return np.array([p.SCALE, p.ABOVE_GLASS if self.on_glass else p.FOCUS, *p.PUPIL])

    @property
    def _orders(self) -> tuple[int, ...]:
        """With circular polarisation, I_2 does not interfere with the reference."""
        return (0,) if self.polarisation_deg is None else (0, 2)

    @cached_property
    def _axis(self) -> tuple[float, float]:
        twice = 2 * np.radians(self.polarisation_deg or 0)
        return float(np.cos(twice)), float(np.sin(twice))


@lru_cache(maxsize=256)
def _sizes(n_s: float, n_i: float, widest: float, *levels: int) -> Sizes:
    rho_rad, h_rad, f_rad = (2 ** (level / 2) for level in levels)
    return pupil.node_counts(n_s, n_i, widest, rho_rad, h_rad, f_rad), rho_rad


@lru_cache(maxsize=64)
def _recent_transmissions(
    optics: Objective, sizes: Sizes, pupils: tuple[tuple[float, ...], ...]
) -> Array:
    vectors = np.zeros((len(pupils), len(p.NAMES)))
    vectors[:, _PUPIL] = pupils
    return optics.transmission(vectors, optics._rays(sizes))


@lru_cache(maxsize=512)
def _volume(
    optics: Objective, lens: tuple[float, ...], reach_nm: float, first: int, last: int
) -> tuple[Array, float, float, float, float]:
    """The radial tables on the planes of some blocks, for the kernel to interpolate between.

    The phase that z adds to the middle ray is taken out, which leaves them slow to change. With
    them come the first plane's z, the planes' spacing, that phase per nm, and the knots' spacing.
    """
    step_nm = PLANE_RAD / optics.wavenumber
    z_nm = step_nm * np.arange(first * BLOCK_PLANES - 1, (last + 1) * BLOCK_PLANES + 2)
    vectors = np.zeros((len(z_nm), len(p.NAMES)))
    vectors[:, optics._lens], vectors[:, p.Z] = lens, z_nm
    slopes = _wavefront(optics, lens, 0).slopes
    turning = float(slopes.min() + slopes.max()) / 2
    tables = optics._tables(vectors, reach_nm, optics._orders)
    tables *= np.exp(-1j * turning * z_nm)[:, None, None]
    knot_nm = float(optics._knot_nm(vectors[0]))
    return tables.view(np.float32), float(z_nm[0]), step_nm, turning, knot_nm


class _Wavefront(NamedTuple):
    sines: Array  # of the rays in the medium
    shares: Array  # of the light, about
    slopes: Array  # of their phases, per nm of z
    sharpest_nm: float
    sharpest_phase: float  # their mean there


@lru_cache(maxsize=512)
def _wavefront(optics: Objective, lens: tuple[float, ...], height_rad: float) -> _Wavefront:
    """The sharpest z is that which leaves the phases least spread, by weighted least squares."""
    vector = p.updated(np.zeros(len(p.NAMES)), optics._lens, np.array(lens))
    n_sides = 1 + (optics.widest_aperture > optics.medium_index)
    rays, k0 = optics._rays(((2 * pupil.SPARE_NODES,) * n_sides, 0)), optics._k0(vector)
    u, (h, f) = (rays.q / vector[p.APERTURE]) ** 2, optics.placed(vector)
    power = np.abs(optics.transmission(vector[None], rays)[0] * rays.even) * (u < 1)
    power *= np.exp(-k0 * rays.rise.imag * height_rad / optics.wavenumber)
    power /= power.sum()
    phases = k0 * (rays.rise.real * h + rays.defocus * f) + vector[p.SPHERICAL] * u**2
    phases += np.angle(rays.even)
    slopes = k0 * (-rays.defocus / optics.z_per_travel if optics.on_glass else rays.rise.real)
    centred = power * (slopes - power @ slopes)
    z_nm = -float(centred @ phases / (centred @ slopes))
    phase = float(power @ (phases + z_nm * slopes))
    return _Wavefront(rays.q / optics.medium_index, power, slopes, z_nm, phase)


def _phasor(size: Array, phase: Array) -> Array:
    """In float32, which is many times quicker. Large phases are reduced first."""
    phase = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = size * np.cos(phase), size * np.sin(phase)
    return result


def _spline(coefficients: Any, place: Any, xp: Any, spread: Any = ...) -> Any:
    """A cubic B-spline along the first axis. `spread` indexes weights to broadcast over others."""
    knot = xp.clip(xp.floor(place), 0, coefficients.shape[0] - 4)
    t, i = (place - knot)[spread], knot.astype("int64")
    weights = (1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t**3
    return sum(weight * coefficients[i + j] for j, weight in enumerate(weights)) / 6
