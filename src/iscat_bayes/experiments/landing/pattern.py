"""The image of one molecule, and its signature: what its landing adds to each mode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.landing.view import View

# Radii are in radians of the finest fringe. Beyond four fringes lies under 3 % of the signal.
KNOT_RAD, KNOTS = 0.8, 31
RADII_RAD = KNOT_RAD * np.arange(KNOTS)
REACH_RAD = KNOT_RAD * KNOTS
TABLE = 4096  # entries out to the reach, so that the nearest is within 0.003 rad
# The logarithm of an image is linear in a contrast c only to within about this times c^2. The
# scattered light's own intensity cancels part of that, so it is an error and not a correction.
CURVATURE = 0.3
BATCH = 64  # events drawn at once, which keeps their images in the processor's cache


@dataclass(frozen=True)
class Pattern:
    """A round pattern whose extreme is -1, so that an event's amplitude is its peak contrast.

    The glass's speckle is part of the reference field, so a molecule on a bright grain may show
    less contrast. It goes as the grain's brightness to the power of -`coupling`: 1/2 if fields
    add, as they should, and 0 or 1 if the speckle has another cause.
    """

    values: Array  # at `RADII_RAD`
    coupling: float = 0.5

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """The value, and the slope over the radius."""
        knots, radii = np.r_[RADII_RAD, REACH_RAD], np.linspace(1e-3, REACH_RAD, TABLE)
        spline = interpolate.CubicSpline(knots, np.r_[self.values, 0], bc_type="clamped")
        return spline(radii).astype(np.float32), (spline(radii, 1) / radii).astype(np.float32)

    def at(self, radii_rad: Array) -> Array:
        return self.tables[0][_entries(radii_rad)]

    @property
    def width_rad(self) -> float:
        """The full width at which it last falls to half of its extreme."""
        return 2 * REACH_RAD / TABLE * float(np.flatnonzero(self.tables[0] < -0.5)[-1])


def signatures(
    view: View, pattern: Pattern, response: Array, x: Array, y: Array, slopes: bool = True
) -> Array:
    """For unit contrast, and if asked for its derivatives by x and y: (event, 3 or 1, mode).

    The scattered field goes with the beam's field at the molecule. So does the signature, which is
    why the beam's profile changes an event's error but not its contrast.
    """
    (down, across), cutoff = view.waves, np.float32(view.cutoff_rad_px)
    result = np.empty((len(x), 3 if slopes else 1, len(down) * len(across)), np.float32)
    for start in range(0, len(x), BATCH):
        own = slice(start, start + BATCH)
        rows, columns = (_near(view, at[own], axis) for axis, at in enumerate((y, x)))
        dy = cutoff * (rows - y[own, None]).astype(np.float32)[:, :, None]
        dx = cutoff * (columns - x[own, None]).astype(np.float32)[:, None, :]
        entries = _entries(np.sqrt(dx * dx + dy * dy))
        weight = response[rows[:, :, None], columns[:, None, :]]
        weight *= at_events(view.light, x[own], y[own])[:, None, None]
        images = [pattern.tables[0][entries] * weight]
        if slopes:
            slope = pattern.tables[1][entries] * weight * -cutoff
            images += [slope * dx, slope * dy]
        left = np.ascontiguousarray(down.T[rows].transpose(0, 2, 1))
        modes = left[:, None] @ np.stack(images, 1) @ across.T[columns][:, None]
        result[own] = modes.reshape(*modes.shape[:2], -1)
    return result


def at_events(image: Array, x: Array, y: Array) -> Array:
    """The nearest pixel's value in a smooth image."""
    rows = np.clip(np.rint(y), 0, image.shape[0] - 1).astype(int)
    columns = np.clip(np.rint(x), 0, image.shape[1] - 1).astype(int)
    return image[rows, columns]


def _near(view: View, places: Array, axis: int) -> Array:
    """For each place, the same number of pixels along an axis, which hold all within reach."""
    length = view.window.shape[axis]
    size = min(length, 2 * int(REACH_RAD / view.cutoff_rad_px) + 2)
    first = np.clip(np.floor(places).astype(int) - size // 2 + 1, 0, length - size)
    return first[:, None] + np.arange(size)


def _entries(radii_rad: Array) -> Array:
    return np.minimum(radii_rad * ((TABLE - 1) / REACH_RAD) + 0.5, TABLE - 1).astype(np.intp)
