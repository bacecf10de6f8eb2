"""The usual method of mass photometry at its best, as a yardstick for `landing`.

It divides the mean of some frames by that of as many before. Here it is given the true pattern, the
best window, and a movie of the same instrument with no molecule in it to disturb its neighbours.
"""

import numpy as np
from scipy import signal

from iscat_bayes.common.arrays import Array
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.simulation.landing import landings, pattern, record_landings

WINDOWS = (4, 6, 8, 11, 14, 18, 23, 30, 40, 55)
RADIUS_PX, PLACES = 12, 25


def rolling_noise(simulation: Simulation, n_frames: int = 600) -> tuple[float, int]:
    """The sd of a contrast, and the window that gives it."""
    empty = record_landings(simulation, landings(simulation)[:0], n_frames)
    counts = np.array(list(empty), float) - simulation.dark
    sums = np.cumsum(counts / counts.mean(axis=(1, 2), keepdims=True), axis=0)
    spot = pattern(simulation, (2 * RADIUS_PX + 1,) * 2)

    def noise(window: int) -> float:
        at = np.linspace(window, n_frames - window - 1, PLACES).astype(int)
        ratio = (sums[at + window] - sums[at]) / (sums[at] - sums[at - window]) - 1
        # With the stripes of rows or of columns taken out, if that helps.
        return min(_fitted_sd(ratio, spot, axis) for axis in ((1, 2), 1, 2))

    return min((noise(window), window) for window in WINDOWS)


def _fitted_sd(ratio: Array, spot: Array, axis: int | tuple[int, int]) -> float:
    lone = np.zeros((1, *ratio.shape[1:]))
    top, left = (max(0, size // 2 - RADIUS_PX) for size in ratio.shape[1:])
    lone[0, top : top + len(spot), left : left + len(spot)] = spot
    images = np.concatenate([lone, ratio])
    images -= images.mean(axis=axis, keepdims=True)
    fitted = signal.fftconvolve(images, spot[None], "same", axes=(1, 2))
    return float(fitted[1:, 2:-2, 2:-2].std() / fitted[0].max())
