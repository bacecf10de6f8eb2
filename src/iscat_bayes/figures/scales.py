"""An image's grey scale and size. The page shares these, and so is spared importing Matplotlib."""

import numpy as np
from numpy.typing import ArrayLike

from iscat_bayes.common.arrays import Array

Limits = tuple[float, float]


def contrast_limits(*images: ArrayLike) -> Limits:
    """Symmetric about zero, and wide enough for all but a few hot pixels."""
    sizes = [np.abs(_finite(image)) for image in images]
    limit = max((float(np.percentile(s, 99.95)) for s in sizes if s.size), default=0) or 1.0
    return -limit, limit


def count_limits(image: ArrayLike) -> Limits:
    values = _finite(image)
    low, high = np.percentile(values, [0.1, 99.9]) if values.size else (0, 1)
    return float(low), float(high if high > low else low + 1)


def pitch(coordinate: ArrayLike) -> float:
    values = np.asarray(coordinate)
    return float(values[1] - values[0]) if len(values) > 1 else 1.0


def _finite(image: ArrayLike) -> Array:
    values = np.asarray(image)
    return values[np.isfinite(values)]
