"""The particles in each of some frames."""

from collections.abc import Sequence

from iscat_bayes.core.spots import Spot
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.detection.finder import Finder
from iscat_bayes.following.surveyed import StuckSurvey, Survey
from iscat_bayes.movies import Movie
from iscat_bayes.runtime.progress import progress


def locate(survey: Survey, movie: Movie, frames: Sequence[int]) -> dict[int, list[Spot]]:
    if isinstance(survey, StuckSurvey):
        return {}  # they are known already
    finder = Finder(survey.microscope, survey.settings.dataset.false_alarms)
    images = Frames(movie, survey.correction).stream(frames)
    spots = {}
    for frame, image in zip(progress(frames, "frame"), images, strict=True):
        visible = usable(survey.microscope.region.cut(image))
        spots[frame] = finder.find(image, searches=survey.searches) if visible else []
    return spots
