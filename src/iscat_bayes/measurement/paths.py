"""Where a particle is over the movie, before any frame is sampled."""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.inference.misfit import Misfit


@dataclass(frozen=True)
class Path:
    """Parameters at some frames, and straight lines between them."""

    span: range  # the frames in which the particle is taken to exist
    frames: Array
    parameters: Array
    misfits: tuple[Misfit, ...]
    snr: float  # of all its frames together
    # A moving particle: the rms step per axis and frame. Between `frames` it must be searched for.
    step_nm: float = 0.0
    # A stuck particle: the square root of the covariance of its parameters at each of `frames`,
    # apart from the microscope's share, and how they follow a change of the microscope's.
    roots: Array | None = None
    response: Array | None = None
    number: int = -1  # the `particle` column; a neighbour that is only subtracted has none

    def at(self, frame: float, values: Array | None = None) -> Array:
        """The parameters at a frame, or any other values that are given at `frames`."""
        values = self.parameters if values is None else values
        place = float(np.interp(frame, self.frames, np.arange(len(self.frames))))
        before = int(place)
        after = min(before + 1, len(values) - 1)
        return values[before] + (place - before) * (values[after] - values[before])

    def expected(self, frame: int) -> Array:
        """The position at a frame, as told by the other frames alone."""
        others = self.frames != frame if len(self.frames) > 1 else slice(None)
        return np.array(
            [np.interp(frame, self.frames[others], v) for v in self.parameters[others, :3].T]
        )

    def misfit(self, frame: int) -> Misfit:
        return self.misfits[min(int(np.searchsorted(self.frames, frame)), len(self.misfits) - 1)]

    def doubt_nm(self, frame: int) -> float:
        """How far from `at(frame)` the particle may be; zero where it was seen."""
        after = int(np.searchsorted(self.frames, frame))
        gaps = np.abs(self.frames[max(after - 1, 0) : after + 1] - frame)
        if not self.step_nm or not gaps.all():
            return 0.0
        return float(np.hypot(self.step_nm / np.sqrt(np.sum(1 / gaps)), 50))
