"""The cosine modes of a window."""

from functools import lru_cache

import numpy as np
from scipy import fft

from iscat_bayes.common.arrays import Array


@lru_cache(maxsize=32)
def cosines(n: int) -> Array:
    """The orthonormal transform of `n` values, a row for each mode."""
    return fft.dct(np.eye(n), axis=0, norm="ortho").astype(np.float32)


@lru_cache(maxsize=32)
def frequencies(shape: tuple[int, ...]) -> Array:
    """Of each mode, in rad per pixel."""
    rows, columns = (np.pi * np.arange(n) / n for n in shape)
    return np.hypot(rows[:, None], columns)
