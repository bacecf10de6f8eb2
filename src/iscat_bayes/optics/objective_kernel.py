"""The objective's contrast, tuned: the radial spline is read off for each pixel, in float32."""

import cmath
import math

import numba
import numpy as np
from numpy import float32 as f32

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.lanes import four_columns, load, plus_times, store
from iscat_bayes.optics.lens_free_kernel import cos_turns


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def ray_terms(
    placed_rad: Array, decays_rad: Array, rise: Array, defocus: Array, pupils: Array, which: Array
) -> Array:
    """Each ray's term of the integral: for each vector a row of real parts, then one of imaginary.

    `placed_rad` holds k0 h and k0 f, and `which` names each vector's row of `pupils`.
    """
    terms = np.empty((2 * len(which), len(rise)), f32)
    for n in range(len(which)):
        h, f, pupil = placed_rad[0, n], placed_rad[1, n], pupils[which[n]]
        real, imaginary = terms[2 * n], terms[2 * n + 1]
        for i in range(len(rise)):
            turns = (h * rise[i].real + f * defocus[i]) / (2 * math.pi)
            turns = f32(turns - np.rint(turns))
            term = pupil[i] * complex(cos_turns(turns), cos_turns(turns - f32(0.25)))
            real[i], imaginary[i] = term.real, term.imag
        for i in range(len(rise)):
            if rise[i].imag:
                size = math.exp(max(-decays_rad[n] * rise[i].imag, -20))
                real[i] *= size
                imaginary[i] *= size
    return terms


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def fade(parts: Array, rates: Array, tables: Array) -> None:
    """Write complex tables from rows of `parts`, times a Gaussian of sd 1 / rate knots."""
    for n in range(len(tables)):
        # From knot -1 on, by the recurrence of exp(-(rate j)^2 / 2). Its floor keeps clear of
        # denormal numbers, which are slow.
        bend = math.exp(-(rates[n] ** 2))
        size, ratio = math.sqrt(bend), 1 / math.sqrt(bend)
        for j in range(tables.shape[1]):
            tables[n, j] = complex(size * parts[2 * n, j], size * parts[2 * n + 1, j])
            size, ratio = max(size * ratio, 1e-9), max(ratio * bend, 1e-9)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def fill(
    vectors: Array,
    volume: tuple[Array, float, float, float, float],
    facts: tuple[float, bool, tuple[float, float]],
    x_nm: Array,
    y_nm: Array,
    weight: Array,
    images: Array,
) -> None:
    """`planes` holds radial tables along z, less a phase of `turning` times z. Reading the field
    off it is the dear part, so that is done only where the place differs from the last vector's."""
    planes, first_nm, plane_nm, turning, knot_nm = volume
    wavenumber, scattered_intensity, axis = facts
    n_x, n_y = len(x_nm), len(y_nm)
    beam_x, cos_x, sin_x = np.empty((3, n_x), f32)
    dx, dy = np.zeros(n_x + -n_x % 8, f32), np.empty(n_y, f32)
    field, field_of = np.empty((2, n_y, len(dx)), f32), (1e30, 1e30, 1e30)
    cubics = np.empty((planes.shape[1], planes.shape[2] // 2 - 3, 8), f32)
    beam, beam_y = (0.0, 0.0, 0.0), np.empty(n_y, f32)
    square = f32(scattered_intensity)
    for n in range(len(vectors)):
        x0, y0, z0, phase, amplitude, theta, phi, scale = vectors[n, :8]
        xb, yb, width, stray, offset = vectors[n, 11:16]
        if (xb, yb, width) != beam:  # the draws of one frame share it
            beam = xb, yb, width
            for i in range(n_x):
                beam_x[i] = math.exp(-(((x_nm[i] - xb) / width) ** 2))
            for j in range(n_y):
                beam_y[j] = math.exp(-(((y_nm[j] - yb) / width) ** 2))
        if (x0, y0, z0) != field_of:
            if z0 != field_of[2]:
                _to_cubics(planes, (z0 - first_nm) / plane_nm, cubics)
            for i in range(n_x):
                dx[i] = (x_nm[i] - x0) / knot_nm
            for j in range(n_y):
                dy[j] = (y_nm[j] - y0) / knot_nm
            _field(cubics, dx, dy, axis, field)
            field_of = x0, y0, z0
        lit = amplitude * math.exp(-((x0 - xb) ** 2 + (y0 - yb) ** 2) / width**2)
        slope = scale * wavenumber * math.sin(math.radians(theta))
        slope_x, slope_y = slope * math.cos(math.radians(phi)), slope * math.sin(math.radians(phi))
        floor, shift, gain = f32(stray + 1e-30), f32(offset), f32(1 + offset)
        # The reference's phase advances evenly, so each column and row takes one multiplication.
        turn, step = _wave(slope_x, x_nm, x0)
        turn *= cmath.rect(2 * lit, -phase - turning * z0)
        for i in range(n_x):
            cos_x[i], sin_x[i] = turn.real, turn.imag
            turn *= step
        turn, step = _wave(slope_y, y_nm, y0)
        bright = square * f32(lit**2)
        for j in range(n_y):
            cos_y, sin_y = f32(turn.real), f32(turn.imag)
            turn *= step
            for i in range(n_x):
                cosine = cos_x[i] * cos_y - sin_x[i] * sin_y
                sine = sin_x[i] * cos_y + cos_x[i] * sin_y
                a, b, reference = field[0, j, i], field[1, j, i], beam_x[i] * beam_y[j]
                intensity = reference * (a * cosine + b * sine) + bright * (a * a + b * b)
                contrast = shift + gain * intensity / (reference * reference + floor)
                images[n, j, i] = weight[j, i] * contrast


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _to_cubics(planes: Array, place: float, cubics: Array) -> None:
    """Each interval's own polynomial, from the B-spline coefficients at a place between `planes`.

    That is by the cubic through the four nearest. Real parts lie beside imaginary ones.
    """
    i = min(max(int(place), 1), len(planes) - 3)
    t = place - i
    outer, inner = t * (t - 1) / 36, (t + 1) * (t - 2) / 12  # with the B-spline's sixth
    shares = f32(outer * (2 - t)), f32(inner * (t - 1)), f32(-inner * t), f32(outer * (t + 1))
    for order in range(len(cubics)):
        table = np.zeros(planes.shape[2], f32)
        for n, share in enumerate(shares):
            plane = planes[i - 1 + n, order]
            for j in range(len(table)):
                table[j] += share * plane[j]
        terms = cubics[order].reshape(-1)
        for j in range(cubics.shape[1]):
            for part in range(2):
                at = 2 * j + part
                a, b, c, d = table[at], table[at + 2], table[at + 4], table[at + 6]
                at = 8 * j + part
                terms[at], terms[at + 2] = a + f32(4) * b + c, f32(3) * (c - a)
                terms[at + 4], terms[at + 6] = f32(3) * (a - b - b + c), d - a + f32(3) * (b - c)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _field(cubics: Array, dx: Array, dy: Array, axis: tuple[float, float], field: Array) -> None:
    """Its real and imaginary part at each pixel. The pixels' offsets are in knots, and a row
    has a multiple of eight."""
    n_y, n_x = len(dy), len(dx)
    knots, beyond = np.empty((n_y, n_x), np.uint32), np.empty((n_y, n_x), f32)
    last = np.uint32(cubics.shape[1] - 1)
    for j in range(n_y):
        for i in range(n_x):
            place = np.sqrt(dx[i] * dx[i] + dy[j] * dy[j])
            knots[j, i] = knot = min(np.uint32(np.int32(place)), last)
            beyond[j, i] = place - f32(np.int32(knot))
    _read(cubics[0], knots, beyond, field[0], field[1])
    if len(cubics) == 1:
        return
    odd, along, across = np.empty_like(field), f32(axis[0]), f32(2 * axis[1])
    _read(cubics[1], knots, beyond, odd[0], odd[1])
    for j, y in enumerate(dy):
        for i, x in enumerate(dx):
            lobes = (along * (x * x - y * y) + across * x * y) / (x * x + y * y + f32(1e-9))
            field[0, j, i] += lobes * odd[0, j, i]
            field[1, j, i] += lobes * odd[1, j, i]


@numba.njit(cache=True, fastmath=True, error_model="numpy", inline="always")
def _wave(slope: float, axis_nm: Array, centre_nm: float) -> tuple[complex, complex]:
    spacing_nm = axis_nm[min(1, len(axis_nm) - 1)] - axis_nm[0]
    return cmath.rect(1.0, slope * (axis_nm[0] - centre_nm)), cmath.rect(1.0, slope * spacing_nm)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _read(cubics: Array, knots: Array, beyond: Array, real: Array, imaginary: Array) -> None:
    """Eight pixels at a time, by Horner's rule."""
    for j in range(len(knots)):
        for i in range(0, knots.shape[1], 8):
            a, ai, b, bi = four_columns(cubics, knots, j, i, 0)
            c, ci, d, di = four_columns(cubics, knots, j, i, 4)
            t = load(beyond, j, i, 8)
            store(real, j, i, plus_times(a, t, plus_times(b, t, plus_times(c, t, d))))
            store(imaginary, j, i, plus_times(ai, t, plus_times(bi, t, plus_times(ci, t, di))))
