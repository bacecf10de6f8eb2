"""The draws that are stored, as groups for ArviZ."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from iscat_bayes.fitting.fits import stored_draws
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import SUMMARY_DRAWS, Estimates, Particle
from iscat_bayes.summary.tables import REPORTED, principal


def frame_draws(particle: Particle) -> Estimates:
    """By name, (draw, frame), with the error that frames share; NaN where nothing was fitted."""
    n_draws, reported = stored_draws(particle.plan), [*REPORTED, *particle.placing[1:]]
    frames, n_pooled = particle.statuses.index, particle.plan.root.shape[1]
    draws = np.full((n_draws, len(frames), len(reported)), np.nan, np.float32)
    for fits in (*particle.ok.blocks(), *particle.doubtful.blocks()):
        shared, pooled = (
            particle.xi[:n_draws, : root.shape[-1]] @ root.mT
            for root in (fits.shared, fits.shared[..., :n_pooled])
        )
        turned = (principal(particle, fits.mean) - fits.mean)[:, None, : p.N_REPORTED]
        total = p.stepped(fits.draws.astype(float), pooled) + shared - pooled + turned
        draws[:, frames.searchsorted(fits.frame)] = total[..., reported].swapaxes(0, 1)
    return {p.NAMES[i]: draws[..., j] for j, i in enumerate(reported)}


def summary_group(estimates: Mapping[int, Estimates]) -> xr.Dataset:
    names = dict.fromkeys(n for each in estimates.values() for n, v in each.items() if np.ndim(v))
    variables = {}
    for name in names:
        columns = [np.broadcast_to(e.get(name, np.nan), SUMMARY_DRAWS) for e in estimates.values()]
        variables[name] = (("chain", "draw", "particle"), np.array(columns).T[None])
    coords = {"chain": [0], "draw": np.arange(SUMMARY_DRAWS), "particle": list(estimates)}
    return xr.Dataset(variables, coords)


def posterior_group(draws: Sequence[Estimates], summary: xr.Dataset) -> xr.Dataset:
    """Draws for each row of the table, and as many of each quantity that is not also per frame."""
    joined = {name: np.hstack([own[name] for own in draws]) for name in draws[0]}
    (n_draws, n_rows), names = joined["x_nm"].shape, list(joined)
    posterior = xr.Dataset(
        {name: (("chain", "draw", "row"), values[None]) for name, values in joined.items()},
        {"chain": [0], "draw": np.arange(n_draws), "row": np.arange(n_rows)},
    )
    thinned = summary.drop_vars(names, errors="ignore").isel(draw=slice(n_draws))
    return posterior.merge(thinned, join="exact", compat="equals")
