"""What a run would see and fit, from the survey alone."""

from dataclasses import astuple

import pandas as pd
import xarray as xr

from iscat_bayes.common.arrays import Array, Window, spread_over
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.paper import paper_crop_px
from iscat_bayes.following.locate import locate
from iscat_bayes.following.plan import reported_numbers
from iscat_bayes.following.surveyed import StuckSurvey, Survey
from iscat_bayes.movies import Movie
from iscat_bayes.optics import parameters as p
from iscat_bayes.results.stored import CROP

COLUMNS = ["frame", "x_nm", "y_nm", "z_nm", "snr", "reported"]


def preview(survey: Survey, movie: Movie) -> tuple[xr.Dataset, pd.DataFrame]:
    """The first, middle and last frames, and a row for each particle in each."""
    settings, microscope = survey.settings, survey.microscope
    frames = spread_over(settings.frames, 3)
    as_published = not settings.method.wide_priors
    rows = []
    for frame, found in _found(survey, movie, frames).items():
        numbers = reported_numbers([vector for vector, _ in found], survey)
        for i, (vector, snr) in enumerate(found):
            size_px = paper_crop_px(microscope, vector[None]) if as_published else None
            crop = astuple(microscope.window(vector, size_px))
            rows.append([frame, *vector[list(p.POSITION)], snr, i in numbers, *crop])

    x_nm, y_nm = Window.whole(movie.shape).axes_nm(microscope.optics.pixel_nm)
    raw = movie.read(frames) - survey.correction.dark
    contrast, dims = Frames(movie, survey.correction).stack(frames), ("frame", "y_nm", "x_nm")
    coords = {"frame": frames, "y_nm": y_nm, "x_nm": x_nm}
    images = xr.Dataset({"raw": (dims, raw), "contrast": (dims, contrast)}, coords)
    return images, pd.DataFrame(rows, columns=COLUMNS + CROP).astype({"reported": bool})


def _found(survey: Survey, movie: Movie, frames: list[int]) -> dict[int, list[tuple[Array, float]]]:
    """By frame, each particle's parameters and signal-to-noise ratio."""
    if isinstance(survey, StuckSurvey):
        return {frame: [(path.at(frame), path.snr) for path in survey.paths] for frame in frames}
    spots = {frame: locate(survey, movie, range(frame, frame + 1))[frame] for frame in frames}
    return {frame: [(spot.parameters, spot.snr) for spot in spots[frame]] for frame in frames}
