"""Particles, optics, noise and background, each of which needs the others, estimated in turn."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.correction.background import Correction
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.inference.pooling import pool
from iscat_bayes.measurement.finder import SEARCHES, Finder, Spot, paint, painted, refine
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.optics import parameters as p

Spots = list[list[Spot]]  # of each image
BACKGROUND_ROUNDS = 14


def settle(
    microscope: Microscope, images: Array, settings: Settings, expected: Sequence[Spot] = ()
) -> tuple[Microscope, Spots]:
    """Start from a noise estimate that still holds the particles, and any that are `expected`."""
    # The best fit is taken out on trial; it stays only if it stands out from what is left.
    blunt, sharp = (
        Finder(m, settings.survey_false_alarms) for m in (microscope.blunted(), microscope)
    )

    def on_trial(image: Array) -> list[Spot]:
        fits = [refine(blunt.microscope, image, s.parameters) for s in sharp.best_fits(image)]
        return sorted(fits + blunt.best_fits(image), key=lambda spot: -spot.snr)[:1]

    spots = [list(expected) or on_trial(image) for image in images]
    microscope = _with_residual_noise(microscope, images, spots)
    for turn in range(5):
        before = sum(map(len, spots))
        microscope, spots = _round(microscope, images, spots, settings, SEARCHES)
        if not any(spots) or (turn and sum(map(len, spots)) <= before):
            break
    return microscope, spots


def clear_background(
    frames: Frames, sample: Sequence[int], microscope: Microscope, settings: Settings, searches: int
) -> tuple[Correction, Microscope, Spots, float]:
    """Take the particles out of a background that was made from the frames in `sample`.

    What a pattern has in common over those frames is lost with the background, and only the model
    can bring it back. That is a fixed point, reached by Anderson's acceleration. How slowly it
    attracts is also how much it amplifies the background's error, which is returned last.
    """
    original, mean = frames.correction, frames.mean(sample)
    spots: Spots = [[] for _ in sample]
    guess, guesses, misses, slowest = np.zeros_like(mean), [], [], 0.0
    for turn in range(BACKGROUND_ROUNDS):
        frames = replace(frames, correction=original.without(mean, guess))
        images = frames.stack(sample)
        search = turn == 0 or (turn < 4 and sum(map(bool, spots)) < 0.8 * len(spots))
        before = spots
        microscope, spots = _round(microscope, images, spots, settings, searches * search)
        # The bare model: a fitted envelope would hide the very loss that is to be undone.
        miss = np.zeros_like(mean)
        for spot in (spot for found in spots for spot in found):
            paint(miss, microscope, p.updated(spot.parameters, [p.OFFSET], 0), None)
        miss = miss / len(sample) - guess
        guesses.append(guess.ravel())
        misses.append((miss / microscope.noise.sd).ravel())
        step = miss.ravel()
        if turn:
            moved, changed = np.diff(guesses[-5:], axis=0), np.diff(misses[-5:], axis=0)
            sd = microscope.noise.sd.ravel()
            mix = np.linalg.lstsq(changed.T, misses[-1], rcond=1e-3)[0]
            step = step - mix @ (moved + changed * sd)
            rate = 1 + changed[-1] @ (moved[-1] / sd) / (np.sum((moved[-1] / sd) ** 2) + 1e-30)
            slowest = float(np.clip(rate, slowest, 0.95))
        guess = guess + step.reshape(guess.shape)
        moves = [
            new[0].sigmas_from(old[0])
            for old, new in zip(before, spots, strict=True)
            if old and new
        ]
        if turn and (not moves or np.median(moves) * slowest / (1 - slowest) < 0.15):
            break
    return original.without(mean, guess), microscope, spots, slowest / (1 - slowest) / len(sample)


def pooled(
    microscope: Microscope, spots: Sequence[Spot], settings: Settings, redundancy: float = 1.0
) -> tuple[Microscope, Array]:
    """The microscope with its unknown angles and scale fitted to spots, and their covariance."""
    priors = settings.microscope_priors(microscope.parameters)
    own = (*p.PARTICLE, *microscope.nuisance)
    step, covariance = pool([spot.expansion for spot in spots], own, priors, redundancy)
    parameters = settings.with_fixed(p.stepped(microscope.parameters, step), p.MICROSCOPE)
    return replace(microscope, parameters=parameters), covariance


def _round(
    microscope: Microscope, images: Array, spots: Spots, settings: Settings, searches: int
) -> tuple[Microscope, Spots]:
    finder = Finder(microscope, settings.survey_false_alarms)
    spots = [
        finder.find(image, old, searches) if usable(microscope.region.cut(image)) else []
        for image, old in zip(images, spots, strict=True)
    ]
    microscope = _with_residual_noise(microscope, images, spots)
    return pooled(microscope, [spot for found in spots for spot in found], settings)[0], spots


def _with_residual_noise(microscope: Microscope, images: Array, spots: Spots) -> Microscope:
    residuals = images.copy()
    for residual, found in zip(residuals, spots, strict=True):
        residual -= painted(microscope, found)
    return microscope.with_noise(residuals, [[s.parameters for s in found] for found in spots])
