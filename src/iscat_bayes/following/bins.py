"""A movie averaged into a few bins of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.correction.frames import Frames
from iscat_bayes.runtime.progress import progress

BINS, BIN_PIXELS = 24, 12_000_000  # enough for a cubic drift or an ejection, in 50 MB


@dataclass(frozen=True)
class Bins:
    images: Array
    centres: Array  # as frame numbers
    sizes: Array

    def __len__(self) -> int:
        return len(self.sizes)

    def mean(self, weights: Array | float = 1.0) -> Array:
        """In each pixel, of the bins in which it is not masked."""
        shares = (weights * self.sizes / np.sum(weights * self.sizes)).astype(np.float32)
        mean = np.einsum("i,ijk", shares, self.images)
        patchy = self.images[:, (masked := np.isnan(mean))]
        seen = shares @ np.isfinite(patchy)
        mean[masked] = shares @ np.nan_to_num(patchy) / np.where(seen > 0, seen, np.nan)
        return mean

    def rescaled(self, factor: Array) -> "Bins":
        """The contrast that they have against the background divided by `factor`."""
        return replace(self, images=(1 + self.images) * factor - 1)


def bin_movie(frames: Frames, span: Sequence[int]) -> Bins:
    count = min(len(span), BINS, frames.movie.frames_within(BIN_PIXELS, 4))
    parts = np.array_split(np.array(span), count)
    images = np.array([frames.mean(part.tolist()) for part in progress(parts, "bin of time")])
    kept = np.isfinite(images).any(axis=(1, 2))
    centres, sizes = np.array([(part.mean(), len(part)) for part in parts]).T
    return Bins(images[kept], centres[kept], sizes[kept])
