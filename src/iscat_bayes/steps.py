"""All steps of one dataset in one process, as the workflow runs them in many."""

from iscat_bayes.config.model import Dataset
from iscat_bayes.core.settings import Settings
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.following.locate import locate
from iscat_bayes.following.plan import make_plan
from iscat_bayes.following.survey import survey
from iscat_bayes.movies import Movie
from iscat_bayes.results.calibrations import Calibrations
from iscat_bayes.results.stored import Results
from iscat_bayes.summary.analyse import analyse


def run_dataset(dataset: Dataset, movie: Movie, calibrations: Calibrations) -> Results:
    settings = Settings(dataset, calibrations)
    surveyed = survey(settings, Frames(movie, estimate_correction(dataset, movie)))
    plan = make_plan(surveyed, locate(surveyed, movie, settings.frames))
    return analyse(plan, movie, fit_frames(plan, movie, settings.frames))
