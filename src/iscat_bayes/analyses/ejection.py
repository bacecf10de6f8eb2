"""A phage that ejects its DNA: whether it does, when, and how fast."""

from dataclasses import replace

import numpy as np
import xarray as xr

from iscat_bayes.analyses.kinetics import best_ramp, sample_kinetics
from iscat_bayes.analyses.particle import SUMMARY_DRAWS, Findings, Particle
from iscat_bayes.arrays import Array, spread_over
from iscat_bayes.config.model import BackgroundMovie
from iscat_bayes.errors import known
from iscat_bayes.optics import parameters as p

EVENT_SIGMAS = 5.5  # noise alone, searched over all times and durations, does not reach it
SMALLEST_FALL = 0.1  # of the amplitude: slow changes of focus or illumination can fake less
FEWEST_FRAMES = 6
SPOT_RADII_PX = (0.75, 1.2, 1.6, 2.0, 2.5, 3.0, 4.0)
NO_EVENT = {"event_detected": 0.0, "half_time_s": np.nan, "duration_s": np.nan}


def analyse_ejection(particle: Particle) -> tuple[Particle, Findings]:
    if len(particle.ok) < FEWEST_FRAMES or p.AMPLITUDE in particle.plan.settings.fixed:
        warning = "Too few frames have a fitted amplitude to look for an ejection."
        return particle, Findings(dict(NO_EVENT), warnings=[warning])
    time_s, (amplitude, sds) = particle.time_s, particle.values(p.AMPLITUDE)
    sds = np.full_like(sds, np.sqrt(np.mean(sds**2))) if particle.plan.settings.paper else sds
    ramp = best_ramp(time_s, amplitude, sds)
    if (
        ramp.sigmas < -EVENT_SIGMAS
        and particle.dataset.background == "median"
        and not particle.plan.settings.paper
    ):
        # Against the movie's own median the sign is arbitrary; an ejection is a fall.
        return analyse_ejection(_negated(particle))
    constants = particle.constants((*p.POSITION, p.AMPLITUDE))
    overall = np.asarray(constants.pop("amplitude"))
    if ramp.sigmas < EVENT_SIGMAS or ramp.full - ramp.empty < SMALLEST_FALL * abs(ramp.full):
        warning = "No ejection: the amplitude does not fall."
        if ramp.sigmas < -EVENT_SIGMAS:
            warning += " It rises, as it would if the background were taken before the ejection."
        return particle, Findings(
            {**NO_EVENT, "amplitude": overall, **constants}, warnings=[warning]
        )

    exposure_s = (particle.dataset.exposure_ms or 0) / 1e3
    kinetics = sample_kinetics(time_s, amplitude, sds, ramp, exposure_s, particle.rng)
    full, empty = kinetics.full, kinetics.empty
    # With the phage in the background, the paper takes the amplitude to be the DNA's alone.
    external = (
        isinstance(particle.dataset.background, BackgroundMovie)
        or particle.dataset.background == "none"
    )
    floor = 0 * empty if particle.plan.settings.paper and not external else empty
    fraction = (amplitude - floor.mean()) / (full - floor).mean()
    level_variance = fraction**2 * full.var() + (1 - fraction) ** 2 * floor.var()
    own_sd = particle.values(p.AMPLITUDE)[1]
    columns = {
        "dna_fraction": fraction,
        "dna_fraction_sd": np.sqrt(own_sd**2 + level_variance) / (full - floor).mean(),
    }

    grid_s = np.linspace(time_s[0], time_s[-1], 400)
    curves = empty[:, None] + (full - empty)[:, None] * kinetics.remaining(grid_s)
    levels = [2.5, 16.5, 50, 83.5, 97.5]
    coords = {"percentile": levels, "curve_time_s": grid_s}
    fractions = (curves - floor[:, None]) / (full - floor)[:, None]
    gain, spot = _against_central_spot(particle, np.interp(time_s, grid_s, curves.mean(axis=0)))

    if not particle.plan.settings.paper:
        # The mean image's error covers the full level; the empty one has the background's.
        reference = particle.path.parameters[:, p.AMPLITUDE]
        size = np.abs(reference).max()
        shift = size / particle.path.snr * particle.rng.standard_normal(SUMMARY_DRAWS)
        scaling = 1 + (overall - overall.mean()) / size
        full, empty = full * scaling, empty * scaling + shift
    estimates = {
        "event_detected": 1.0,
        "half_time_s": kinetics.time_s(0.5),
        "duration_s": kinetics.time_s(0.9) - kinetics.time_s(0.1),
        "amplitude_full": full,
        "amplitude_empty": empty,
        "gain_over_central_spot": gain,
        **constants,
    }
    warnings = []
    if kinetics.r_hat > 1.1:
        warnings.append(f"The kinetics fit did not converge (R-hat {kinetics.r_hat:.2f}).")
    margin_s = 0.03 * np.ptp(time_s)
    early, late = (np.median(kinetics.time_s(share)) for share in (0.05, 0.95))
    if early < time_s[0] + margin_s or late > time_s[-1] - margin_s:
        warnings.append("The ejection runs into an end of the movie; only the part seen is timed.")
    return particle, Findings(
        estimates,
        columns,
        {
            "amplitude_fit": xr.DataArray(np.percentile(curves, levels, axis=0), coords),
            "dna_fraction_fit": xr.DataArray(np.percentile(fractions, levels, axis=0), coords),
            "central_spot_amplitude": spot,
        },
        warnings,
    )


def _negated(particle: Particle) -> Particle:
    """The same patterns, as the opposite amplitude half a turn further on."""
    sign = p.updated(np.ones(len(p.NAMES)), [p.AMPLITUDE], -1)
    turn = p.updated(np.zeros(len(p.NAMES)), [p.PHASE], np.pi)
    fits = [
        replace(
            f,
            mean=f.mean * sign + turn,
            draws=f.draws * sign + turn,
            shared=sign[:, None] * known(f.shared),
        )
        if f.draws is not None
        else f
        for f in particle.fits
    ]
    return replace(particle, fits=fits)


def _against_central_spot(particle: Particle, curve: Array) -> tuple[float, xr.DataArray]:
    """How much less noisy the fit is than the best sum over a central disc, and that sum."""
    microscope = particle.plan.microscope
    chosen = spread_over(range(len(particle.ok)), 500)
    fits = [particle.ok[i] for i in chosen]
    vector = microscope.seen_through(particle.path.parameters[0])
    column, row = vector[:2] / microscope.optics.pixel_nm
    window = microscope.region.around(row, column, 11)
    x, y = window.axes_nm(1)
    discs = np.array([np.hypot(x - column, y[:, None] - row) <= r for r in SPOT_RADII_PX])
    images = np.array(
        [window.cut(im).copy() for im in particle.frames.stream([f.frame for f in fits])]
    )
    sums = np.tensordot(np.nan_to_num(images), discs, ((1, 2), (1, 2)))

    # Each sum is scaled to follow the fitted curve, so that both are judged by their scatter.
    design = np.column_stack([np.ones(len(fits)), curve[chosen]])
    (shift, slope), *_ = np.linalg.lstsq(design, sums)
    scaled = (sums - shift) / np.where(slope != 0, slope, np.nan)
    noise = np.std(scaled - curve[chosen, None], axis=0)
    ours = np.std(particle.values(p.AMPLITUDE)[0][chosen] - curve[chosen])
    best = xr.DataArray(scaled[:, np.nanargmin(noise)], {"spot_time_s": particle.time_s[chosen]})
    return float(np.nanmin(noise) / ours), best
