"""How steady a quantity is over the frames: its scatter between them, and its slow changes."""

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Particle

PARTS = 8  # of a movie, whose means are compared


def parts_of(values: Array) -> list[Array]:
    return np.array_split(values, min(PARTS, len(values)))


def range_of_means(values: Array) -> float:
    return float(np.ptp([part.mean() for part in parts_of(values)]))


def scatter(particle: Particle) -> dict[str, float]:
    """The precision reached, from second differences, which steady motion does not enter."""
    result = {}
    for i in (*p.POSITION, p.AMPLITUDE):
        values, sds = particle.values(i)
        if len(values) >= 10 and sds.all():
            steady = np.diff(particle.frame_numbers, 2) == 0
            variance = np.mean(np.diff(values, 2)[steady] ** 2) / 6
            result[f"scatter_{p.NAMES[i]}"] = float(np.sqrt(variance))
    return result
