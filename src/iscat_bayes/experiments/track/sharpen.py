"""A track's fits, revised with its one phase imposed and the effects of blur taken out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from iscat_bayes.common.arrays import Array, robust_sd
from iscat_bayes.experiments.track.blur import Blur, blur_of
from iscat_bayes.experiments.track.fringes import PLACE, Cases, along_track, impose_phase
from iscat_bayes.fitting.fits import FrameFit
from iscat_bayes.following.paths import MovingPath
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Particle

DEPTH_RATIO = 1.6  # blur is computed at depths this far apart
FADED_FRAMES = 3  # so many missing in a row have faded; a longer gap has some other cause
# Errors that frames share: those of their fits, and then these two.
PHASE_SOURCE, FADE_SOURCE = -2, -1


@dataclass(frozen=True)
class Sharpened:
    particle: Particle
    phase_rad: Array  # draws
    fringe_probability: Array
    fade: float
    # By axis, each frame's position without the help of its neighbours, for the diffusion fit.
    positions_nm: Array
    sds_nm: Array


def sharpen(particle: Particle) -> Sharpened:
    fits, step_nm = particle.ok, _step_nm(particle)
    blurs = _blurs(particle, step_nm)
    amplitude = float(np.sum(particle.values(p.AMPLITUDE)[0]) / np.sum([b.fade for b in blurs]))
    phase, phase_sd, alone = impose_phase(fits, blurs, amplitude, _known_phase(particle))
    seen_step_nm = step_nm * np.sqrt(1 - particle.dataset.duty / 3)
    together = along_track(alone, particle.ticks, seen_step_nm)

    phase_root, revised = _phase_root(particle, phase_sd), {}
    for fit, cases, blur in zip(fits, together, blurs, strict=True):
        fit = _with_side_doubt(_with_phase(fit, cases, phase, phase_root, particle.rng), particle)
        revised[fit.frame] = _unfaded(fit, blur, amplitude, len(fits), particle.rng)
    half_fringe_nm = particle.plan.microscope.optics.fringe_nm(particle.typical) / 2
    return Sharpened(
        replace(particle, fits=[revised.get(fit.frame, fit) for fit in particle.fits]),
        phase + particle.shared(phase_root),
        np.array([cases.share_within(half_fringe_nm) for cases in together]),
        float(np.mean([blur.fade for blur in blurs])),
        np.transpose([cases.mean for cases in alone]),
        np.sqrt([np.diag(cases.covariance) for cases in alone]).T,
    )


def _step_nm(particle: Particle) -> float:
    """The rms travel per axis in one frame interval, from x and y alone."""
    duty = particle.dataset.duty
    gaps = np.diff(particle.ticks) - duty / 3
    (x, x_sd), (y, y_sd) = particle.values(p.X), particle.values(p.Y)
    steps = np.concatenate([np.diff(x), np.diff(y)]) / np.sqrt(np.tile(gaps, 2))
    measured = np.mean(steps[np.abs(steps) <= 5 * robust_sd(steps) + 1e-9] ** 2)
    errors = np.mean(x_sd**2 + y_sd**2)

    def excess(step_nm: float) -> float:
        # Blur also jitters the positions from which the step is measured.
        blur = blur_of(particle.plan.microscope, particle.typical, step_nm * duty**0.5)
        return step_nm**2 + (errors + 2 * blur.lateral_variance) * np.mean(1 / gaps) - measured

    return brentq(excess, 0, 1.01 * np.sqrt(measured), rtol=0.01) if excess(0) < 0 else 0.0


def _blurs(particle: Particle, step_nm: float) -> list[Blur]:
    """For each good frame."""
    missing = np.diff(particle.frame_numbers) - 1
    faded = missing[missing <= FADED_FRAMES].sum()
    travel_nm = step_nm * particle.dataset.duty**0.5
    nearest_nm = 1 / particle.plan.microscope.k
    levels = np.round(
        np.log(np.maximum(np.abs(particle.values(p.Z)[0]), nearest_nm)) / np.log(DEPTH_RATIO)
    )
    blurs = {}
    for level in np.unique(levels):
        vector = p.updated(particle.typical, [p.Z], DEPTH_RATIO**level)
        blur = blur_of(particle.plan.microscope, vector, travel_nm)
        blurs[level] = blur.without_faintest(faded / (faded + len(levels)))
    return [blurs[level] for level in levels]


def _known_phase(particle: Particle) -> float | None:
    """The user's, or that of the one pattern which all frames show."""
    microscope = particle.plan.microscope
    if microscope.lens.pattern is not None:
        return float(microscope.parameters[p.PHASE])
    return particle.plan.settings.fixed.get(p.PHASE)


