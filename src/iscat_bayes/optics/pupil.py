"""The rays that an objective collects from a dipole above a coverslip, as a quadrature.

A ray is named by q = n sin(angle), which refraction keeps. It has the angle theta in the glass and
oil, and theta_s in the medium. Beyond q = n_s the wave is evanescent in the medium, and
cos(theta_s) is positive imaginary. The image of the dipole is (Gholami Mahmoodabadi et al., Opt.
Express 28, 25969, 2020)

    I_0 = integral of sqrt(cos theta) sin theta (t_s + t_p cos theta_s) J_0(k0 q rho) exp(i k0 L)
    L   = n_s h (1 + cos theta_s) + n_i f (1 - cos theta)

over theta, with Fresnel's transmissions t, and I_2 is the same with (t_s - t_p cos theta_s) J_2.

The integrand has a kink at q = n_s, so each side has Chebyshev nodes of its own, in a variable in
which it is smooth. The nodes do not depend on where the aperture ends: only their weights do, as
the integral of the interpolating polynomial. One table of Bessel functions thus serves every
aperture that a fit tries.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import ndimage, special

from iscat_bayes.common.arrays import Array

SPARE_NODES = 16  # beyond one per radian, for the pupil's own shape
KNOT_RAD = 0.6  # between the knots of a cubic spline, which then errs by 0.6^4 / 384 = 3e-4


@dataclass(frozen=True)
class Rays:
    """The nodes, for a medium, an immersion and the widest aperture that they must serve."""

    medium_index: float
    widest: float
    counts: tuple[int, ...]  # below and, if there are any, beyond the critical angle
    q: Array
    even: Array  # the integrand of I_0 but for J_0 and L, per unit of the nodes' variable
    odd: Array  # that of I_2
    rise: Array  # L per height h, complex
    defocus: Array  # L per travel f

    def within(self, limits: Array) -> Array:
        """Weights that integrate from the axis out to each of some apertures: (limit, node)."""
        parts = []
        for side, count in enumerate(self.counts):
            x = _variable(np.minimum(limits, self.widest) / self.medium_index, side)
            end = _variable(np.array(self.widest / self.medium_index), side)
            angles = np.arccos(np.clip(2 * x / end - 1, -1, 1))
            parts.append(np.cos(np.outer(angles, np.arange(count + 1))) @ _integrator(count))
        return np.concatenate(parts, axis=1)


def node_counts(
    n_s: float, n_i: float, widest: float, rho_rad: float, h_rad: float, f_rad: float
) -> tuple[int, ...]:
    """A node for each radian that the integrand turns, at these lengths times k0."""
    edges = np.array([0, n_s, widest] if widest > n_s else [0, widest])
    axial_s, axial_i = (np.abs(np.diff(np.emath.sqrt(n**2 - edges**2))) for n in (n_s, n_i))
    turns = rho_rad * np.diff(edges) + h_rad * axial_s + f_rad * axial_i
    return tuple(int(count) + SPARE_NODES for count in turns)


@lru_cache(maxsize=64)
def rays(n_s: float, n_i: float, widest: float, counts: tuple[int, ...]) -> Rays:
    sines, cosines, slopes = [], [], []  # of theta_s, and the sine's slope in the nodes' variable
    for side, count in enumerate(counts):
        half = _variable(np.array(widest / n_s), side) / 2
        x = half * (1 + chebyshev.chebpts1(count))
        sines.append(np.cosh(x) if side else np.sin(x))
        cosines.append(1j * np.sinh(x) if side else np.cos(x) + 0j)
        slopes.append(half * (np.sinh(x) if side else np.cos(x)))
    sine_s, cosine_s, slope = map(np.concatenate, (sines, cosines, slopes))
    cosine = np.sqrt(1 - (n_s * sine_s / n_i) ** 2)
    t_s = 2 * n_i * cosine / (n_i * cosine + n_s * cosine_s)
    t_p = 2 * n_i * cosine / (n_s * cosine + n_i * cosine_s)
    # By stationary phase, this factor makes the field far above the focus and near the axis
    # sqrt(2) exp(2ikz) / (kz), which is the lens-free one.
    norm = 1j * np.sqrt(2) * (n_i + n_s) / (4 * n_i)
    measure = norm * sine_s * slope / np.sqrt(cosine)
    return Rays(
        n_s,
        widest,
        counts,
        q=n_s * sine_s,
        even=measure * (t_s + t_p * cosine_s),
        odd=measure * (t_s - t_p * cosine_s),
        rise=n_s * (1 + cosine_s),
        defocus=n_i * (1 - cosine),
    )


@lru_cache(maxsize=64)
def bessel_splines(
    n_s: float, n_i: float, widest: float, counts: tuple[int, ...], rho_rad: float, order: int
) -> Array:
    """J_order(k0 q rho) as cubic B-spline coefficients in rho: (node, knot).

    Knot j lies at k0 rho = (j - 1) KNOT_RAD / widest.
    """
    n_knots, guard = int(rho_rad * widest / KNOT_RAD) + 4, 8  # the filter's end effect dies out
    q = rays(n_s, n_i, widest, counts).q
    argument = np.outer(q, np.arange(n_knots + guard) * KNOT_RAD / widest)
    values = special.j0(argument)
    if order:  # by recurrence, which is ten times quicker than `jv`
        values[:, 0] = 0
        values[:, 1:] = 2 * special.j1(argument[:, 1:]) / argument[:, 1:] - values[:, 1:]
    splines = ndimage.spline_filter1d(values, axis=1, mode="mirror")
    return np.ascontiguousarray(splines[:, [1, *range(n_knots - 1)]], np.float32)


def _variable(sine_s: Array, side: int) -> Array:
    """theta_s on the near side of the critical angle, and its imaginary part beyond."""
    return np.arccosh(np.maximum(sine_s, 1)) if side else np.arcsin(np.minimum(sine_s, 1))


@lru_cache(maxsize=64)
def _integrator(count: int) -> Array:
    """From values at the nodes to the Chebyshev series of their integral from -1."""
    series = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1).T * 2 / count
    series[0] /= 2
    return chebyshev.chebint(series, lbnd=-1)
