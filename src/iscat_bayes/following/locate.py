"""The particles in each of some frames.

A movie is cut into runs of frames. The first of each is searched whole, and the others follow on
from it. The runs are counted from the dataset's first frame, so chunks change no result.
"""

from iscat_bayes.core.spots import Spot
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.detection.finder import Finder
from iscat_bayes.following.surveyed import StuckSurvey, Survey
from iscat_bayes.movies import Movie
from iscat_bayes.runtime.progress import progress

RUN_FRAMES = 50  # a whole search costs as much as following ten frames


def locate(survey: Survey, movie: Movie, frames: range) -> dict[int, list[Spot]]:
    if isinstance(survey, StuckSurvey):
        return {}  # they are known already
    finder = Finder(survey.microscope, survey.settings.dataset.false_alarms)
    lead = (frames.start - survey.settings.frames.start) % RUN_FRAMES
    run = range(frames.start - lead, frames.stop)
    images = Frames(movie, survey.correction).stream(run)
    spots: dict[int, list[Spot]] = {}
    for frame, image in zip(progress(run, "frame"), images, strict=True):
        before = spots[frame - 1] if (frame - run.start) % RUN_FRAMES else []
        visible = usable(survey.microscope.region.cut(image))
        spots[frame] = finder.follow(image, before, survey.searches) if visible else []
    return {frame: spots[frame] for frame in frames}
