"""Stamps of even frames on a clock with a coarse tick, whatever its length.

Their steps go to and fro between two neighbouring multiples of the tick, and between gaps they stay
within one tick of a straight line. Frames that are lost at random lead away from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

BLUR = 0.15
"""In ticks: how far a step may be off, as when ticks of 15.625 ms are written in whole ms."""
COMMON = 0.05
"""A step that is rarer than this may be a stall."""


@dataclass(frozen=True)
class CoarseClock:
    steps: np.ndarray
    tick: float
    count: int
    """The ticks in the shorter of the two steps."""
    scatter: float
    """By how much steps of one length differ."""

    @cached_property
    def _ticks(self) -> np.ndarray:
        return np.round(self.steps / self.tick)

    @property
    def step(self) -> float:
        """Jitter adds steps of one tick more or less, unless that leaves room for a lost frame."""
        longest = self.count + (2 if self.count > 2 else 1)
        return float(self.steps[(self.count - 1 <= self._ticks) & (self._ticks <= longest)].mean())

    @property
    def shorter(self) -> float:
        return self.count * self.tick

    @property
    def n_gaps(self) -> int:
        return int(np.count_nonzero(self._ticks > self.count + 1))

    @cached_property
    def spread(self) -> float:
        """The width of the narrowest straight band that holds the stamps between any two gaps."""
        starts = np.append(0, np.flatnonzero(self._ticks > self.count + 1) + 1)

        def width(slope: float) -> float:
            off = np.append(0, np.cumsum(self.steps - slope))
            return float(
                np.max(np.maximum.reduceat(off, starts) - np.minimum.reduceat(off, starts))
            )

        low, high = self.count * self.tick, (self.count + 1) * self.tick
        while (third := (high - low) / 3) * len(self.steps) > 1e-3 * self.tick:  # it is convex
            if width(low + third) < width(high - third):
                high -= third
            else:
                low += third
        return width((low + high) / 2)

    @property
    def is_straight(self) -> bool:
        """Whether rounding and slight jitter explain all but the gaps."""
        return self.spread <= self.tick + min(0.2 * self.tick, 2 * self.step)

    @property
    def like_losses(self) -> bool:
        """Steps of one tick with no more of two are just as lost frames look."""
        return self.count == 1 and bool((self._ticks == 2).sum() <= (self._ticks == 1).sum() + 1)

    @property
    def like_stalls(self) -> bool:
        """A rare longer step is just as a stall looks."""
        return self.count > 0 and bool((self._ticks == self.count + 1).mean() < COMMON)

    @property
    def is_credible(self) -> bool:
        """Whether the longer steps are too regular, or too many, for lost frames or stalls."""
        shorter, longer = self._ticks == self.count, self._ticks == self.count + 1
        if self.like_losses:
            runs = np.cumsum(self._ticks > 2)
            recurs = np.bincount(runs[longer], minlength=1).max() >= _fewest(self.steps)
            return bool(recurs and self.spread <= 1.02 * self.tick + self.scatter)
        # After a change of rate, the longer steps come in one run. Chance mixes them twice as well.
        mixed = np.count_nonzero(np.diff(longer)) >= len(longer) * longer.var()
        common = min(shorter.mean(), longer.mean()) >= COMMON
        return not self.count or (common and mixed) or self.is_straight

    @property
    def may_be_delays(self) -> bool:
        """Whether the shorter step may be the camera's interval, and the longer ones its delays.

        Many of under half an interval, in a straight line, show a camera that is steadily slower.
        """
        if not self.count or (self._ticks < self.count).any():  # jitter goes both ways
            return False
        return self.count <= 2 or self.like_stalls or not self.is_straight


def coarse_clocks(steps: np.ndarray) -> list[CoarseClock]:
    """Those that give most of these steps of usable stamps: the coarsest first, and of those with
    one tick, that which leaves the least unexplained."""

    def rank(clock: CoarseClock) -> tuple[float, bool, int]:
        return -float(f"{clock.tick:.2g}"), not clock.is_straight, clock.n_gaps

    return sorted(_candidates(steps), key=rank)


def _candidates(steps: np.ndarray) -> Iterator[CoarseClock]:
    if len(steps) < 4:
        return
    middle = np.quantile(steps, 0.5, method="lower")
    offsets = steps - middle
    apart = np.abs(offsets)
    finest = max(np.quantile(apart, 1 / 3) / BLUR, 1e-4 * middle)
    # Above a step of nothing, the tick is the usual one of the others, and not that of a few gaps.
    coarsest = 1.5 * (middle or np.median(steps[steps > 0]))
    guesses = {
        float(f"{offset:.2g}")
        for offset in np.unique(offsets[(finest < apart) & (apart < coarsest)])
    }
    for guess in sorted(guesses):
        shorter, longer = (
            steps[np.abs(offsets - offset) <= BLUR * abs(guess)] for offset in sorted((0, guess))
        )
        sizes = len(shorter), len(longer)
        if min(sizes) < _fewest(steps) or sum(sizes) < 2 / 3 * len(steps):
            continue
        count = round(shorter.mean() / (longer.mean() - shorter.mean()))
        tick = float(longer.mean() / (count + 1))
        scatter = float(max(np.ptp(shorter), np.ptp(longer)))
        if abs(shorter.mean() - count * tick) > (scatter if count else 0) + 1e-3 * tick:
            continue
        # Stamps that are now and then late have steps of any length, and not of whole ticks.
        ticks = steps[steps < (count + 2) * tick] / tick
        if np.count_nonzero(np.abs(ticks - np.round(ticks)) > BLUR) <= min(sizes) / 4:
            yield CoarseClock(steps, tick, count, scatter)


def _fewest(steps: np.ndarray) -> int:
    """How often a step must occur to count as recurring."""
    return 3 if len(steps) > 8 else 2
