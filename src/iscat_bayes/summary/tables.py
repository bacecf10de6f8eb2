"""Fits and findings as the two tables that are stored."""

from collections.abc import Mapping
from dataclasses import astuple

import numpy as np
import pandas as pd

from iscat_bayes.common.arrays import Array
from iscat_bayes.optics import parameters as p
from iscat_bayes.results.stored import CROP
from iscat_bayes.summary.particle import Estimates, Findings, Particle

REPORTED = (*p.PARTICLE, p.THETA, p.PHI, p.NOISE)
BOUNDED = (*p.POSITION, p.AMPLITUDE)
DIAGNOSTICS = ["sampler", "ess", "pareto_k", "r_hat", "divergences", "snr", "misfit"]


def frame_table(particle: Particle, findings: Findings) -> pd.DataFrame:
    """Its parts are indexed by frame, so a frame that one lacks is left empty there."""
    dataset, fitted = particle.dataset, particle.fitted
    frames = np.array([fit.frame for fit in particle.fits])
    head = {
        "particle": particle.number,
        "frame": frames,
        "time_s": particle.clock.ticks[frames] * (dataset.frame_interval_ms or np.nan) / 1e3,
        "status": [fit.status for fit in particle.fits],
    }
    index = [fit.frame for fit in fitted]
    means = pd.DataFrame([principal(particle, f.mean) for f in fitted], index, p.NAMES, float)
    sds = pd.DataFrame([fit.sd for fit in fitted], index, p.NAMES, float).add_suffix("_sd")
    bounds = pd.DataFrame([fit.bound_sd for fit in fitted], index, p.NAMES, float)
    positions = means.iloc[:, [p.X, p.Y, p.ABOVE_GLASS if dataset.has_lens else p.Z]]
    height_nm = means.z_nm * (-1 if dataset.side == "below" and not dataset.has_lens else 1)
    if mirror := particle.plan.microscope.lens.mirror:
        for i in particle.placing[1:]:
            sds.iloc[:, i] = np.hypot(sds.iloc[:, i], mirror.chance**0.5 * mirror.shift[i])
    means["z_nm"] = means.z_nm.abs()
    parts = [
        pd.DataFrame(head, frames),
        *(table.iloc[:, i] for i in REPORTED for table in (means, sds)),
        pd.DataFrame(findings.columns, particle.frame_numbers, dtype=float),
        height_nm.rename("height_nm"),
        *(table.iloc[:, i] for i in particle.placing[1:] for table in (means, sds)),
    ]
    if dataset.experiment.diffuses:  # as trackpy names them
        parts.append(
            positions.loc[particle.frame_numbers].set_axis(list("xyz"), axis=1) / dataset.pixel
        )
    parts += [
        pd.DataFrame(
            [fit.diagnostics for fit in fitted], index, DIAGNOSTICS, None if fitted else float
        ),
        bounds.iloc[:, list(BOUNDED)].add_suffix("_bound"),
        pd.DataFrame([astuple(fit.window) for fit in fitted], index, CROP, "Int64"),
    ]
    return pd.concat(parts, axis=1)


def principal(particle: Particle, mean: Array) -> Array:
    """With the phase within ±π, and a fitted azimuth from 0 to 360°."""
    mean = p.updated(mean, [p.PHASE], p.wrapped(mean[p.PHASE]))
    if p.PHI not in particle.plan.settings.fixed:
        mean[p.PHI] %= 360
    return mean


def summary_table(estimates: Mapping[int, Estimates]) -> pd.DataFrame:
    rows = [
        [particle, quantity, *_summarised(value)]
        for particle, quantities in estimates.items()
        for quantity, value in quantities.items()
    ]
    return pd.DataFrame(rows, columns=["particle", "quantity", "mean", "sd", "lo95", "hi95"])


def _summarised(value: Array | float) -> list[float]:
    if not np.ndim(value):
        return [float(value), np.nan, np.nan, np.nan]
    sd = np.std(value - np.min(value))  # exactly zero for what is fixed
    return [float(np.mean(value)), float(sd), *np.percentile(value, [2.5, 97.5])]
