"""Fits and findings as the two tables that are stored."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from iscat_bayes.common.arrays import Array
from iscat_bayes.fitting.fits import DIAGNOSTICS, Fits
from iscat_bayes.optics import parameters as p
from iscat_bayes.results.stored import CROP
from iscat_bayes.summary.particle import Estimates, Findings, Particle

REPORTED = (*p.PARTICLE, p.THETA, p.PHI, p.NOISE)
BOUNDED = (*p.POSITION, p.AMPLITUDE)


def frame_table(particle: Particle, findings: Findings) -> pd.DataFrame:
    """Its parts are indexed by frame, so a frame that one lacks is left empty there."""
    dataset, frames = particle.dataset, particle.statuses.index.to_numpy()
    head = {
        "particle": particle.number,
        "frame": frames,
        "time_s": particle.clock.ticks[frames] * (dataset.frame_interval_ms or np.nan) / 1e3,
        "status": particle.statuses,
    }

    def table(column: Callable[[Fits], Array], names: Sequence[str]) -> pd.DataFrame:
        ok, doubtful = particle.ok, particle.doubtful
        values = np.concatenate([column(ok), column(doubtful)])
        return pd.DataFrame(values, np.append(ok.frame, doubtful.frame), names[: values.shape[1]])

    means = table(lambda fits: principal(particle, fits.mean), p.NAMES)
    sds = table(lambda fits: fits.sd, p.NAMES).add_suffix("_sd")
    bounds = table(lambda fits: fits.bound_sd, p.NAMES).add_suffix("_bound")
    positions = means.iloc[:, [p.X, p.Y, p.ABOVE_GLASS if dataset.has_lens else p.Z]]
    height_nm = means.z_nm * (-1 if dataset.side == "below" and not dataset.has_lens else 1)
    if mirror := particle.plan.microscope.lens.mirror:
        for i in particle.placing[1:]:
            sds.iloc[:, i] = np.hypot(sds.iloc[:, i], mirror.chance**0.5 * mirror.shift[i])
    means["z_nm"] = means.z_nm.abs()
    parts = [
        pd.DataFrame(head, frames),
        *(each.iloc[:, i] for i in REPORTED for each in (means, sds)),
        pd.DataFrame(findings.columns, particle.frame_numbers, dtype=float),
        height_nm.rename("height_nm"),
        *(each.iloc[:, i] for i in particle.placing[1:] for each in (means, sds)),
    ]
    if dataset.experiment.diffuses:  # as trackpy names them
        in_px = positions.loc[particle.frame_numbers] / dataset.pixel
        parts.append(in_px.set_axis(["x", "y", "z"], axis=1))
    parts += [
        table(lambda fits: fits.sampler[:, None], ["sampler"]),
        table(lambda fits: fits.diagnostics, DIAGNOSTICS),
        bounds.iloc[:, list(BOUNDED)],
        table(lambda fits: fits.window, CROP).astype("Int64"),
    ]
    return pd.concat(parts, axis=1)


def principal(particle: Particle, means: Array) -> Array:
    """With the phase within ±π, and a fitted azimuth from 0 to 360°."""
    means = p.updated(means, [p.PHASE], p.wrapped(means[:, [p.PHASE]]))
    if p.PHI not in particle.plan.settings.fixed:
        means[:, p.PHI] %= 360
    return means


def summary_table(estimates: Mapping[int, Estimates]) -> pd.DataFrame:
    rows = [
        [particle, quantity, *summarised(value)]
        for particle, quantities in estimates.items()
        for quantity, value in quantities.items()
    ]
    return pd.DataFrame(rows, columns=["particle", "quantity", "mean", "sd", "lo95", "hi95"])


def summarised(value: Array | float) -> list[float]:
    """The mean, sd and 95 % interval of draws. A plain number has only the first."""
    if not np.ndim(value):
        return [float(value), np.nan, np.nan, np.nan]
    sd = np.std(value - np.min(value))  # exactly zero for what is fixed
    return [float(np.mean(value)), float(sd), *np.percentile(value, [2.5, 97.5])]
