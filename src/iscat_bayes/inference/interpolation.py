"""The sums of squares of a posterior's draws, from a few dozen images instead of one for each.

The model is linear in A cos(phase), A sin(phase), A^2 and the offset. Across a posterior, the three
images that those multiply change by a fraction of a radian, once the phase that z adds to all
pixels alike is taken out. They are therefore polynomials in x, y and z to high accuracy, and can be
interpolated between a few draws. Every other draw's residual is then a weighted sum of the same few
images, and its square follows from their Gram matrix. Exact draws check the result.

The draws share nearly one phase and amplitude. So only the pattern with those needs all the nodes:
the two images that correct it for a draw's own count for little, and a lower degree does for them.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import product

import numba
import numpy as np

from iscat_bayes.common.algebra import gram
from iscat_bayes.common.arrays import Array
from iscat_bayes.optics import parameters as p

# To be tried in turn: across and along the axis, for the pattern and for its corrections. Near the
# focus only z is poorly known.
DEGREES = (((2, 2), (1, 1)), ((2, 5), (2, 3)), ((3, 8), (3, 8)), ((5, 8), (5, 8)))
QUADRATIC_RAD = 0.5  # k times the widest sd of z that a parabola can follow
NODE_SPREAD = 6  # keeps the nodes at about 2 sd, as Gauss and Hermite would, and out of the tails
CHECKS = 8  # exact draws, which measure the error to a quarter
# In chi-squared, rms. It changes a weight by 5 %, and the effective number of draws by 0.25 %.
TOLERANCE = 0.1
MATTERS_CHI2 = 25  # draws that are this much worse than the best have no weight
BATCH = 128  # draws that are worked on at once, so that they stay in the cache
_LINEAR = (p.PHASE, p.AMPLITUDE, p.OFFSET, p.NOISE)

type Degrees = tuple[int, int]
type Predict = Callable[[Array], Array]  # from parameter vectors to whitened images


def interpolated_squares(predict: Predict, data: Array, vectors: Array, k: float) -> Array | None:
    """None where the draws are too few, or too far apart. `k` is the light's wavenumber."""
    varies = (vectors != vectors[0]).any(axis=0)
    varying = tuple(i for i in np.flatnonzero(varies).tolist() if i not in _LINEAR)
    if len(varying) > len(p.POSITION):
        return None
    places = np.ascontiguousarray(vectors.T[list(varying)])
    places -= places.mean(axis=1, keepdims=True)
    turning = 0.0
    if varies[p.Z]:  # a tilted beam makes x and y follow z, and only the rest counts as across
        along = places[varying.index(p.Z)]
        turning = -float(vectors[:, p.PHASE] @ along / (along @ along))  # a free phase undoes it
        places -= np.outer(places @ along / (along @ along) * np.not_equal(varying, p.Z), along)
    sds = np.sqrt(np.vecdot(places, places) / len(vectors))
    places /= sds[:, None]
    deep = varies[p.Z] and k * sds[varying.index(p.Z)] > QUADRATIC_RAD
    for degrees in DEGREES[1:] if deep else DEGREES:
        exponents, n_low = _exponents(varying, *degrees)
        if 2 * (len(exponents) + 2 * n_low) > len(vectors):  # it would save less than half
            return None
        if degrees == DEGREES[1] and varies[p.Z]:
            turning = _turning(predict, vectors[0], 0.1 / k)
        nodes, weights, rough = _nodes(places, exponents, n_low)
        squares = _squares(predict, data, vectors, nodes, weights, rough, turning)
        if not varying or _agree(predict, data, vectors, squares):
            return squares
    return None


