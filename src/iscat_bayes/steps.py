"""All steps of one dataset in one process, as the workflow runs them in many."""

from iscat_bayes.analyses.analyse import analyse
from iscat_bayes.calibrations import Calibrations
from iscat_bayes.config.model import Dataset
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.measurement.fit import fit_frames
from iscat_bayes.measurement.plan import Plan, locate, make_plan
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.measurement.survey import survey
from iscat_bayes.movies import Movie
from iscat_bayes.results import Results


def plan_dataset(dataset: Dataset, movie: Movie, calibrations: Calibrations | None = None) -> Plan:
    settings = Settings(dataset, calibrations or {})
    surveyed = survey(settings, Frames(movie, estimate_correction(dataset, movie)))
    return make_plan(surveyed, locate(surveyed, movie, settings.frames))


def run_dataset(
    dataset: Dataset, movie: Movie, calibrations: Calibrations | None = None
) -> Results:
    plan = plan_dataset(dataset, movie, calibrations)
    return analyse(plan, movie, fit_frames(plan, movie, plan.settings.frames))
