"""A first look at a movie, which decides whether its particles are stuck or must be followed.

A sample of frames gives the noise, the angles and scale, and any objective. Those are what a search
needs, so that afterwards every chunk of frames can be treated by itself.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iscat_bayes.common.arrays import Array, Window, spread_over
from iscat_bayes.common.errors import InputError
from iscat_bayes.config.clock import clock_of
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import Spot, painted, refine
from iscat_bayes.correction.background import STACK_PIXELS, Correction
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.correction.noise import Noise
from iscat_bayes.detection.finder import SEARCHES, Finder
from iscat_bayes.detection.first_guess import first_guess
from iscat_bayes.detection.settle import Spots, search_round, settle
from iscat_bayes.following.changing import follow_background
from iscat_bayes.following.median import Cleared, clear_background, restored, retained
from iscat_bayes.following.stuck import survey_stuck
from iscat_bayes.following.surveyed import MovingSurvey, Sharing, Survey
from iscat_bayes.learning.learn import MOST_SIGHTINGS, Sightings, learn_and_search
from iscat_bayes.learning.priors import nominal
from iscat_bayes.optics import parameters as p

# The sample measures the noise to a per cent, and the first guess needs only one good frame.
SAMPLE_FRAMES, SAMPLE_PIXELS, GUESS_FRAMES = 16, 8_000_000, 4
DRIFT_RAD = 0.5  # by which a stuck particle's pattern may turn: its fit is linear that far
STRAY_CHANCE = 1e-3  # that a frame's fit has missed a stuck particle


def survey(settings: Settings, frames: Frames) -> Survey:
    dataset, correction = settings.dataset, frames.correction
    crop = dataset.crop
    region = Window(*crop.rows, *crop.columns) if crop else correction.lit
    sample, images = _sample(settings, frames, region)
    microscope = _unmeasured(settings, correction, region).with_noise(images)
    at_rest, method = settings.experiment.at_rest, settings.method
    if settings.experiment.fades or (at_rest and len(images) == 1):
        return survey_stuck(settings, frames, sample, microscope)

    few = images[spread_over(range(len(images)), GUESS_FRAMES)]
    microscope = first_guess(microscope, few, settings)
    if at_rest:  # one frame is then enough to start from, as the mean image will show the rest
        middle = images[[len(images) // 2]]
        settled, (found,) = settle(microscope, middle, settings, settings.survey_false_alarms)
        if not _wanders(Finder(settled, settings.survey_false_alarms), images, found):
            return survey_stuck(settings, frames, sample, settled, found)
    microscope, spots = settle(microscope, images, settings, settings.survey_false_alarms)

    searches = _searches(spots, settings)
    cleared, used = Cleared(correction, microscope, spots, leverage=0.0), sample
    holds_particle = correction.shared_frames or correction.blind_rad_px
    clears = holds_particle and any(spots) and not at_rest and method.clears_background
    if clears:
        used = list(correction.shared_frames or sample)
        cleared = clear_background(frames, used, microscope, settings, searches)
    if dataset.has_lens and any(spots):
        cleared = _learned(cleared, frames, used, settings)
        # The objective and the background each need the other, and more frames tell both better.
        if clears:
            cleared = clear_background(
                frames, used, cleared.microscope, settings, searches, cleared.spots
            )
        else:
            cleared, used = _with_more_frames(cleared, frames, settings, searches)
        cleared = _learned(cleared, frames, used, settings)
    if clears and correction.shared_frames and settings.experiment.diffuses:
        cleared = follow_background(cleared, frames, used, settings, searches)
        if cleared.correction.changes and dataset.has_lens:  # which now shows more clearly
            cleared = _learned(
                cleared, replace(frames, correction=cleared.correction), used, settings
            )
    # What a particle leaves in an uncleared background may have passed for a neighbour.
    searches = min(searches, _searches(cleared.spots, settings))
    speckle = cleared.microscope.noise.shared * _coherence(cleared.microscope, cleared.spots)
    sharing = Sharing(speckle, cleared.leverage)
    ticks = np.arange(frames.movie.n_frames, dtype=float)  # a stage moves frame by frame
    if dataset.experiment.diffuses:
        ticks = clock_of(dataset, frames.movie).ticks
    return MovingSurvey(settings, cleared.correction, cleared.microscope, sharing, searches, ticks)


def _searches(spots: Spots, settings: Settings) -> int:
    """Searching the residual again finds weak neighbours, which the paper's method ignores."""
    crowded = sum(len(found) > 1 for found in spots) > 1 and settings.method.subtracts_neighbours
    return SEARCHES if crowded or not settings.dataset.one_particle else 1