def _phase_root(particle: Particle, phase_sd: float) -> Array:
    """The phase inherits the error that frames share, and passes its own on to each of them."""
    plan, root = particle.plan, np.zeros(particle.ok[0].shared.shape[1] + 2)
    if _known_phase(particle) is not None:
        root[: plan.n_sources] = plan.microscope_error[p.PHASE]
        return root
    roots = [fit.shared[p.PHASE] for fit in particle.ok]
    root[:PHASE_SOURCE] = np.average(roots, 0, particle.values(p.PHASE)[1] ** -2)
    root[PHASE_SOURCE] = phase_sd * np.sqrt(plan.sharing.redundancy(len(roots)))
    return root


def _with_side_doubt(fit: FrameFit, particle: Particle) -> FrameFit:
    """Widened by the chance that it lies on the other side of the focus."""
    path = particle.path
    if not isinstance(path, MovingPath) or not (
        doubt_nm := path.at(fit.frame, path.side_doubts_nm)
    ):
        return fit
    covariance, draws = fit.covariance.copy(), fit.draws.copy()
    covariance[p.Z, p.Z] += doubt_nm**2
    draws[:, p.Z] += doubt_nm * particle.rng.standard_normal(len(draws))
    return replace(fit, covariance=covariance, draws=draws)


def _with_phase(
    fit: FrameFit, cases: Cases, phase: float, phase_root: Array, rng: np.random.Generator
) -> FrameFit:
    mean, draws, covariance = fit.mean.copy(), fit.draws.copy(), np.diag(np.diag(fit.covariance))
    mean[PLACE], covariance[PLACE, PLACE] = cases.mean, cases.covariance
    draws[:, PLACE] = cases.draw(len(draws), rng)
    mean[p.PHASE], draws[:, p.PHASE], covariance[p.PHASE, p.PHASE] = phase, phase, 0

    shared = np.pad(fit.shared, [(0, 0), (0, 2)])
    shared[PLACE] -= np.outer(cases.weights @ cases.gains, shared[p.PHASE] - phase_root)
    shared[p.PHASE] = phase_root
    row = fit.bound[p.PHASE]
    bound = fit.bound - np.outer(row, row) / row[p.PHASE]
    return replace(fit, mean=mean, covariance=covariance, draws=draws, shared=shared, bound=bound)


def _unfaded(
    fit: FrameFit, blur: Blur, amplitude: float, n_frames: int, rng: np.random.Generator
) -> FrameFit:
    """With its amplitude as it would be without blur; `amplitude` is the whole track's."""
    gain = p.updated(np.ones(len(p.NAMES)), [p.AMPLITUDE], 1 / blur.fade)
    fading = p.updated(np.zeros(len(p.NAMES)), [p.AMPLITUDE], amplitude * blur.fade_sd)
    draws = fit.draws + np.outer(rng.standard_normal(len(fit.draws)), fading)
    shared = gain[:, None] * fit.shared
    # The fade goes about as exp(-D), and D is known only as well as the track is long.
    shared[p.AMPLITUDE, FADE_SOURCE] = amplitude * np.log(blur.fade) / np.sqrt(n_frames)
    return replace(
        fit,
        mean=gain * fit.mean,
        covariance=np.outer(gain, gain) * (fit.covariance + np.diag(fading**2)),
        draws=(gain * draws).astype(np.float32),
        shared=shared,
        bound=np.outer(gain, gain) * fit.bound,
    )
