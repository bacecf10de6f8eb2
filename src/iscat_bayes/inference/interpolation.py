"""The sums of squares of a posterior's draws, from a few dozen images instead of one for each.

The model is linear in A cos(phase), A sin(phase), A^2 and the offset. Across a posterior, the three
images that those multiply change by a fraction of a radian, once the phase that z adds to all
pixels alike is taken out. They are therefore polynomials in x, y and z to high accuracy, and can be
interpolated between a few draws. Every other draw's residual is then a weighted sum of the same few
images, and its square follows from their Gram matrix. Exact draws check the result.

The draws share nearly one phase and amplitude. So only the pattern with those needs all the nodes:
the two images that correct it for a draw's own count for little, and a lower degree does for them.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import lapack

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
_LINEAR = (p.PHASE, p.AMPLITUDE, p.OFFSET, p.NOISE)

type Degrees = tuple[int, int]
type Predict = Callable[[Array], Array]  # from parameter vectors to whitened images


def interpolated_squares(predict: Predict, data: Array, vectors: Array, k: float) -> Array | None:
    """None where the draws are too few, or too far apart. `k` is the light's wavenumber."""
    varies = (vectors != vectors[0]).any(axis=0)
    varying = tuple(i for i in np.flatnonzero(varies).tolist() if i not in _LINEAR)
    if len(varying) > len(p.POSITION):
        return None
    places = vectors.T[list(varying)]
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
        monomials = _monomials(places, exponents)
        nodes = _spread_out(monomials * np.exp(-np.sum(places**2, axis=0) / NODE_SPREAD))
        squares = _squares(predict, data, vectors, monomials, nodes, n_low, turning)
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
    monomials: Array,
    nodes: list[int],
    n_low: int,
    turning: float,
) -> Array:
    """The corrections are interpolated from the first `n_low` nodes and monomials."""
    phase = vectors[:, p.PHASE] + turning * vectors[:, p.Z]
    usual, size = phase.mean(), np.abs(vectors[:, p.AMPLITUDE]).mean() + 1e-9
    # Each node at the usual phase, the first few a quarter and half a turn on, and an offset alone.
    low, n = nodes[:n_low], len(nodes)
    draws = [*nodes, *low, *low, nodes[0]]
    corners, order = vectors[draws], np.argsort(draws)  # a kernel reuses the field of one place
    turns = np.repeat([0, np.pi / 2, np.pi, 0], [n, n_low, n_low, 1])
    corners[:, p.PHASE] = usual + turns - turning * corners[:, p.Z]
    corners[:, p.AMPLITUDE], corners[:, p.OFFSET] = size, 0
    corners[-1, p.AMPLITUDE], corners[-1, p.OFFSET] = 0, 1
    basis = np.empty((len(corners) + 1, len(data)))
    basis[order], basis[-1] = predict(corners[order]), -data
    across, square = basis[n : n + n_low], basis[n + n_low : -2]
    square += basis[:n_low]
    square /= 2
    across -= square

    a, offset = vectors[:, p.AMPLITUDE] / size, vectors[:, p.OFFSET]
    lit, cosine = (1 + offset) * a, np.cos(phase - usual)
    weights, rough = (np.linalg.inv(monomials[:m, nodes[:m]]) @ monomials[:m] for m in (n, n_low))
    factors = np.ones((len(basis), len(vectors)))
    np.multiply(weights, lit * cosine, out=factors[:n])
    np.multiply(rough, lit * np.sin(phase - usual), out=factors[n : n + n_low])
    np.multiply(rough, lit * (a - cosine), out=factors[n + n_low : -2])
    factors[-2] = offset
    return np.einsum("ij,ij->j", basis @ basis.T @ factors, factors)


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


def _monomials(places: Array, exponents: Array) -> Array:
    """(monomial, draw), from coordinates (axis, draw)."""
    result = np.ones((len(exponents), places.shape[1]))
    for axis, wanted in zip(places, exponents.T, strict=True):
        powers = np.ones((wanted.max() + 1, len(axis)))
        for n in range(wanted.max()):
            powers[n + 1] = powers[n] * axis
        result *= powers[wanted]
    return result


def _spread_out(monomials: Array) -> list[int]:
    """A draw for each monomial, each as unlike the earlier ones as can be, so that no other has to
    be extrapolated far. These Leja points are the pivots of a Gaussian elimination."""
    order = np.arange(monomials.shape[1])
    for i, pivot in enumerate(lapack.dgetrf(monomials.T)[1].tolist()):
        order[i], order[pivot] = order[pivot], order[i]
    return order[: len(monomials)].tolist()
