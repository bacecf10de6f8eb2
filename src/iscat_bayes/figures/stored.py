"""Finding in the results what a figure shows, or the reason why it is not there."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from iscat_bayes.figures.quantities import Estimate, name_and_unit, stated
from iscat_bayes.results.stored import Results


class NothingToShow(Exception):
    """Why a figure is empty. The reason is printed in its place."""


def why_no_particle(results: Results) -> str:
    failed = (results.frames["status"] == "fit failed").any()
    return "The fit failed in every frame." if failed else "No particle was found."


def particles(results: Results) -> list[int]:
    """The particles that were fitted in some frame."""
    frames = results.frames
    if results.dataset.experiment.scans:
        return [0]  # under which its summary lists what holds for the whole movie
    return sorted(frames.loc[frames["x_nm"].notna(), "particle"].unique().tolist())


def first_particle(results: Results) -> int:
    if not (found := particles(results)):
        raise NothingToShow(why_no_particle(results))
    return found[0]


def own_rows(results: Results) -> pd.DataFrame:
    """The first particle's rows."""
    return results.frames[results.frames["particle"] == first_particle(results)]


def good_rows(results: Results, fewest: int = 1) -> pd.DataFrame:
    rows = own_rows(results).query("status == 'ok'")
    if len(rows) < fewest:
        raise NothingToShow(f"Too few good frames: this figure needs {fewest}, not {len(rows)}.")
    return rows


def typical_row(results: Results) -> pd.Series:
    """The first particle in one frame, if possible a good one whose image is stored.

    It is the frame of median signal, not the best; only for a phage, which fades, the best.
    """
    rows = own_rows(results).dropna(subset="x_nm")
    shown: ArrayLike = group(results, "examples").get("frame", [])
    for column, wanted in (("frame", shown), ("status", ["ok"])):
        keep = rows[column].isin(np.asarray(wanted))
        rows = rows[keep] if keep.any() else rows
    rows = rows.sort_values("snr", na_position="first")
    return rows.iloc[-1 if results.dataset.experiment.fades else len(rows) // 2]


def frame_note(row: pd.Series) -> str:
    """Names a row's frame, and its status if that is a reason for doubt."""
    return f"frame {row['frame']}" + ("" if row["status"] == "ok" else f" ({row['status']})")


def estimates(results: Results, quantity: str) -> pd.DataFrame:
    """One quantity, indexed by the particles that have it."""
    rows = results.summary[results.summary["quantity"] == quantity].dropna(subset="mean")
    return rows.set_index("particle")[list(Estimate._fields)]


def estimate(results: Results, quantity: str) -> Estimate | None:
    """The first particle's."""
    rows, particle = estimates(results, quantity), first_particle(results)
    return Estimate(*rows.loc[particle]) if particle in rows.index else None


def said(results: Results, quantity: str) -> str:
    """The first particle's, with its unit and interval."""
    found = estimate(results, quantity)
    return stated(found, name_and_unit(quantity)[1]) if found else "(not measured)"


def group(results: Results, name: str) -> xr.Dataset:
    """A group of `posterior.nc`; empty if there is none."""
    node = results.posterior.children.get(name)
    return xr.Dataset() if node is None else node.to_dataset()


def examples(results: Results) -> xr.Dataset:
    images = group(results, "examples")
    if not images.sizes.get("frame"):
        raise NothingToShow("No image is stored.")
    return images


def curves(results: Results) -> xr.Dataset:
    return group(results, f"curves_{first_particle(results)}")
