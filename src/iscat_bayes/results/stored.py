"""A dataset's results, in memory and on disk. The format is described in docs/outputs.md."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.model import Dataset
from iscat_bayes.runtime.files import whole_file

FORMAT_VERSION = 1
CROP = ["crop_top", "crop_bottom", "crop_left", "crop_right"]  # the columns of a `Window`
PACKAGES = ("iscat-bayes", "numpy", "scipy", "numba", "pymc", "nutpie", "arviz", "snakemake")


@dataclass(frozen=True)
class Results:
    """What one dataset gave.

    `frames` and `summary` are the two tables. `posterior` holds the draws, for ArviZ, and the
    images and curves that the figures show.
    """

    dataset: Dataset
    frames: pd.DataFrame
    summary: pd.DataFrame
    posterior: xr.DataTree
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    checksums: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # the experiment's own

    @property
    def events(self) -> pd.DataFrame:
        if "events" not in self.tables:
            raise AttributeError(f"The results of `{self.dataset.analysis}` have no events.")
        return self.tables["events"]


def save_results(results: Results, folder: str | Path) -> None:
    folder = Path(folder)
    tree = results.posterior.copy()
    tree.attrs = {
        "format_version": FORMAT_VERSION,
        "config": results.dataset.model_dump_json(),
        "warnings": json.dumps(results.warnings),
        "simulated": int(results.simulated),
        "input_sha256": json.dumps(dict(results.checksums)),
        "versions": json.dumps({package: version(package) for package in PACKAGES}),
    }
    packed: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
    encoding = {
        node.path: {name: packed for name, array in node.data_vars.items() if array.size > 1000}
        for node in tree.subtree
    }
    with whole_file(folder / "posterior.nc") as path:
        tree.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    tables = {"frames": results.frames, "summary": results.summary, **results.tables}
    for name, table in tables.items():
        save_table(table, folder / f"{name}.csv")
    with whole_file(folder / "warnings.txt") as path:
        path.write_text("".join(f"{warning}\n" for warning in results.warnings), encoding="utf-8")


def save_table(table: pd.DataFrame, path: str | Path) -> None:
    """As CSV. An apostrophe keeps a spreadsheet from running a user's text as a formula."""
    text = table.select_dtypes(exclude="number").columns
    table = table.assign(**{c: table[c].replace(r"^([=+\-@])", r"'\1", regex=True) for c in text})
    with whole_file(path) as partial:
        table.to_csv(partial, index=False, float_format="%.8g")


def open_results(folder: str | Path) -> Results:
    """Read a dataset's results, such as `results/NAME`, into memory."""
    folder = Path(folder)
    try:
        with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as stored:
            tree = stored.load()
        frames, summary = (pd.read_csv(folder / f"{name}.csv") for name in ("frames", "summary"))
        written = int(tree.attrs["format_version"])
    except (OSError, ValueError, KeyError) as error:
        raise _not_whole(folder, error) from None
    if written > FORMAT_VERSION:
        raise InputError(
            f"{folder} is in format version {written}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade iscat-bayes."
        )
    dataset = Dataset.model_validate_json(tree.attrs["config"])
    try:
        tables = {name: pd.read_csv(folder / f"{name}.csv") for name in dataset.experiment.tables}
    except (OSError, ValueError) as error:
        raise _not_whole(folder, error) from None
    return Results(
        dataset,
        frames,
        summary,
        tree,
        tuple(json.loads(tree.attrs["warnings"])),
        bool(tree.attrs["simulated"]),
        json.loads(tree.attrs["input_sha256"]),
        tables,
    )


def _not_whole(folder: Path, error: Exception) -> InputError:
    return InputError(
        f"{folder} does not hold whole results ({error}). Give a dataset's folder, such as "
        "results/NAME, or run the workflow again."
    )
