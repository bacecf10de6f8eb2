"""The interface for notebooks. Settings are the config's keys, given as keyword arguments."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import InputError, known
from iscat_bayes.config.checks import check_scene
from iscat_bayes.config.load import resolve_dataset
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.parse import Problem, parse
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.sources import source_of
from iscat_bayes.core.settings import Settings
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.following.plan import plan_at_once
from iscat_bayes.following.survey import survey
from iscat_bayes.movies import Layout, Movie, open_movie
from iscat_bayes.results.calibrations import calibrated
from iscat_bayes.results.stored import Results
from iscat_bayes.results.stored import open_results as open_results  # public, as it is
from iscat_bayes.simulation.files import simulated
from iscat_bayes.summary.analyse import analyse as summarise

MovieLike = str | Path | Movie | Array


def load_movie(source: str | Path, **layout: Any) -> Movie:
    """Open a file, folder or glob without reading its frames. The keywords are those of `layout`.

    The movie has `n_frames`, `shape`, `pixel_nm`, `frame_interval_ms` and `read(frames)`.
    """
    return open_movie(source, _parsed(Layout, layout))


def correct(movie: MovieLike, **settings: Any) -> Array:
    """The contrast of a movie's `frames`, as (frame, row, column); NaN where a pixel is masked."""
    # A dataset needs these keys, but the correction reads none. Only `static` refuses a median.
    unread: dict[str, Any] = {"analysis": "static", "wavelength_nm": 500, "medium_index": 1}
    if settings.get("background") == "median":
        unread |= {"analysis": "sweep", "focus_step_nm": 1}
    dataset, movie = _resolved(movie, unread | settings)
    dataset, _ = calibrated(dataset, Path("results"))
    return Frames(movie, estimate_correction(dataset, movie)).stack(range(*known(dataset.frames)))


def fit_frame(contrast: Array, **settings: Any) -> Results:
    """Find and fit the particle in one corrected frame."""
    if np.ndim(contrast) != 2:
        raise InputError(
            f"A frame has two axes, not {np.ndim(contrast)}. For a movie, use `analyse`."
        )
    return analyse(contrast, **{"analysis": "static", "content": "contrast"} | settings)


def analyse(movie: MovieLike, **settings: Any) -> Results:
    """Analyse a movie as the workflow would, in this process. `{"from": name}` reads results/name.

    The results have the tables `frames` and `summary`, the draws `posterior`, and `warnings`.
    Those of `landing` also have `events`, and `tables["species"]`.
    """
    dataset, movie = _resolved(movie, settings)
    run = Settings(*calibrated(dataset, Path("results")))
    correction = estimate_correction(run.dataset, movie)
    if run.experiment.scans:
        own = run.experiment.own
        measured = own("survey", "survey")(run.dataset, movie, correction)
        scanned = own("scan", "scan")(run.dataset, movie, measured, run.frames)
        return own("conclusion", "conclude")(
            run.dataset, run.calibrations, movie, measured, scanned
        )
    surveyed = survey(run, Frames(movie, correction))
    plan = plan_at_once(surveyed, movie)
    return summarise(plan, movie, fit_frames(plan, movie, run.frames))


def simulate(**settings: Any) -> tuple[Array, pd.DataFrame]:
    """Raw frames and their truth. The keywords are those of an entry of `simulations`."""
    simulation = _parsed(Simulation, {"movie": "simulated.tif"} | settings)
    _refuse(list(check_scene(simulation)))
    truth, frames, _ = simulated(simulation)
    return np.array(list(frames)), truth


def _resolved(movie: MovieLike, settings: dict[str, Any]) -> tuple[Dataset, Movie]:
    if isinstance(movie, str | Path):
        dataset = resolve_dataset({"name": "movie", "movie": str(movie)} | settings)
        return dataset, open_movie(dataset.movie, dataset.layout)
    label = "<memory>"
    if not isinstance(movie, Movie):
        frames = np.asarray(movie)[None] if np.ndim(movie) == 2 else np.asarray(movie)
        if frames.ndim != 3 or frames.dtype.kind not in "iuf" or not frames.size:
            raise InputError("A movie is an array of real numbers with axes (frame, row, column).")
        movie = Movie(
            (Path(label),), len(frames), frames.shape[1:], frames.dtype, frames.__getitem__
        )
    planned = {Path(label).resolve(): source_of(label, movie)}
    return resolve_dataset({"name": "movie", "movie": label} | settings, planned), movie


def _parsed[Section: (Layout, Simulation)](
    kind: type[Section], settings: dict[str, Any]
) -> Section:
    section, problems = parse(kind, settings)
    _refuse(problems)
    return known(section)


def _refuse(problems: list[Problem]) -> None:
    if problems:
        raise InputError("\n".join(f"{key}: {text}" for key, text in problems))
