"""From a dataset's fits to its results."""

from collections.abc import Iterable

import pandas as pd
import xarray as xr

from iscat_bayes.config.clock import clock_of
from iscat_bayes.config.recording import recording_warnings
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fits import Outcome
from iscat_bayes.following.plan import Plan
from iscat_bayes.movies import Movie
from iscat_bayes.results.stored import Results
from iscat_bayes.summary import doubts, draws, lens, pictures, quality, tables, unexplained
from iscat_bayes.summary.particle import particles_of
from iscat_bayes.summary.sizes import size_estimates


def analyse(plan: Plan, movie: Movie, fits: Iterable[Outcome]) -> Results:
    frames = Frames(movie, plan.correction)
    clock = clock_of(plan.settings.dataset, movie)
    particles = [each.completed() for each in particles_of(plan, frames, clock, fits)]
    groups = pictures.pictures(particles)
    warnings = [*recording_warnings(plan.settings.dataset, movie), *clock.warnings]
    warnings += [*doubts.dataset_warnings(plan, movie.n_frames), *lens.warnings(plan, particles)]
    if plan.settings.method.subtracts_neighbours:
        warnings += unexplained.warnings(plan, frames)
    signs = lens.unsigned if plan.settings.dataset.has_lens else dict
    estimates, rows, row_draws = {}, [], []
    for i in range(len(particles)):
        findings = plan.settings.experiment.own("analysis", "analyse")(particles[i])
        particle = particles[i] = findings.revised or particles[i]  # which frees a long track's
        estimates[particle.number] = lens.with_mirror(
            signs(findings.estimates) | quality.estimates(particle), plan
        )
        rows.append(tables.frame_table(particle, findings))
        row_draws.append(signs(draws.frame_draws(particle)))
        if findings.curves:
            groups[f"curves_{particle.number}"] = xr.Dataset(findings.curves)
        if particle.found:
            prefix = f"Particle {particle.number}: " if len(particles) > 1 else ""
            found = [*findings.warnings, *doubts.particle_warnings(particle)]
            warnings += [prefix + warning for warning in found]

    sizes, size_warnings = size_estimates(plan.settings, estimates)
    estimates = {number: own | sizes.get(number, {}) for number, own in estimates.items()}
    if plan.settings.dataset.has_lens:
        for number, relative in lens.relative_amplitudes(estimates).items():
            estimates[number] |= relative
    groups["summary"] = draws.summary_group(estimates)
    groups["posterior"] = draws.posterior_group(row_draws, groups["summary"])
    return Results(
        plan.settings.dataset,
        pd.concat(rows, ignore_index=True),
        tables.summary_table(estimates),
        xr.DataTree.from_dict(groups),
        (*warnings, *doubts.focus_warnings(plan), *size_warnings),
    )