def _learned(cleared: Cleared, frames: Frames, used: Sequence[int], settings: Settings) -> Cleared:
    images = replace(frames, correction=cleared.correction).stack(used)
    finder = Finder(cleared.microscope, settings.survey_false_alarms)
    seen = Sightings(images, np.array(used), cleared.spots)
    if frames.correction.shared_frames:
        seen = replace(seen, retained=retained(cleared))
    microscope, spots = learn_and_search(finder, seen, settings, passes=1)
    cleared = replace(cleared, microscope=microscope, spots=spots)
    return restored(cleared, frames, used) if frames.correction.shared_frames else cleared


def _with_more_frames(
    cleared: Cleared, frames: Frames, settings: Settings, searches: int
) -> tuple[Cleared, list[int]]:
    """The spots in as many frames as an objective is learned from."""
    used = spread_over(
        settings.frames, min(MOST_SIGHTINGS, frames.movie.frames_within(STACK_PIXELS, 4))
    )
    finder = Finder(cleared.microscope, settings.survey_false_alarms)
    microscope, spots = search_round(
        finder, frames.stack(used), [[] for _ in used], settings, searches
    )
    return replace(cleared, microscope=microscope, spots=spots), used


def _sample(settings: Settings, frames: Frames, region: Window) -> tuple[list[int], Array]:
    """Some usable frames from all over the movie, by number and as images."""
    count = min(SAMPLE_FRAMES, frames.movie.frames_within(SAMPLE_PIXELS, 4))
    sample = spread_over(settings.frames, count)
    images = frames.stack(sample)
    good = [usable(region.cut(image)) for image in images]
    if not any(good):
        raise InputError(
            f"{settings.dataset.name}: the frames of {settings.dataset.movie} are blank, saturated "
            "or the same as the background. Check `dark`, `saturation`, `background` and `crop`."
        )
    return [frame for frame, ok in zip(sample, good, strict=True) if ok], images[good]


def _unmeasured(settings: Settings, correction: Correction, region: Window) -> Microscope:
    dataset = settings.dataset
    parameters = p.updated(
        nominal(settings), [p.THETA, *p.BEAM], np.array([1, *correction.beam.values])
    )
    return Microscope(
        settings.optics,
        settings.with_fixed(parameters, p.MICROSCOPE),
        Noise(np.ones(correction.bad.shape, np.float32), np.ones((1, 1)), correction.blind_rad_px),
        region,
        whole_region=dataset.crop is not None and dataset.one_particle,
        fits_offset=settings.method.keeps_rings and not correction.blind_rad_px,
        blur_rad=np.inf if settings.blurs else 0,
    )


def _wanders(finder: Finder, images: Array, middle: list[Spot]) -> bool:
    """Whether the middle frame's strongest particle is likelier to move than to be stuck.

    Each frame's patterns are compared with that one by 1 - cos of the angle between them,
    which holds even in focus, where quite different depths look alike. If the particle is stuck,
    that is exponentially distributed, as noise and a slight drift make it. If it moves, the
    patterns are unrelated, and it is anywhere from 0 to 2.
    """
    microscope = finder.microscope
    if not middle or not microscope.in_field((anchor := middle[0]).parameters):
        return False
    patch = microscope.patch(microscope.noise.sd, anchor.parameters)
    usual = len(p.GEOMETRY) / anchor.snr**2 + DRIFT_RAD**2 / 2

    def unlike(fits: list[Spot]) -> float:
        """Of the one that is most like the anchor; infinite if none is a particle."""
        vectors = [anchor.parameters, *(fit.parameters for fit in fits if finder.real(fit, []))]
        patterns = patch.predict(p.updated(np.array(vectors), [p.OFFSET], 0))
        patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-30
        return 1 - float(np.max(patterns[1:] @ patterns[0], initial=-np.inf))

    def in_frame(image: Array) -> float:
        """The whole frame is searched only if the particle is not just where it was."""
        stayed = unlike([refine(microscope, image, anchor.parameters)])
        return stayed if stayed < usual else min(stayed, unlike(finder.best_fits(image)))

    others = np.array([in_frame(image) for image in np.delete(images, len(images) // 2, axis=0)])
    seen = others[np.isfinite(others)]
    if len(seen) < len(others) / 2:
        return False  # too faint to follow
    return bool(np.log(2 * np.exp(-seen / usual) / usual + STRAY_CHANCE).sum() < 0)


def _coherence(microscope: Microscope, spots: Spots) -> float:
    """How alike the strongest pattern is from frame to frame: 1 if stuck, near 0 if diffusing."""
    strongest = [found[:1] for found in spots if found]
    n = len(strongest)
    if n < 2:
        return 1.0
    total = np.zeros(microscope.noise.sd.shape)
    for spot in strongest:
        pattern = painted(microscope, spot) / microscope.noise.sd
        total += pattern / (np.linalg.norm(pattern) + 1e-30)
    return float(np.clip((np.sum(total**2) - n) / (n * (n - 1)), 0, 1))
