"""The lowest cosine modes of many small images, tuned: two matrix products for each.

A library's matrix product spends half its time on so small a matrix copying it. Here each image
stays in the cache, and the first product is halved by symmetry: an even mode sees only the sum of
two rows that mirror each other, and an odd mode only their difference.
"""

from functools import lru_cache

import numba
import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.common.lanes import load, plus_times, store, zeros
from iscat_bayes.correction.cosines import cosines

ROWS, WIDTH = 6, 16  # the block of a product that is summed at once; it fills the registers


def cosine_modes(images: Array, shape: tuple[int, int], gain: Array, part: Window | None) -> Array:
    """`gain` times the modes, a row per image. They fill a window of `shape`, or only a `part`."""
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    part = part or Window.whole(shape)
    assert stack.shape[1:] == part.shape and part.right <= shape[1]  # the kernel checks no bounds
    modes = _transform(stack, *_padded(shape, gain.shape), gain, shape[0], part.top, part.left)
    return modes.reshape(*images.shape[:-2], gain.size)


@lru_cache(maxsize=256)
def _padded(shape: tuple[int, int], n_modes: tuple[int, int]) -> tuple[Array, Array, Array]:
    """The upper halves of the even and of the odd modes down a window, and the modes across it."""
    height, width = shape
    down = cosines(height)[: n_modes[0], : (height + 1) // 2]
    down = np.pad(down, [(0, -len(down) % (2 * ROWS)), (0, 0)])
    down[:, height // 2 :] /= 2  # a middle row is its own mirror image
    across = cosines(width)[: n_modes[1]]
    across = np.pad(across, [(0, -len(across) % WIDTH), (0, 0)])
    return down[::2].copy(), down[1::2].copy(), across.T.copy()


@numba.njit(cache=True, fastmath=True)
def _transform(
    images: Array,
    even: Array,
    odd: Array,
    across: Array,
    gain: Array,
    height: int,
    top: int,
    left: int,
) -> Array:
    _, n_rows, n_columns = images.shape
    bottom, padded = top + n_rows, n_columns + -n_columns % WIDTH
    pairs = range(min(top, height - bottom), min(even.shape[1], bottom, height - top))
    folded = np.zeros((2, even.shape[1], padded), np.float32)
    halfway = np.empty((2, len(even), padded), np.float32)  # the even modes, then the odd ones
    plain = np.empty((2 * len(even), across.shape[1]), np.float32)
    modes, dark = np.empty((len(images), *gain.shape), np.float32), np.zeros(n_columns, np.float32)
    for n in range(len(images)):
        for j in pairs:
            upper = images[n, j - top] if top <= j < bottom else dark
            lower = images[n, height - 1 - j - top] if top <= height - 1 - j < bottom else dark
            sums, differences = folded[0, j], folded[1, j]
            for i in range(n_columns):
                sums[i], differences[i] = upper[i] + lower[i], upper[i] - lower[i]
        _multiply(even, folded[0], pairs, halfway[0])
        _multiply(odd, folded[1], pairs, halfway[1])
        _multiply(halfway.reshape(-1, padded), across[left:], range(n_columns), plain)
        for j in range(gain.shape[0]):
            row = np.uintp(j % 2 * len(even) + j // 2)
            for i in range(gain.shape[1]):
                modes[n, j, i] = gain[j, i] * plain[row, i]
    return modes


@numba.njit(cache=True, fastmath=True)
def _multiply(left: Array, right: Array, terms: range, out: Array) -> None:
    """`out[:] = left[:, terms] @ right[terms]`"""
    for row in range(0, len(left), ROWS):
        for column in range(0, right.shape[1], WIDTH):
            a = b = c = d = e = f = zeros(WIDTH)
            for term in terms:
                values, j = load(right, term, column, WIDTH), np.uintp(term)  # never from the end
                a = plus_times(a, left[row, j], values)
                b = plus_times(b, left[row + 1, j], values)
                c = plus_times(c, left[row + 2, j], values)
                d = plus_times(d, left[row + 3, j], values)
                e = plus_times(e, left[row + 4, j], values)
                f = plus_times(f, left[row + 5, j], values)
            for i, total in enumerate((a, b, c, d, e, f)):
                store(out, row + i, column, total)
