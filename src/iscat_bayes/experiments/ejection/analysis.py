"""A phage that ejects its DNA: whether it does, when, and how fast.

The amplitude is proportional to the DNA that is left. The best of all ramps decides whether it
falls at all, and `kinetics` then samples a falling curve of any shape.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from iscat_bayes.common.arrays import Array
from iscat_bayes.config.model import BackgroundMovie
from iscat_bayes.experiments.ejection.central_spot import against_central_spot
from iscat_bayes.experiments.ejection.kinetics import Kinetics, best_ramp, sample_kinetics, stalls
from iscat_bayes.fitting.fits import Fits
from iscat_bayes.following.plan import Plan
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import SUMMARY_DRAWS, Estimates, Findings, Particle

EVENT_SIGMAS = 5.5  # noise alone, searched over all times and durations, does not reach it
SMALLEST_FALL = 0.1  # of the amplitude: slow changes of focus or illumination can fake less
FEWEST_FRAMES = 6  # a ramp has four parameters
MAX_R_HAT = 1.1  # Gelman and Rubin's limit
END_SHARE = 0.03  # of the movie: an ejection that comes this near to an end may go beyond it
CURVE_POINTS, PERCENTILES = 400, [2.5, 16.5, 50, 83.5, 97.5]
NO_EVENT: Estimates = {"event_detected": 0.0, "half_time_s": np.nan, "duration_s": np.nan}
NO_FRACTION = {"dna_fraction": np.array(np.nan), "dna_fraction_sd": np.array(np.nan)}


def analyse(particle: Particle) -> Findings:
    settings, dataset = particle.plan.settings, particle.dataset
    if len(particle.ok) < FEWEST_FRAMES or p.AMPLITUDE in settings.fixed:
        warning = f"An ejection was not looked for: that needs {FEWEST_FRAMES} fitted amplitudes."
        return Findings(dict.fromkeys(NO_EVENT, np.nan), NO_FRACTION, warnings=[warning])
    time_s, (amplitude, sds) = particle.time_s, particle.values(p.AMPLITUDE)
    if not settings.method.wide_priors:  # a positive amplitude narrows a faint frame's sd
        sds = np.full_like(sds, np.sqrt(np.mean(sds**2)))
    ramp = best_ramp(time_s, amplitude, sds)
    rises = ramp.sigmas < -EVENT_SIGMAS
    if rises and dataset.background == "median" and settings.method.wide_priors:
        # Against the movie's own median the sign is arbitrary; an ejection is a fall.
        negated = _negated(particle)
        return Findings(revised=negated) | analyse(negated)

    position = particle.constants((p.X, p.Y, *particle.placing))
    overall = particle.constants((p.AMPLITUDE,))
    if ramp.sigmas < EVENT_SIGMAS or ramp.full - ramp.empty < SMALLEST_FALL * abs(ramp.full):
        warning = "No ejection: the amplitude does not fall."
        if rises:
            warning += " It rises, as it would if the background were taken before the ejection."
        return Findings(NO_EVENT | overall | position, NO_FRACTION, warnings=[warning])

    exposure_s = (dataset.exposure_ms or 0) / 1e3
    kinetics = sample_kinetics(
        time_s, amplitude, sds, ramp, exposure_s, particle.rng, dataset.sampler
    )
    event: Estimates = {
        "event_detected": 1.0,
        "half_time_s": kinetics.time_s(0.5),
        "duration_s": kinetics.time_s(0.9) - kinetics.time_s(0.1),
    }
    event |= _levels(particle, kinetics, np.asarray(overall["amplitude"]))
    findings = Findings(event, warnings=list(_warnings(kinetics, time_s)))
    return findings | _time_course(particle, kinetics) | Findings(position)


def _levels(particle: Particle, kinetics: Kinetics, overall: Array) -> Estimates:
    """With the error that frames share, which draws of the `overall` amplitude hold."""
    full, empty = kinetics.full, kinetics.empty
    if particle.plan.settings.method.pools_frames:
        # The mean image's error covers the full level; the empty one has the background's.
        size = np.abs(particle.path.parameters[:, p.AMPLITUDE]).max()
        shift = size / particle.path.snr * particle.rng.standard_normal(SUMMARY_DRAWS)
        scaling = 1 + (overall - overall.mean()) / size
        full, empty = full * scaling, empty * scaling + shift
    return {"amplitude_full": full, "amplitude_empty": empty}


def _time_course(particle: Particle, kinetics: Kinetics) -> Findings:
    """The share of the DNA that is left, frame by frame and as the fitted curve."""
    full, empty, time_s = kinetics.full, kinetics.empty, particle.time_s
    # With the phage in the background, the paper takes the amplitude to be the DNA's alone.
    background = particle.dataset.background
    capsid_shows = isinstance(background, BackgroundMovie) or background == "none"
    floor = empty if capsid_shows or particle.plan.settings.method.wide_priors else 0 * empty

    (amplitude, sds), dna = particle.values(p.AMPLITUDE), full - floor
    fraction = (amplitude - floor.mean()) / dna.mean()
    variance = sds**2 + fraction**2 * full.var() + (1 - fraction) ** 2 * floor.var()
    columns = {"dna_fraction": fraction, "dna_fraction_sd": np.sqrt(variance) / dna.mean()}

    grid_s = np.linspace(time_s[0], time_s[-1], CURVE_POINTS)
    fitted = empty[:, None] + (full - empty)[:, None] * kinetics.remaining(grid_s)
    draws = {"amplitude_fit": fitted, "dna_fraction_fit": (fitted - floor[:, None]) / dna[:, None]}
    coords = {"percentile": PERCENTILES, "curve_time_s": grid_s}
    curves = {n: xr.DataArray(np.percentile(d, PERCENTILES, 0), coords) for n, d in draws.items()}
    spot = against_central_spot(particle, np.interp(time_s, grid_s, fitted.mean(axis=0)))
    return Findings(columns=columns, curves=curves) | spot


def _warnings(kinetics: Kinetics, time_s: Array) -> Iterator[str]:
    if kinetics.r_hat > MAX_R_HAT:
        yield f"The kinetics fit did not converge (R-hat {kinetics.r_hat:.2f})."
    margin_s = END_SHARE * np.ptp(time_s)
    early, late = (np.median(kinetics.time_s(share)) for share in (0.05, 0.95))
    if early < time_s[0] + margin_s or late > time_s[-1] - margin_s:
        yield "The ejection runs into an end of the movie; only the part seen is timed."
    if any(time_s[i] < late and early < time_s[i + 1] for i in stalls(time_s)):
        yield "No frame shows part of the ejection, so its times rest on assuming a steady flow."


def _negated(particle: Particle) -> Particle:
    """The same patterns, as the opposite amplitude half a turn further on."""
    sign = p.updated(np.ones(len(p.NAMES)), [p.AMPLITUDE], -1)
    turn = p.updated(np.zeros(len(p.NAMES)), [p.PHASE], np.pi)

    def negated(fits: Fits) -> Fits:
        n = p.N_REPORTED
        mean, draws = fits.mean * sign + turn, fits.draws * sign[:n] + turn[:n]
        return replace(fits, mean=mean, draws=draws, shared=sign[:n, None] * fits.shared)

    return replace(particle, ok=negated(particle.ok), doubtful=negated(particle.doubtful))


def median_warnings(plan: Plan, n_frames: int) -> Iterator[str]:
    yield (
        "The median background holds part of the phage. The times stand, but z is biased and only "
        "the difference of the two levels counts. Give `background` frames from after the ejection."
    )
