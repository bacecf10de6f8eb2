"""The trials, reduced to a row per scenario, method and quantity."""

import numpy as np
import pandas as pd

RELATIVE: tuple[str, ...] = (
    "amplitude",
    "amplitude_full",
    "d_xy_um2_s",
    "d_z_um2_s",
    "duration_s",
    "z_slope",
)
RELATIVE += ("contrast", "mass_kda", "contrast_per_kda", "species_contrast", "species_mass_kda")


def score(trials: pd.DataFrame) -> pd.DataFrame:
    """Errors are in units of each case's own sd or bound before they are pooled."""
    keys = ["scenario", "method"]
    rows = trials[trials.level != "count"].copy()
    rows["error"] = rows["mean"] - rows.truth
    rows["inside"] = np.where(
        rows.level == "summary",
        rows.truth.between(rows.lo95, rows.hi95),
        rows.error.abs() < 1.96 * rows.sd,
    )
    scores = rows.groupby([*keys, "level", "quantity"], sort=False).apply(_score).reset_index()
    counts = trials[trials.level == "count"].pivot_table("mean", keys, "quantity", "sum")
    cases = trials.groupby(keys).case.nunique()
    overall = pd.DataFrame(
        {
            "cases": cases,
            "frames_ok": counts.frames_ok / counts.frames_possible.replace(0, np.nan),
            "false_particles_per_case": counts.false_particles / cases,
        }
    )
    order = trials[keys].drop_duplicates()
    return order.merge(overall.reset_index(), on=keys).merge(scores, on=keys, how="left")


def _score(rows: pd.DataFrame) -> pd.Series:
    def rms(values: pd.Series) -> float:
        return float(np.sqrt(np.mean(values**2)))

    # Per case, so that one hard case does not outweigh the rest, nor a zero truth blow up.
    by_case = rows.groupby("case")
    relative = 100 * by_case.error.mean() / by_case.truth.mean()
    if rows.name[-1] not in RELATIVE:
        relative[:] = np.nan
    return pd.Series(
        {
            "n": len(rows),
            "coverage": rows.inside.mean(),
            "median_error": rows.error.abs().median(),
            "rms_error": rms(rows.error),
            "rms_over_sd": rms(rows.error / rows.sd),
            "rms_over_bound": rms(rows.error / rows.bound),
            "bias_percent": relative.mean(),
            "bias_percent_se": relative.sem(),
        }
    )
