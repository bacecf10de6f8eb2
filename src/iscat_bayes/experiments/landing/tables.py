"""The tables that are stored. docs/outputs.md describes their columns."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.clock import Clock
from iscat_bayes.config.model import Dataset
from iscat_bayes.experiments.landing.instrument import Lens
from iscat_bayes.experiments.landing.pattern import CURVATURE
from iscat_bayes.experiments.landing.scan import Scanned
from iscat_bayes.experiments.landing.species import Line
from iscat_bayes.summary.tables import summarised

OF_SPECIES = ("mass_kda", "contrast", "count", "share", "found", "width")
ENDINGS = ("", "_sd", "_lo95", "_hi95")
DISTURBED = 1.5  # times the movie's usual noise


def event_table(
    dataset: Dataset, clock: Clock, events: pd.DataFrame, lens: Lens, per_kda: Array | None
) -> pd.DataFrame:
    """Each sd holds what all events share, too: the pattern's error, and the calibration's."""
    table = events.reset_index(drop=True)
    interval_s = known(dataset.frame_interval_ms) / 1e3
    ticks = np.r_[clock.ticks, clock.ticks[-1] + 1]
    own_sd = np.hypot(table.contrast_sd, table.contrast * table.glass * lens.coupling_sd)
    own_sd = np.hypot(own_sd, CURVATURE * table.contrast**2)
    slope, slope_sd = (np.nan, np.nan) if per_kda is None else (per_kda.mean(), per_kda.std())
    table = table.assign(
        time_s=np.interp(table.frame, np.arange(len(ticks)), ticks) * interval_s,
        time_s_sd=table.frame_sd * interval_s,
        contrast_sd=np.hypot(own_sd, table.contrast * lens.factor_sd),
        mass_kda=table.contrast / slope,
        mass_kda_sd=np.hypot(own_sd, table.contrast * slope_sd / slope) / slope,
    )
    # As PyPhotoMol names and signs them.
    lands = np.where(table.kind == "landing", 1, -1)
    signed = {"contrasts": -lands * table.contrast}
    if per_kda is not None:
        signed["masses_kDa"] = lands * table.mass_kda
    measured = ["x_nm", "x_nm_sd", "y_nm", "y_nm_sd", "contrast", "contrast_sd"]
    head = ["frame", "frame_sd", "time_s", "time_s_sd", "kind", "status"]
    return table[[*head, *measured, "mass_kda", "mass_kda_sd", "snr"]].assign(**signed)


def frame_table(
    dataset: Dataset, clock: Clock, blocks: Sequence[Scanned], events: pd.DataFrame
) -> pd.DataFrame:
    frames = np.arange(*known(dataset.frames))
    noise = np.full(len(frames), np.nan)
    for block in blocks:
        noise[block.frames - frames[0]] = block.unrest
    reasons = [np.isnan(noise), noise > DISTURBED * np.nanmedian(noise)]
    return pd.DataFrame(
        {
            "particle": 0,
            "frame": frames,
            "time_s": clock.ticks[frames] * known(dataset.frame_interval_ms) / 1e3,
            "status": np.select(reasons, ["blank or saturated", "disturbed"], "ok"),
            "noise": noise,
            "events": np.histogram(events.frame, np.r_[frames, frames[-1] + 1])[0],
        }
    )


def species_table(by_species: Sequence[Mapping[str, Array]], line: Line | None) -> pd.DataFrame:
    rows = []
    for i, own in enumerate(by_species):
        values = [value for name in OF_SPECIES for value in summarised(own.get(name, np.nan))]
        rows.append([i + 1, *values, line.matches.get(i, np.nan) if line else np.nan])
    columns = [name + end for name in OF_SPECIES for end in ENDINGS]
    return pd.DataFrame(rows, columns=["species", *columns, "standard_kda"])
