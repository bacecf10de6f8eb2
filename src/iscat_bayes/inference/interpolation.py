"""The sums of squares of a posterior's draws, from a few dozen images instead of one for each.

The model is linear in A cos(phase), A sin(phase), A^2 and the offset. Across a posterior, the three
images that those multiply change by a fraction of a radian, once the phase that z adds to all
pixels alike is taken out. They are therefore polynomials in x, y and z to high accuracy, and can be
interpolated between a few draws. Every other draw's residual is then a weighted sum of the same few
images, and its square follows from their Gram matrix. Exact draws check the result.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.optics import parameters as p

DEGREES = (2, 3, 5)
CHECKS = 8
# In chi-squared, rms. It changes a weight by 5 %, and the effective number of draws by 0.25 %.
TOLERANCE = 0.1
MATTERS_CHI2 = 25  # draws that are this much worse than the best have no weight
_SHAPING = [i for i in range(len(p.NAMES)) if i not in (p.PHASE, p.AMPLITUDE, p.OFFSET, p.NOISE)]

type Predict = Callable[[Array], Array]  # from parameter vectors to whitened images


def interpolated_squares(
    predict: Predict, data: Array, vectors: Array, step_nm: float
) -> Array | None:
    """None where the draws are too few, or too far apart. `step_nm` is a small step in z."""
    varying = [i for i in _SHAPING if np.ptp(vectors[:, i])]
    if len(varying) > len(p.POSITION):
        return None
    places = vectors[:, varying] - vectors[:, varying].mean(axis=0)
    places /= places.std(axis=0)
    turning = _turning(predict, vectors[0], step_nm) if p.Z in varying else 0.0
    for degree in DEGREES:
        powers = _monomials(places, degree)
        if 6 * powers.shape[1] > len(vectors):  # three images each would save less than half
            return None
        squares = _squares(predict, data, vectors, powers, turning)
        if not varying:
            return squares
        chi2 = squares / np.median(vectors[:, p.NOISE]) ** 2
        checked = np.flatnonzero(chi2 < chi2.min() + MATTERS_CHI2)
        checked = checked[:: max(1, len(checked) // CHECKS)][:CHECKS]
        residuals = (predict(vectors[checked]) - data).astype(float)
        errors = (np.vecdot(residuals, residuals) - squares[checked]) / vectors[
            checked, p.NOISE
        ] ** 2
        if len(checked) == CHECKS and np.mean(errors**2) < TOLERANCE**2:
            return squares
    return None


def _squares(predict: Predict, data: Array, vectors: Array, powers: Array, turning: float) -> Array:
    nodes = _spread_out(powers)
    weights = powers @ np.linalg.inv(powers[nodes])
    size = np.abs(vectors[:, p.AMPLITUDE]).mean() + 1e-9
    corners = np.tile(vectors[nodes], (3, 1, 1))
    corners[..., p.AMPLITUDE], corners[..., p.OFFSET] = size, 0
    corners[..., p.PHASE] = np.array([[0], [np.pi / 2], [np.pi]]) - turning * corners[..., p.Z]
    blank = p.updated(vectors[:1], [p.AMPLITUDE, p.OFFSET], np.array([0, 1]))
    images = predict(np.concatenate([*corners, blank])).astype(float)
    ahead, across, behind = np.split(images[:-1], 3)
    square = (ahead + behind) / 2
    basis = np.vstack([ahead - square, across - square, square, images[-1], -data])

    a, offset = vectors[:, p.AMPLITUDE] / size, vectors[:, p.OFFSET]
    phase = vectors[:, p.PHASE] + turning * vectors[:, p.Z]
    linear = (1 + offset) * np.array([a * np.cos(phase), a * np.sin(phase), a**2])
    factors = np.column_stack([*(weights * linear[..., None]), offset, np.ones_like(a)])
    return np.vecdot(factors @ (basis @ basis.T), factors)


def _turning(predict: Predict, vector: Array, step_nm: float) -> float:
    """The phase that a change of z adds to the whole pattern, in rad/nm."""
    probes = np.tile(p.updated(vector, [p.AMPLITUDE, p.OFFSET], np.array([1e-3, 0])), (4, 1))
    probes[1::2, p.PHASE] += np.pi / 2
    probes[2:, p.Z] += step_nm
    images = predict(probes)
    here, there = images[::2] - 1j * images[1::2]
    return float(np.angle(np.vdot(here, there)) / step_nm)


def _monomials(places: Array, degree: int) -> Array:
    """A column for each product of the coordinates, up to that degree."""
    factors = [np.ones(len(places)), *places.T]
    return np.array([np.prod(a, axis=0) for a in combinations_with_replacement(factors, degree)]).T


def _spread_out(powers: Array) -> list[int]:
    """As many rows as columns, each as unlike the earlier ones as can be (Leja's points), so that
    no draw has to be extrapolated far."""
    left, rows = powers.T.copy(), []
    for i, column in enumerate(left):
        rows.append(int(np.abs(column).argmax()))
        left[i + 1 :] -= np.outer(left[i + 1 :, rows[-1]] / column[rows[-1]], column)
    return rows
