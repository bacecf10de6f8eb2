"""Values that a dataset takes from the results of others."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path

from iscat_bayes.config.model import Dataset
from iscat_bayes.errors import InputError

# Mean and sd of each quantity.
Calibrations = Mapping[str, tuple[float, float]]

FACTORS = ("amplitude_per_nm3", "amplitude_per_kda")


def calibrated(
    dataset: Dataset, results: Path | Mapping[str, Path]
) -> tuple[Dataset, Calibrations]:
    """The dataset with its pixel size filled in, and every value that it names with `from`.

    `results` is the folder that holds the other datasets' folders, or each of those by name.
    """
    values: dict[str, tuple[float, float]] = {}
    for key, source in dataset.calibrations.items():
        folder = results / source if isinstance(results, Path) else results[source]
        summary = _first_particle(folder / "summary.csv")
        found = {
            q: summary[q] for q in (FACTORS if key == "calibration" else [key]) if q in summary
        }
        if not found:
            raise InputError(
                f"{dataset.name}: `{key}` comes from {source!r}, which did not measure it. See "
                f"{folder / 'warnings.txt'}, or give a value here."
            )
        values |= found
        if key == "calibration" and "particle_index" in summary:
            values["particle_index"] = summary["particle_index"]
    if "pixel_nm" in values:
        dataset = dataset.model_copy(update={"pixel_nm": values["pixel_nm"][0]})
    return dataset, values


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
