"""Taking the particles out of a background that was made from frames that hold them.

What a pattern has in common over those frames is lost with the background, and only the model can
bring it back. That is a fixed point, reached by Anderson's acceleration. How slowly it attracts is
also how much it amplifies the background's error.

Until then the frames also show what was lost, as a ghost: a second particle that stands still.
Fitted as one, it would cancel the true one in the mean, and so stay in the background for good.
Weaker particles are therefore looked for only once the stronger ones have been cleared.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import paint
from iscat_bayes.correction.background import Correction
from iscat_bayes.correction.cosines import frequencies
from iscat_bayes.correction.frames import Frames
from iscat_bayes.detection.finder import Finder
from iscat_bayes.detection.settle import Spots, search_round
from iscat_bayes.optics import parameters as p

ROUNDS, MEMORY = 14, 5  # a cap, and the past steps that Anderson's method mixes
SEARCH_ROUNDS, MOSTLY_FOUND = 4, 0.8  # particles that the background hid emerge as it clears
BANDS = 64  # of spatial frequency, each a few modes of a window wide
SLOWEST_RATE = 0.95  # a slower approach cannot be told from none within ROUNDS
SETTLED_SD = 0.15  # how far the fits may still have to go
RARE = 0.1  # of the frames: a weak particle in fewer leaves less in their mean than a frame's noise


@dataclass(frozen=True)
class Cleared:
    correction: Correction
    microscope: Microscope
    spots: Spots
    leverage: float  # the variance that it adds to all frames alike, in units of one frame's


def clear_background(
    frames: Frames,
    sample: Sequence[int],
    microscope: Microscope,
    settings: Settings,
    searches: int,
    earlier: Spots | None = None,
) -> Cleared:
    """`sample` holds the frames that the background was made from; `earlier`, fits to them."""
    cleared = _fixed_point(frames, sample, microscope, settings, earlier or [[] for _ in sample])
    for _ in range(searches - 1):
        finder = Finder(cleared.microscope, settings.survey_false_alarms)
        images = replace(frames, correction=cleared.correction).stack(sample)
        microscope, spots = search_round(finder, images, cleared.spots, settings, 1)
        if sum(map(len, spots)) <= sum(map(len, cleared.spots)) + RARE * len(sample):
            return replace(cleared, microscope=microscope, spots=spots)
        further = _fixed_point(frames, sample, microscope, settings, spots)
        cleared = replace(further, leverage=max(further.leverage, cleared.leverage))
    return cleared


def _fixed_point(
    frames: Frames, sample: Sequence[int], microscope: Microscope, settings: Settings, spots: Spots
) -> Cleared:
    """For these spots, and while many frames have none, for the strongest that are found."""
    original, mean = frames.correction, frames.mean(sample)
    guess = _mean_pattern(microscope, spots)
    guesses, misses, moves_sd, slowest = [], [], [np.inf], 0.0
    for turn in range(ROUNDS):
        images = replace(frames, correction=original.without(mean, guess)).stack(sample)
        search = turn < SEARCH_ROUNDS and sum(map(bool, spots)) < MOSTLY_FOUND * len(spots)
        before, finder = spots, Finder(microscope, settings.survey_false_alarms)
        microscope, spots = search_round(finder, images, spots, settings, 1 if search else 0)

        miss, sd = _mean_pattern(microscope, spots) - guess, microscope.noise.sd
        guesses.append(guess.ravel())
        misses.append((miss / sd).ravel())
        guess = guess + miss
        if turn:
            shortcut, rate = _anderson(guesses[-MEMORY:], misses[-MEMORY:], sd.ravel())
            guess -= shortcut.reshape(guess.shape)
            slowest = float(np.clip(rate, slowest, SLOWEST_RATE))
            moves_sd.append(_median_move_sd(before, spots))
            # What plain steps would have left to go; but two accelerated ones would have gone it.
            if min(moves_sd[-1] * slowest / (1 - slowest), max(moves_sd[-2:])) < SETTLED_SD:
                break
    leverage = slowest / (1 - slowest) / len(sample)
    return Cleared(original.without(mean, guess), microscope, spots, leverage)


def restored(cleared: Cleared, frames: Frames, sample: Sequence[int]) -> Cleared:
    """With the background that goes with its spots, after those have been fitted anew."""
    pattern = _mean_pattern(cleared.microscope, cleared.spots)
    return replace(cleared, correction=frames.correction.without(frames.mean(sample), pattern))


def retained(cleared: Cleared) -> Array:
    """The share of the patterns' power that is not in their mean, by frequency from 0 to pi.

    Only that share tests the model. The rest was put back from the model itself.
    """
    microscope, shape = cleared.microscope, cleared.microscope.region.shape
    bands = np.rint(frequencies(shape) / np.pi * (BANDS - 1)).astype(int).ravel()

    def power(spots: Spots) -> Array:
        modes = fft.dctn(microscope.region.cut(_mean_pattern(microscope, spots)))
        return np.bincount(bands, modes.ravel() ** 2)[:BANDS]

    whole = np.mean([power([found]) for found in cleared.spots], axis=0)
    return np.maximum(1 - power(cleared.spots) / (whole + 1e-30), 1 - SLOWEST_RATE)


def _mean_pattern(microscope: Microscope, spots: Spots) -> Array:
    """Of the bare model: a fitted envelope would hide the very loss that is to be undone."""
    total = np.zeros_like(microscope.noise.sd)
    for found in spots:
        for spot in found:
            paint(total, microscope, p.updated(spot.parameters, [p.OFFSET], 0), None)
    return total / len(spots)


def _anderson(guesses: list[Array], misses: list[Array], sd: Array) -> tuple[Array, float]:
    """What to take off the plain step, and the share of an error that the plain step leaves.

    The misses are in units of `sd`.
    """
    moved, changed = np.diff(guesses, axis=0), np.diff(misses, axis=0)
    mix = np.linalg.lstsq(changed.T, misses[-1], rcond=1e-3)[0]
    last = moved[-1] / sd
    return mix @ (moved + changed * sd), 1 + changed[-1] @ last / (np.sum(last**2) + 1e-30)


def _median_move_sd(before: Spots, after: Spots) -> float:
    pairs = [(old[0], new[0]) for old, new in zip(before, after, strict=True) if old and new]
    return float(np.median([new.sigmas_from(old) for old, new in pairs] or [0]))
