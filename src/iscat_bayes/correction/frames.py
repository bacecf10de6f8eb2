"""A dataset's corrected frames, read as they are needed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.correction.background import Correction
from iscat_bayes.movies import Movie

BATCH_PIXELS = 4_000_000  # 16 MB, enough that the cost of a read does not count


@dataclass(frozen=True)
class Frames:
    movie: Movie
    correction: Correction

    def stream(self, frames: Sequence[int]) -> Iterator[Array]:
        batch = self.movie.frames_within(BATCH_PIXELS, 1)
        for start in range(0, len(frames), batch):
            numbers, changes = frames[start : start + batch], self.correction.changes
            for frame, raw in zip(numbers, self.movie.read(numbers), strict=True):
                contrast = self.correction(raw)
                yield (1 + contrast) / (1 + changes.at(frame)) - 1 if changes else contrast

    def stack(self, frames: Sequence[int]) -> Array:
        return np.fromiter(self.stream(frames), (np.float32, self.movie.shape), len(frames))

    def mean(self, frames: Sequence[int]) -> Array:
        total, count = np.zeros(self.movie.shape, np.float32), np.zeros(self.movie.shape, np.int32)
        for image in self.stream(frames):
            good = np.isfinite(image)
            np.add(total, image, out=total, where=good)
            count += good
        return total / np.where(count > 0, count, np.nan).astype(np.float32)


def usable(image: Array) -> bool:
    """False for a frame that is blank or mostly masked."""
    enough = np.count_nonzero(np.isfinite(image)) > 0.3 * image.size
    return bool(enough and np.fmax.reduce(image, None) > np.fmin.reduce(image, None))
