"""All steps of one dataset in one process, as the workflow runs them in many."""

from iscat_bayes.analyses.analyse import analyse
from iscat_bayes.calibrations import Calibrations
from iscat_bayes.config.model import Dataset
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.movies import Movie
from iscat_bayes.planning.locate import locate
from iscat_bayes.planning.plan import make_plan
from iscat_bayes.planning.survey import survey
from iscat_bayes.results import Results
from iscat_bayes.search.settings import Settings


def run_dataset(dataset: Dataset, movie: Movie, calibrations: Calibrations) -> Results:
    settings = Settings(dataset, calibrations)
    surveyed = survey(settings, Frames(movie, estimate_correction(dataset, movie)))
    plan = make_plan(surveyed, locate(surveyed, movie, settings.frames))
    return analyse(plan, movie, fit_frames(plan, movie, settings.frames))