def _agree(predict: Predict, data: Array, vectors: Array, squares: Array) -> bool:
    """With the exact values, at a few of the draws that matter."""
    chi2 = squares / vectors[:, p.NOISE].mean() ** 2
    checked = np.flatnonzero(chi2 < chi2.min() + MATTERS_CHI2)
    checked = checked[:: max(1, len(checked) // CHECKS)][:CHECKS]
    residuals = (predict(vectors[checked]) - data).astype(float)
    errors = (np.vecdot(residuals, residuals) - squares[checked]) / vectors[checked, p.NOISE] ** 2
    return len(checked) == CHECKS and errors @ errors < CHECKS * TOLERANCE**2


def _squares(
    predict: Predict,
    data: Array,
    vectors: Array,
    nodes: Array,
    weights: Array,
    rough: Array,
    turning: float,
) -> Array:
    """The pattern is interpolated by the `weights`, and its corrections by the `rough` ones."""
    phase = vectors[:, p.PHASE] + turning * vectors[:, p.Z]
    usual, size = phase.mean(), np.abs(vectors[:, p.AMPLITUDE]).mean() + 1e-9
    # Each node at the usual phase, the first few a quarter and half a turn on, and an offset alone.
    low, n, n_low = nodes[: len(rough)], len(nodes), len(rough)
    draws = np.concatenate([nodes, low, low, nodes[:1]])
    corners, order = vectors[draws], draws.argsort()  # a kernel reuses the field of one place
    turns = np.repeat([0, np.pi / 2, np.pi, 0], [n, n_low, n_low, 1])
    corners[:, p.PHASE] = usual + turns - turning * corners[:, p.Z]
    corners[:, p.AMPLITUDE], corners[:, p.OFFSET] = size, 0
    corners[-1, p.AMPLITUDE], corners[-1, p.OFFSET] = 0, 1
    images = np.concatenate([predict(corners[order]), data[None]])
    products = gram(images, np.append(order.argsort(), len(order)))
    a, offset = vectors[:, p.AMPLITUDE] / size, vectors[:, p.OFFSET].copy()
    return _quadratic(products, weights, rough, phase - usual, a, offset)


@numba.njit(cache=True, fastmath=True)
def _quadratic(
    products: Array, weights: Array, rough: Array, phase: Array, a: Array, offset: Array
) -> Array:
    """Each draw's sum of squares, from the `products` of the images that `_squares` lists.

    `factors` says how much of each image is in a residual. The mean of two patterns that are half a
    turn apart is the part in A^2.
    """
    n, n_low, squares = len(weights), len(rough), np.zeros(len(phase))
    factors, shares, inner = np.zeros((len(products), BATCH)), np.empty((3, BATCH)), np.empty(BATCH)
    for start in range(0, len(phase), BATCH):
        size = min(BATCH, len(phase) - start)
        for k, draw in enumerate(range(start, start + size)):
            lit = (1 + offset[draw]) * a[draw]
            cosine, sine = np.cos(phase[draw]), np.sin(phase[draw])
            shares[0, k], shares[1, k] = lit * cosine, lit * sine
            shares[2, k] = lit * (a[draw] - cosine - sine) / 2
            factors[-2, k], factors[-1, k] = offset[draw], -1
        for i in range(n):
            row = weights[i, start:]
            for k in range(size):
                factors[i, k] = row[k] * shares[0, k]
        for i in range(n_low):
            row, quarter, half = rough[i, start:], factors[n + i], factors[n + n_low + i]
            for k in range(size):
                quarter[k], half[k] = row[k] * shares[1, k], row[k] * shares[2, k]
            for k in range(size):
                factors[i, k] += row[k] * shares[2, k]
        total = squares[start:]
        for i in range(len(products)):
            for k in range(BATCH):
                inner[k] = products[i, i] / 2 * factors[i, k]
            for j in range(i):
                factor = products[i, j]
                for k in range(BATCH):
                    inner[k] += factor * factors[j, k]
            for k in range(size):
                total[k] += 2 * inner[k] * factors[i, k]
    return squares


def _turning(predict: Predict, vector: Array, step_nm: float) -> float:
    """The phase that a change of z adds to the whole pattern, in rad/nm."""
    probes = np.repeat(vector[None], 4, axis=0)
    probes[:, p.AMPLITUDE], probes[:, p.OFFSET] = 1e-3, 0
    probes[1::2, p.PHASE] += np.pi / 2
    probes[2:, p.Z] += step_nm
    images = predict(probes)
    here, there = images[::2] - 1j * images[1::2]
    return float(np.angle(np.vdot(here, there)) / step_nm)


@cache
def _exponents(varying: p.Indices, high: Degrees, low: Degrees) -> tuple[Array, int]:
    """A row for each monomial of the `high` degrees, those of the `low` first, and their count."""

    def up_to(across: int, along: int) -> list[tuple[int, ...]]:
        degrees = np.array([along if i == p.Z else across for i in varying])
        rows = [row for row in product(*map(range, degrees + 1)) if sum(row / degrees) < 1.001]
        return sorted(rows, key=sum)

    return np.array(list(dict.fromkeys(up_to(*low) + up_to(*high))), int), len(up_to(*low))


@numba.njit(cache=True, error_model="numpy")
def _nodes(places: Array, exponents: Array, n_low: int) -> tuple[Array, Array, Array]:
    """A draw for each monomial, and by (node, draw) the weights that interpolate between all of
    them, and between the first `n_low`. `places` are by (axis, draw).

    Each node is as unlike the earlier ones as can be, so that no draw has to be extrapolated far.
    These Leja points are the pivots of a Gauss-Jordan elimination, which turns the monomials into
    the polynomials that are 1 at one node and 0 at the others.
    """
    (n_axes, n_draws), n = places.shape, len(exponents)
    weights, taper, pivot = np.ones((n, n_draws)), np.zeros(n_draws), np.empty(n_draws)
    for axis in range(n_axes):
        for k in range(n_draws):
            taper[k] += places[axis, k] ** 2
        for i in range(n):
            for _ in range(exponents[i, axis]):
                for k in range(n_draws):
                    weights[i, k] *= places[axis, k]
    for k in range(n_draws):
        taper[k] = math.exp(-taper[k] / NODE_SPREAD)
    nodes, rough = np.zeros(n, np.intp), weights[:0].copy()
    for i in range(n):
        largest = 0.0
        for k in range(n_draws):
            size = abs(weights[i, k]) * taper[k]
            if size > largest:
                nodes[i], largest = k, size
        scale = 1 / weights[i, nodes[i]]
        for k in range(n_draws):
            pivot[k] = weights[i, k] * scale
        for j in range(n):
            row, factor = weights[j], weights[j, nodes[i]] - (j == i)
            for k in range(n_draws):
                row[k] -= factor * pivot[k]
        if i + 1 == n_low:
            rough = weights[:n_low].copy()
    return nodes, weights, rough
