"""The amplitude and phase with which a field best fits each sighting.

The data are a u + b v + (a^2 + b^2) w, where a + ib is the complex amplitude, u and v are the
field's two quadratures, and w is its square. That last is small, and is found by iteration; the
rest is linear least squares.
"""

import numpy as np

from iscat_bayes.common.arrays import Array

# In focus the camera sees only the field's real part. A field of which it sees less than a tenth
# of the power takes a finely tuned phase, which is that much less probable.
HIDDEN_POWER = 10
ROUNDS = 4  # for the square; each gains a digit at the least
NEWTON_STEPS = 12  # near its pole, each goes only half as far again as the last


def best_waves(
    seen: Array, data: Array, most2: Array, usual: Array | None, spread: float
) -> tuple[Array, Array, Array]:
    """The complex amplitudes, their squares up to `most2`, and the residual of their prior.

    `seen` holds u, v and w. With a `usual` size, the prior is a ring of that radius and of a
    relative width `spread`. Without one, it is a wide Gaussian around zero.
    """
    u, v, w = seen
    uu, uv, vv = np.vecdot(u, u), np.vecdot(u, v), np.vecdot(v, v)
    # Along the axes of the likelihood's ellipse the two parts are independent: (weak, strong).
    skew = (uu - vv) / 2 + 1j * uv
    axis = np.exp(0.5j * np.angle(skew))
    precisions = (uu + vv) / 2 + np.array([-np.abs(skew), np.abs(skew)])
    by_data, by_square = ((np.vecdot(u, a) + 1j * np.vecdot(v, a)) / axis for a in (data, w))

    ridge = (uu + vv) / (HIDDEN_POWER * (np.vecdot(data, data) + 1)) + 1e-30
    size2 = np.zeros_like(uu) if usual is None else np.minimum(usual**2, most2)
    for _ in range(ROUNDS):
        pull = by_data - size2 * by_square
        pulls = np.array([pull.imag, pull.real])
        if usual is not None:
            ridge = _ring_ridge(pulls, precisions, usual, spread)
        weak, strong = pulls / (precisions + ridge)
        size2 = np.minimum(weak**2 + strong**2, most2)
    waves = axis * (strong + 1j * weak)
    off = np.abs(waves) * ridge**0.5 if usual is None else (np.abs(waves) / usual - 1) / spread
    return waves, size2, off


def _ring_ridge(pulls: Array, precisions: Array, usual: Array, spread: float) -> Array:
    """At the optimum a ring acts as a Gaussian prior of precision (1 - usual / size) / width^2,
    which is negative where it pushes outwards. Newton's method solves that for 1 / size."""
    width2 = (spread * usual) ** 2
    ridge = np.minimum((np.abs(pulls[0]) + 1e-6) / usual - precisions[0], 0)
    for _ in range(NEWTON_STEPS):
        squares = (pulls / (precisions + ridge)) ** 2
        size2 = squares.sum(axis=0) + 1e-30
        slope = np.sum(squares / (precisions + ridge), axis=0) * size2**-1.5 + width2 / usual
        ridge = ridge + np.maximum((1 - ridge * width2) / usual - size2**-0.5, 0) / slope
    return ridge
