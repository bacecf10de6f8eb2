"""What the survey hands to the later steps, and the blocks into which that divides the movie."""

from dataclasses import dataclass

from iscat_bayes.common.arrays import Array
from iscat_bayes.correction.background import Correction
from iscat_bayes.experiments.landing.noise import Noise
from iscat_bayes.experiments.landing.pattern import Pattern
from iscat_bayes.experiments.landing.view import View

BLOCK = 1024  # frames fitted at once; a power of two makes the sine transform quick
SHORTEST = 32  # differences in a block that is worth searching


@dataclass(frozen=True)
class Lens:
    """How well the pattern is known."""

    draws: dict[str, Array]  # of the pupil; none if there were too few events to learn from
    limits: dict[str, tuple[float, float]]
    factor_sd: float  # the relative error that all contrasts share
    coupling_sd: float
    stacked: Array  # the pattern's values as the events alone give them


@dataclass(frozen=True)
class Instrument:
    correction: Correction
    view: View
    noise: Noise
    pattern: Pattern
    lens: Lens
    scatter: Array  # by pixel, the noise as found over the noise as modelled
    errors: Array  # by pixel, of the contrast of a lone event
    least_snr: float
    memory: int  # frames

    @property
    def margin(self) -> int:
        """Frames further than this from an event say next to nothing about it."""
        return min(max(4 * self.memory, 32), BLOCK // 4)

    def blocks(self, frames: range) -> list[tuple[range, range]]:
        """The frames for whose events each block answers, and those that it reads. They depend on
        nothing but the movie, which is why chunks change no result."""
        if len(frames) <= BLOCK:
            return [(frames, frames)]
        count = -(-(len(frames) - 2 * self.margin) // (BLOCK - 2 * self.margin))
        starts = [(len(frames) - BLOCK) * i // (count - 1) for i in range(count)]
        edges = [0, *((a + BLOCK + b) // 2 for a, b in zip(starts, starts[1:], strict=False))]
        cores = zip(edges, [*edges[1:], len(frames)], starts, strict=True)
        return [(frames[a:b], frames[start : start + BLOCK]) for a, b, start in cores]
