"""Fits and findings as the tables and draws that are stored."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from iscat_bayes.analyses.particle import SUMMARY_DRAWS, Estimates, Findings, Particle
from iscat_bayes.arrays import Array
from iscat_bayes.errors import known
from iscat_bayes.measurement.fit import FrameFit
from iscat_bayes.optics import parameters as p

REPORTED = (*p.PARTICLE, p.THETA, p.PHI, p.NOISE)
BOUNDED = (*p.POSITION, p.AMPLITUDE)
DIAGNOSTICS = ("sampler", "ess", "pareto_k", "r_hat", "divergences", "snr", "misfit")
CROP = ("top", "bottom", "left", "right")
UNIFORM_AZIMUTH_SD = 360 / np.sqrt(12)


def frame_table(particle: Particle, findings: Findings) -> pd.DataFrame:
    fits, dataset = particle.fits, particle.dataset
    frames = np.array([fit.frame for fit in fits])
    means, sds = np.array([fit.mean for fit in fits]), np.array([total_sd(fit) for fit in fits])
    means[:, p.PHASE] = p.wrapped(means[:, p.PHASE])
    if p.PHI not in particle.plan.settings.fixed:
        means[:, p.PHI] %= 360
    table = {
        "particle": particle.number,
        "frame": frames,
        "time_s": frames * (dataset.frame_interval_ms or np.nan) / 1e3,
        "status": [fit.status for fit in fits],
    }
    for i in REPORTED:
        table |= {p.NAMES[i]: means[:, i], f"{p.NAMES[i]}_sd": sds[:, i]}

    ok = np.array([fit.status == "ok" for fit in fits])
    always = ("dna_fraction", "dna_fraction_sd") if dataset.analysis == "ejection" else ()
    for name, values in (dict.fromkeys(always, np.nan) | findings.columns).items():
        column = np.full(len(fits), np.nan)
        column[ok] = values
        table[name] = column
    table["height_nm"] = means[:, p.Z] * (1 if dataset.side == "above" else -1)
    if dataset.analysis == "track":
        pixels = np.where(
            ok[:, None], means[:, :3] / particle.plan.microscope.optics.pixel_nm, np.nan
        )
        table |= dict(zip("xyz", pixels.T, strict=True))  # as trackpy names them
    for name in DIAGNOSTICS:
        table[name] = [fit.diagnostics.get(name, np.nan) for fit in fits]
    bounds = np.array([bound_sd(fit) for fit in fits])
    table |= {f"{p.NAMES[i]}_bound": bounds[:, i] for i in BOUNDED}
    for edge in CROP:
        table[f"crop_{edge}"] = pd.array([getattr(f.window, edge, None) for f in fits], "Int64")
    return pd.DataFrame(table)


def total_sd(fit: FrameFit) -> Array:
    if fit.covariance is None:
        return fit.mean
    sd = np.sqrt(np.diag(fit.covariance) + np.sum(known(fit.shared) ** 2, axis=1))
    return p.updated(sd, [p.PHI], min(sd[p.PHI], UNIFORM_AZIMUTH_SD))


def bound_sd(fit: FrameFit) -> Array:
    """The Cramér-Rao bound of this frame's data, with what the movie shares at its own error."""
    if fit.bound is None:
        return fit.mean
    return np.sqrt(np.maximum(np.diag(fit.bound), 0) + np.sum(known(fit.shared) ** 2, axis=1))


def frame_draws(particle: Particle, n_draws: int) -> Array:
    """(draw, fit, reported parameter); NaN for a frame that was not fitted."""
    draws = np.full((n_draws, len(particle.fits), len(REPORTED)), np.nan, np.float32)
    for i, fit in enumerate(particle.fits):
        if fit.draws is not None:
            error = particle.xi[:n_draws, : known(fit.shared).shape[1]] @ known(fit.shared).T
            total = p.stepped(fit.draws.astype(float), error)
            total[:, p.PHASE] += p.wrapped(fit.mean[p.PHASE]) - fit.mean[p.PHASE]
            if p.PHI not in particle.plan.settings.fixed:
                total[:, p.PHI] += fit.mean[p.PHI] % 360 - fit.mean[p.PHI]
            draws[:, i] = total[:, REPORTED]
    return draws


def summary_table(estimates: Mapping[int, Estimates]) -> pd.DataFrame:
    rows = []
    for particle, quantities in estimates.items():
        for quantity, value in quantities.items():
            if np.ndim(value):
                numbers = [
                    np.mean(value),
                    np.std(value - np.min(value)),
                    *np.percentile(value, [2.5, 97.5]),
                ]
            else:
                numbers = [value, np.nan, np.nan, np.nan]
            rows.append([particle, quantity, *numbers])
    return pd.DataFrame(rows, columns=["particle", "quantity", "mean", "sd", "lo95", "hi95"])


def summary_draws(estimates: Mapping[int, Estimates]) -> xr.Dataset:
    names = dict.fromkeys(n for each in estimates.values() for n, v in each.items() if np.ndim(v))
    variables = {}
    for name in names:
        columns = [
            np.broadcast_to(each.get(name, np.nan), SUMMARY_DRAWS) for each in estimates.values()
        ]
        variables[name] = (("chain", "draw", "particle"), np.array(columns).T[None])
    coords = {"chain": [0], "draw": np.arange(SUMMARY_DRAWS), "particle": list(estimates)}
    return xr.Dataset(variables, coords)
