"""From a dataset's fits to its results."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np
import pandas as pd
import xarray as xr

from iscat_bayes.analyses import doubts, pictures, quality, tables
from iscat_bayes.analyses.particle import Estimates, Findings, Particle
from iscat_bayes.analyses.sizes import size_estimates
from iscat_bayes.analyses.stationary import analyse_pixel, analyse_static, analyse_sweep
from iscat_bayes.correction.frames import Frames
from iscat_bayes.measurement.fit import FrameFit, stored_draws
from iscat_bayes.measurement.plan import Plan
from iscat_bayes.movies import Movie
from iscat_bayes.optics import parameters as p
from iscat_bayes.results import Results


def analyse(plan: Plan, movie: Movie, fits: Iterable[FrameFit]) -> Results:
    frames = Frames(movie, plan.correction)
    fits = sorted(fits, key=lambda fit: (fit.particle, fit.frame))
    particles = [
        Particle(plan, frames, number, list(own))
        for number, own in groupby(fits, lambda fit: fit.particle)
    ]
    groups = {"examples": pictures.examples(plan, frames, fits)}
    if particles[0].ok and plan.settings.dataset.analysis == "sweep":
        groups["sections"] = pictures.sections(plan, frames, particles[0].ok)
    elif particles[0].ok and particles[0].path.roots is not None:
        groups["mean_image"] = pictures.stuck_mean(plan, frames, particles[0].ok, fits)

    warnings = list(doubts.dataset_warnings(plan, movie.n_frames))
    estimates: dict[int, Estimates] = {}
    rows, draws, n_draws = [], [], stored_draws(plan)
    for particle, findings in map(_analysed, particles):
        estimates[particle.number] = findings.estimates | {"frames_ok": float(len(particle.ok))}
        if particle.ok:
            estimates[particle.number] |= quality.microscope_estimates(particle)
            estimates[particle.number] |= quality.precision(particle)
        if findings.curves:
            groups[f"curves_{particle.number}"] = xr.merge(
                [curve.rename(name) for name, curve in findings.curves.items()],
                join="exact",
                compat="equals",
            )
        if plan.paths:
            prefix = f"Particle {particle.number}: " if len(particles) > 1 else ""
            found = [*findings.warnings, *doubts.particle_warnings(particle)]
            warnings += [prefix + warning for warning in found]
        rows.append(tables.frame_table(particle, findings))
        draws.append(tables.frame_draws(particle, n_draws))

    sizes, size_warnings = size_estimates(plan, estimates)
    estimates = {number: own | sizes.get(number, {}) for number, own in estimates.items()}
    warnings += size_warnings

    table = pd.concat(rows, ignore_index=True)
    groups["summary"] = tables.summary_draws(estimates)
    groups["posterior"] = _posterior(table, np.concatenate(draws, axis=1), groups["summary"])
    return Results(
        plan.settings.dataset,
        table,
        tables.summary_table(estimates),
        xr.DataTree.from_dict(groups),
        tuple(warnings),
    )


def _analysed(particle: Particle) -> tuple[Particle, Findings]:
    # PyMC takes seconds to import, so only the analyses that use it do so.
    match particle.dataset.analysis:
        case "ejection":
            from iscat_bayes.analyses.ejection import analyse_ejection

            return analyse_ejection(particle)
        case _ if not particle.ok:
            return particle, Findings()
        case "track":
            from iscat_bayes.analyses.track import analyse_track

            return analyse_track(particle)
        case "pixel":
            return particle, analyse_pixel(particle)
        case "sweep":
            return particle, analyse_sweep(particle)
        case _:
            return particle, analyse_static(particle)


def _posterior(table: pd.DataFrame, draws: np.ndarray, summary: xr.Dataset) -> xr.Dataset:
    """Draws for each row of the table, and as many of each quantity that is not also per frame."""
    names = [p.NAMES[i] for i in tables.REPORTED]
    posterior = xr.Dataset(
        {name: (("chain", "draw", "row"), draws[None, ..., i]) for i, name in enumerate(names)},
        {
            "chain": [0],
            "draw": np.arange(len(draws)),
            "row": table.index.to_numpy(),
        },
    )
    thinned = summary.drop_vars(names, errors="ignore").isel(draw=slice(len(draws)))
    return posterior.merge(thinned, join="exact", compat="equals")
