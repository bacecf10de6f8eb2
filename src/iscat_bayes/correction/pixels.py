"""Dead, hot, saturated and unlit pixels."""

import numpy as np
from scipy import ndimage

from iscat_bayes.common.arrays import Array, robust_sd

SPIKE_SD = 8  # which Gaussian noise reaches in no movie, with room for brighter parts
UNLIT, FALLING, RIM_PX = 0.015, 0.85, 6  # shares of the brightest light, and of that nearby


def filled(image: Array) -> Array:
    """The image with each masked pixel replaced by its nearest good one, for filtering."""
    masked = np.isnan(image)
    if not masked.any() or masked.all():
        return np.nan_to_num(image)
    nearest = ndimage.distance_transform_edt(masked, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def spikes(image: Array) -> Array:
    """Pixels far outside both the image's noise and the spread of their 5 x 5 neighbourhood.

    The second test spares the sharp central spot of a bright particle.
    """
    padded = np.empty((image.shape[0] + 4, image.shape[1] + 4), image.dtype)
    padded[2:-2, 2:-2] = image  # mirrored at the edges, as `np.pad` would more slowly
    padded[:2], padded[-2:] = padded[4:2:-1], padded[-4:-6:-1]
    padded[:, :2], padded[:, -2:] = padded[:, 4:2:-1], padded[:, -4:-6:-1]
    excess = padded[1:-3, 2:-2] + padded[3:-1, 2:-2]  # over the mean of four neighbours, in place
    excess += padded[2:-2, 1:-3]
    excess += padded[2:-2, 3:-1]
    excess *= -0.25
    excess += image
    limit = SPIKE_SD * robust_sd(excess[:: max(1, excess.size // 2000)])
    rows, columns = np.divmod(np.flatnonzero(np.abs(excess, out=excess) > limit), image.shape[1])
    result = np.zeros(image.shape, bool)
    if len(rows):
        near = np.lib.stride_tricks.sliding_window_view(padded, (5, 5))[rows, columns]
        near = near.reshape(len(rows), 25)
        near = np.where(np.isnan(near), image[rows, columns, None], near)
        centre = np.median(near, axis=1)
        # The fifth largest deviation: a cluster of up to four bad pixels does not hide itself.
        spread = np.sort(np.abs(near - centre[:, None]), axis=1)[:, -5]
        deviation = np.abs(image[rows, columns] - centre)
        result[rows, columns] = deviation > np.maximum(limit, 5 * spread)
    return result


def defects(counts: Array) -> Array:
    """Pixels that are bad throughout a stack of dark-subtracted frames."""
    typical = np.median(counts, axis=0)
    still = np.ptp(counts, axis=0) == 0
    stuck = still & (len(counts) >= 8 and still.mean() < 0.05)
    return stuck | (typical <= 0) | spikes(typical) | _unlit(typical)


def _unlit(counts: Array) -> Array:
    """The dark beyond a narrow beam or an iris, and the steep rim around it."""
    smooth = ndimage.gaussian_filter(filled(counts), 2)
    dark, reach = smooth < UNLIT * np.percentile(smooth, 99.5), 2 * RIM_PX + 1
    if dark.any():
        # Where the rim leaves the frame, its dark side is out of sight.
        falling = smooth < FALLING * ndimage.maximum_filter(smooth, reach)
        falling[1:-1, 1:-1] = False
        dark |= falling
    return ndimage.maximum_filter(dark, reach)


def saturation_level(raw: Array, dtype: np.dtype) -> float:
    """The counts at which the camera clips: where values pile up, or else the type's limit."""
    top = float(np.nanmax(raw, initial=-np.inf))
    lower = raw[raw < top]
    if lower.size:
        runner_up = np.count_nonzero(lower == lower.max())
        if np.count_nonzero(raw == top) > 10 + 5 * runner_up:
            return top
    return float(np.iinfo(dtype).max) if dtype.kind in "iu" else np.inf
