"""The images and curves that the results keep, so that figures need no movie."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from iscat_bayes.common.arrays import spread_over
from iscat_bayes.common.errors import known
from iscat_bayes.config.model import Dataset
from iscat_bayes.experiments.landing.instrument import Instrument
from iscat_bayes.experiments.landing.pattern import RADII_RAD
from iscat_bayes.experiments.landing.scan import Scanned

SHOWN = 6  # example events, as many as a figure has room for
FINENESS = (0.25, 0.5, 0.75, 1.05)  # of the modes whose noise is kept, as shares of the cutoff


def pictures(
    dataset: Dataset, instrument: Instrument, blocks: Sequence[Scanned], events: pd.DataFrame
) -> dict[str, xr.Dataset]:
    """`events` is indexed by block and row."""
    groups = {"instrument": instrument_group(dataset, instrument)}
    rows = {key: row for row, key in enumerate(events.index)}
    examples = [
        (rows[i, example.event], example)
        for i, block in enumerate(blocks)
        for example in block.examples
        if (i, example.event) in rows
    ]
    if not examples:
        return groups
    examples.sort(key=lambda pair: (events.contrast.iloc[pair[0]], pair[0]))
    examples = [examples[i] for i in spread_over(range(len(examples)), SHOWN)]
    numbers, shown = zip(*examples, strict=True)
    longest, images = max(len(one.trace) for one in shown), ("event", "row", "column")
    traces = [np.r_[one.trace, np.full(longest - len(one.trace), np.nan)] for one in shown]
    groups["event_examples"] = xr.Dataset(
        {
            "contrast": (images, np.array([one.data for one in shown])),
            "fit": (images, np.array([one.fit for one in shown])),
            "trace": (("event", "step"), np.array(traces)),
            "first_frame": ("event", [one.first_frame for one in shown]),
        },
        {"event": list(numbers)},
    )
    return groups


def instrument_group(dataset: Dataset, instrument: Instrument) -> xr.Dataset:
    view, noise = instrument.view, instrument.noise
    nm_per_rad, radii = dataset.pixel / view.cutoff_rad_px, np.linspace(0, RADII_RAD[-1], 200)
    x_nm, y_nm = view.window.axes_nm(dataset.pixel)
    plain = np.flatnonzero((view.frequencies > 0).all(axis=0))
    fineness = np.hypot(*view.frequencies[:, plain]) / view.cutoff_rad_px
    modes = plain[np.abs(fineness[:, None] - FINENESS).argmin(axis=0)]
    limit = np.where(view.good, instrument.least_snr * instrument.errors, np.nan)
    return xr.Dataset(
        {
            "pattern": ("radius_nm", instrument.pattern.at(radii)),
            "stacked": ("knot_nm", instrument.lens.stacked),
            "noise": (("rate_hz", "period_nm"), np.sqrt(noise.power[:, modes])),
            "detection_limit": (("y_nm", "x_nm"), limit),
        },
        {
            "radius_nm": radii * nm_per_rad,
            "knot_nm": RADII_RAD * nm_per_rad,
            "rate_hz": noise.rates_rad / (2 * np.pi) * 1e3 / known(dataset.frame_interval_ms),
            "period_nm": 2 * np.pi * dataset.pixel / np.hypot(*view.frequencies[:, modes]),
            "x_nm": x_nm,
            "y_nm": y_nm,
        },
        {"learned": int(bool(instrument.lens.draws))},
    )
