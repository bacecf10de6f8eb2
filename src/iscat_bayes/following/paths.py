"""Where a particle is over the movie, before any frame is sampled."""

import math
from dataclasses import dataclass

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.following.ties import Tie
from iscat_bayes.inference.misfit import Misfit
from iscat_bayes.optics import parameters as p

LISTED_NM = 500  # how far a particle may be from its entry in `positions_nm`


@dataclass(frozen=True, kw_only=True)
class _Path:
    """Parameters at some frames, and straight lines between them."""

    span: range  # the frames in which the particle is taken to exist
    frames: Array
    parameters: Array
    snr: float  # of all its frames together
    number: int = -1  # the `particle` column; a neighbour that is only subtracted has none
    own_geometry: bool = True  # whether each frame fits its position, or takes it from here

    def when(self, frames: Array | float) -> Array:
        """The coordinate along which the lines are straight."""
        return np.asarray(frames)

    def at(self, frame: float, values: Array | None = None) -> Array:
        """The parameters at a frame, or any other values that are given at `frames`."""
        values = self.parameters if values is None else values
        return self._between(frame, values, self._around(frame, 1))

    def expected(self, frame: int) -> Array:
        """The position at a frame, as told by the other frames alone."""
        near = self._around(frame, 2)
        others = near[self.frames[near] != frame] if len(near) > 1 else near
        return self._between(frame, self.parameters, others)[: len(p.POSITION)]

    def _around(self, frame: float, count: int) -> Array:
        """The indices of so many of `frames` to either side, or as many as there are."""
        after = int(np.searchsorted(self.frames, frame))
        return np.arange(max(after - count, 0), min(after + count, len(self.frames)))

    def _between(self, frame: float, values: Array, indices: Array) -> Array:
        place = float(
            np.interp(self.when(frame), self.when(self.frames[indices]), range(len(indices)))
        )
        before, after = indices[int(place)], indices[math.ceil(place)]
        return values[before] + place % 1 * (values[after] - values[before])


@dataclass(frozen=True, kw_only=True)
class StuckPath(_Path):
    """Fitted to the whole movie; `frames` are the centres of its bins of time."""

    misfit: Misfit
    # The square root of the covariance of its parameters at each of `frames`, apart from the
    # microscope's share, and how they follow a change of the microscope's.
    roots: Array
    response: Array

    def misfit_at(self, frame: int) -> Misfit:
        return self.misfit

    def doubt_nm(self, frame: int) -> float:
        return 0.0


@dataclass(frozen=True, kw_only=True)
class MovingPath(_Path):
    """Seen at `frames`. Between them it must be searched for."""

    misfits: tuple[Misfit, ...]
    misfit_frames: Array  # from which on each holds
    step_nm: float  # rms, per axis and tick
    ticks: Array  # of every frame of the movie
    side_doubts_nm: Array  # at `frames`: the rms error in z from the doubt of its side of the focus
    tie: Tie | None = None

    def when(self, frames: Array | float) -> Array:
        return self.ticks[np.asarray(frames, int)]

    def misfit_at(self, frame: int) -> Misfit:
        return self.misfits[max(int(np.searchsorted(self.misfit_frames, frame, "right")) - 1, 0)]

    def doubt_nm(self, frame: int) -> float:
        """How far from `at(frame)` the particle may be; zero where it was seen."""
        gaps = np.abs(self.when(self.frames[self._around(frame, 1)]) - self.when(frame))
        if not gaps.all():
            return 0.0
        return float(np.hypot(self.step_nm / np.sqrt(np.sum(1 / gaps)), 50))


ParticlePath = StuckPath | MovingPath
