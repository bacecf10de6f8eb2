"""What a run would see and fit, from the survey alone."""

import numpy as np
import pandas as pd
import xarray as xr

from iscat_bayes.arrays import Array, spread_over
from iscat_bayes.correction.frames import Frames
from iscat_bayes.measurement.paper import paper_crop_px
from iscat_bayes.measurement.plan import locate, reported_numbers
from iscat_bayes.measurement.survey import Survey
from iscat_bayes.movies import Movie
from iscat_bayes.optics import parameters as p

COLUMNS = ["frame", "x_nm", "y_nm", "z_nm", "snr", "reported"]
CROP = ["crop_top", "crop_bottom", "crop_left", "crop_right"]


def preview(survey: Survey, movie: Movie) -> tuple[xr.Dataset, pd.DataFrame]:
    """The first, middle and last frames, and a row for each particle in each."""
    settings, microscope = survey.settings, survey.microscope
    frames = spread_over(settings.frames, 3)
    spots = locate(survey, movie, frames)
    rows = []
    for frame in frames:
        found: list[tuple[Array, float]] = [(s.parameters, s.snr) for s in spots.get(frame, [])]
        found += [(path.at(frame), path.snr) for path in survey.paths or ()]
        numbers = reported_numbers([vector for vector, _ in found], survey)
        for i, (vector, snr) in enumerate(found):
            crop = microscope.window(
                vector, paper_crop_px(microscope, vector[None]) if settings.paper else None
            )
            edges = crop.top, crop.bottom, crop.left, crop.right
            rows.append([frame, *vector[list(p.POSITION)], snr, i in numbers, *edges])

    pixel_nm, dims = microscope.optics.pixel_nm, ("frame", "y_nm", "x_nm")
    y_nm, x_nm = (np.arange(n) * pixel_nm for n in movie.shape)
    images = xr.Dataset(
        {
            "raw": (dims, movie.read(frames) - survey.correction.dark),
            "contrast": (dims, Frames(movie, survey.correction).stack(frames)),
        },
        {"frame": frames, "y_nm": y_nm, "x_nm": x_nm},
        {"titles": [f"Frame {frame}" for frame in frames], "pixel_nm": pixel_nm},
    )
    return images, pd.DataFrame(rows, columns=COLUMNS + CROP).astype({"reported": bool})
