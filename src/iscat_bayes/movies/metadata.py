"""Numbers from a file's metadata, which may be absent, mistyped or mere defaults."""

from math import inf, isclose
from typing import Any

STRAIGHT_TRANSFERS = (0, 2, 3, 8)
"""The codes by which videos and PNGs call their transfer curve linear, or leave it open."""


def positive(value: Any) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < inf else None


def credible(*values: float | None) -> float | None:
    """The first of some sizes in nm, or times in ms. Writers that know none put 1 µm and 1 s."""
    return next((value for value in values if value and not isclose(value, 1000)), None)


def square(width: float | None, height: float | None) -> float | None:
    """No single size describes oblong pixels."""
    return None if width and height and not isclose(width, height, rel_tol=0.01) else width
