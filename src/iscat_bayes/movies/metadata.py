"""Numbers from a file's metadata, which may be absent, mistyped or mere defaults."""

from math import inf, isclose
from typing import Any

MICRONS = ("um", "µm", "\N{GREEK SMALL LETTER MU}m", "\\u00b5m", "micron", "microns", "micrometer")
NM = {
    name: factor
    for factor, names in {
        1e-3: ("pm",),
        0.1: ("å", "\\u00c5", "angstrom", "angstroms"),
        1.0: ("nm", "nanometer", "nanometers", "nanometre", "nanometres"),
        1e3: (*MICRONS, "micrometers", "micrometre", "micrometres"),
        1e6: ("mm",),
        1e9: ("m",),
    }.items()
    for name in names
}
"""By a unit's name in lower case."""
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
