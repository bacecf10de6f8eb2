"""Fitting each reported particle in each of some frames."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.detection.finder import Finder
from iscat_bayes.fitting.fits import Outcome, Unfitted, joined
from iscat_bayes.fitting.paper import PaperFitter
from iscat_bayes.fitting.refined import RefinedFitter
from iscat_bayes.fitting.separation import Sighting, separate
from iscat_bayes.following.plan import Plan
from iscat_bayes.movies import Movie
from iscat_bayes.runtime.progress import progress

log = logging.getLogger(__name__)


def fit_frames(plan: Plan, movie: Movie, frames: Sequence[int]) -> list[Outcome]:
    """A table for each particle, and the frames that have no row in it."""
    unfitted, rows = [], defaultdict(list)
    for outcome in _outcomes(plan, movie, frames):
        if isinstance(outcome, Unfitted):
            unfitted.append(outcome)
        else:
            rows[int(outcome.particle[0])].append(outcome)
    return [*map(joined, rows.values()), *unfitted]


def _outcomes(plan: Plan, movie: Movie, frames: Sequence[int]) -> Iterator[Outcome]:
    asked = range(len(plan.settings.dataset.positions_nm or [None]))
    for number in sorted({*asked} - {path.number for path in plan.paths}):
        yield from (Unfitted(number, frame, "no particle") for frame in frames)
    if not plan.paths:
        return
    method = RefinedFitter if plan.settings.method.wide_priors else PaperFitter
    fitters = [method(plan, path) for path in plan.paths]
    finder = Finder(plan.microscope, plan.settings.dataset.false_alarms)
    met = [a for a in plan.neighbours if a.span.start <= frames[-1] and frames[0] < a.span.stop]
    images = Frames(movie, plan.correction).stream(frames)
    for frame, image in zip(progress(frames, "frame"), images, strict=True):
        present = [fitter for fitter in fitters if frame in fitter.path.span]
        if not usable(plan.microscope.region.cut(image)):
            yield from (Unfitted(each.path.number, frame, "blank or saturated") for each in present)
            continue
        neighbours = [path for path in met if frame in path.span]
        sightings = separate(finder, [each.path for each in present], neighbours, frame, image)
        for fitter, seen in zip(present, sightings, strict=True):
            yield _outcome(fitter, frame, seen)


def _outcome(fitter: PaperFitter | RefinedFitter, frame: int, seen: Sighting | None) -> Outcome:
    number = fitter.path.number
    if seen is None:
        return Unfitted(number, frame, "not found")
    try:
        return fitter.fit(seen)
    except (np.linalg.LinAlgError, ArithmeticError, RuntimeError, ValueError):
        log.exception("Particle %d could not be fitted in frame %d", number, frame)
        return Unfitted(number, frame, "fit failed")
