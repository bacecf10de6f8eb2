"""Values that a dataset takes from the results of others."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.checks import PUPIL
from iscat_bayes.config.model import Dataset, LearnedPupil, ObjectiveKeys

# Mean and sd of each quantity.
Calibrations = Mapping[str, tuple[float, float]]

FACTORS = ("amplitude_per_nm3", "amplitude_per_kda", "contrast_per_kda")
# The conditions under which a factor holds, where its dataset states them.
CONDITIONS = ("particle_index", "landing_sign", "spot_width_nm")


def calibrated(
    dataset: Dataset, results: Path | Mapping[str, Path]
) -> tuple[Dataset, Calibrations]:
    """The dataset with its pixel size and objective filled in, and each value named by `from`.

    `results` is the folder that holds the other datasets' folders, or each of those by name.
    """
    values: dict[str, tuple[float, float]] = {}
    for key, source in dataset.calibrations.items():
        folder = results / source if isinstance(results, Path) else results[source]
        summary = _first_particle(folder / "summary.csv")
        if key == "objective" and "aperture" in summary:
            dataset = dataset.model_copy(update={key: _objective(folder)})
            continue
        found = {
            q: summary[q] for q in (FACTORS if key == "calibration" else [key]) if q in summary
        }
        if not found:
            raise InputError(
                f"{dataset.name}: `{key}` comes from {source!r}, which did not measure it. See "
                f"{folder / 'warnings.txt'}, or give a value here."
            )
        values |= found
        if key == "calibration":
            values |= {name: summary[name] for name in CONDITIONS if name in summary}
    if "pixel_nm" in values:
        dataset = dataset.model_copy(update={"pixel_nm": values["pixel_nm"][0]})
    return dataset, values


def _objective(folder: Path) -> ObjectiveKeys:
    """Another dataset's, with the mean and covariance of its draws of the pupil."""
    import h5py  # a tenth of the time that xarray takes to import
    import numpy as np

    try:
        with h5py.File(folder / "posterior.nc") as file:
            given = Dataset.model_validate_json(file.attrs["config"]).objective
            summary = file["summary"]
            first = np.isfinite(summary["aperture"][0, 0]).argmax()
            draws = {name: summary[name][0, :, first] for name in PUPIL if name in summary}
            draws["log_fade_nm"] = np.log(summary["fade_nm"][0, :, first])
    except (OSError, KeyError) as error:
        raise InputError(f"{folder} does not hold whole results ({error}). Run it again.") from None
    assert isinstance(given, ObjectiveKeys)
    values = np.array(list(draws.values()))
    learned = LearnedPupil(
        names=tuple(draws), mean=values.mean(axis=1).tolist(), covariance=np.cov(values).tolist()
    )
    return given.model_copy(update={"learned": learned})


def _first_particle(path: Path) -> dict[str, tuple[float, float]]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Run the dataset that `from` names first.")
    with path.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["mean"]]
    return {
        row["quantity"]: (float(row["mean"]), float(row["sd"] or 0))
        for row in reversed(rows)
        if math.isfinite(float(row["mean"]))
    }
