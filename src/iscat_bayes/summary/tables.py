"""Fits and findings as the two tables that are stored."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from iscat_bayes.common.arrays import Array
from iscat_bayes.fitting.fits import DIAGNOSTICS
from iscat_bayes.optics import parameters as p
from iscat_bayes.results.stored import CROP
from iscat_bayes.summary.particle import Estimates, Findings, Particle

REPORTED = (*p.PARTICLE, p.THETA, p.PHI, p.NOISE)
BOUNDED = (*p.POSITION, p.AMPLITUDE)


def frame_table(particle: Particle, findings: Findings) -> pd.DataFrame:
    """A row for each of its frames, left empty where one was not fitted."""
    dataset, frames = particle.dataset, particle.statuses.index.to_numpy()
    fitted = particle.ok, particle.doubtful
    rows = frames.searchsorted(np.append(particle.ok.frame, particle.doubtful.frame))

    def spread(*parts: Array) -> Array:
        """Values of the good frames, and then of any doubtful ones, as (column, row)."""
        values = np.concatenate(parts)
        table = np.full((len(frames), *values.shape[1:]), np.nan)
        table[rows[: len(values)]] = values
        return table.T

    means = spread(*(principal(particle, fits.mean) for fits in fitted))
    sds, bounds = spread(*(a.sd for a in fitted)), spread(*(a.bound_sd for a in fitted))
    if mirror := particle.plan.microscope.lens.mirror:
        for i in particle.placing[1:]:
            sds[i] = np.hypot(sds[i], mirror.chance**0.5 * mirror.shift[i])
    columns = {
        "particle": particle.number,
        "frame": frames,
        "time_s": particle.clock.ticks[frames] * (dataset.frame_interval_ms or np.nan) / 1e3,
        "status": particle.statuses,
    }
    for i in REPORTED:
        columns |= {p.NAMES[i]: abs(means[i]) if i == p.Z else means[i], f"{p.NAMES[i]}_sd": sds[i]}
    for name, values in findings.columns.items():
        columns[name] = spread(np.broadcast_to(values, len(particle.ok)))
    below = dataset.side == "below" and not dataset.has_lens
    columns["height_nm"] = -means[p.Z] if below else means[p.Z]
    for i in particle.placing[1:]:
        columns |= {p.NAMES[i]: means[i], f"{p.NAMES[i]}_sd": sds[i]}
    if dataset.experiment.diffuses:  # in pixels, as trackpy names them
        axes = [p.X, p.Y, p.ABOVE_GLASS if dataset.has_lens else p.Z]
        columns |= zip("xyz", spread(particle.ok.mean[:, axes] / dataset.pixel), strict=True)
    columns["sampler"] = pd.Series(np.concatenate([a.sampler for a in fitted]), frames[rows])
    columns |= zip(DIAGNOSTICS, spread(*(a.diagnostics for a in fitted)), strict=True)
    columns |= {f"{p.NAMES[i]}_bound": bounds[i] for i in BOUNDED}
    windows = spread(*(a.window for a in fitted))
    columns |= {name: pd.array(edges, "Int64") for name, edges in zip(CROP, windows, strict=True)}
    return pd.DataFrame(columns, frames)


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
