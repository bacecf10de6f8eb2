"""A track's fits, revised with its one phase imposed and the effects of blur taken out.

Each frame was fitted as a sharp pattern with a phase of its own. `blur` says how motion spoils such
a fit, `focus` how the phase drifts, and `fringes` what follows for z once the phase is known.
"""

from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np
from scipy.optimize import brentq

from iscat_bayes.common.arrays import Array, robust_sd
from iscat_bayes.experiments.track.blur import Blur, blur_of
from iscat_bayes.experiments.track.focus import phase_drift, stretches_of
from iscat_bayes.experiments.track.fringes import (
    PHASE_FRAMES,
    PLACE,
    STRETCH_SAMPLE,
    Blurred,
    Cases,
    along_track,
    for_diffusion,
)
from iscat_bayes.fitting.fits import Fits
from iscat_bayes.following.paths import MovingPath
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Findings, Particle

DEPTH_RATIO = 1.6  # blur is computed at depths this far apart
DRIFT_PASSES = 3  # drift within a stretch smears its phase, until a first estimate is taken out
FADED_FRAMES = 3  # so many missing in a row have faded; a longer gap has some other cause
STRONG_FADE = 0.3  # blur that leaves less of the rings draws a warning
# Errors that frames share: those of their fits, and then these two.
PHASE_SOURCE, FADE_SOURCE = -2, -1


def sharpen(particle: Particle) -> tuple[Findings, Array, Array]:
    """The findings with the `revised` particle, and positions and their sds for the diffusion fit.

    The positions are by (axis, version, frame), and their z is counted from the mean focal plane.
    """
    fits, step_nm = particle.ok, _step_nm(particle)
    blurs, levels = _blurs(particle, step_nm)
    fades = blurs.fade[levels]
    amplitude = float(fits.mean[:, p.AMPLITUDE].sum() / fades.sum())
    track = Blurred(fits, blurs, levels, amplitude)
    fits, drift_rad = _steadied(particle, track)
    phase, phase_sd, alone = replace(track, fits=fits).impose_phase(_known_phase(particle))
    seen_step_nm = step_nm * np.sqrt(1 - particle.dataset.duty / 3)
    fringe_nm = particle.plan.microscope.optics.fringe_nm(particle.typical)
    together, drawn = along_track(alone, particle.ticks, seen_step_nm, fringe_nm, particle.rng)
    walked_nm, variance = for_diffusion(alone, drawn, particle.ticks, seen_step_nm, fringe_nm)

    phase_root = _phase_root(particle, phase_sd)
    fits = _with_phase(fits, together, phase, phase_root, particle.rng)
    _add_side_doubt(fits, particle)
    _unfade(fits, fades, blurs.fade_sd[levels], amplitude, particle.rng)
    sharp_drift_nm = drift_rad * fringe_nm / (2 * np.pi)
    drift_nm = _add_drift(fits, particle, drift_rad, sharp_drift_nm)
    positions_nm = walked_nm + np.outer(sharp_drift_nm, [0, 0, 1])

    fade, span_nm = float(fades.mean()), float(np.ptp(drift_nm))
    phase_rad = phase + particle.shared(phase_root)
    findings = Findings(
        {"phase_rad": phase_rad, "blur_fade": fade, "range_focal_plane_nm": span_nm},
        {"fringe_probability": together.share_within(fringe_nm / 2), "focal_drift_nm": drift_nm},
        warnings=list(_warnings(fade, span_nm)),
        revised=replace(particle, ok=fits),
    )
    return findings, np.moveaxis(positions_nm, -1, 0), np.sqrt(variance).T


def _warnings(fade: float, drift_span_nm: float) -> Iterator[str]:
    if fade < STRONG_FADE:
        yield (
            f"Motion blur fades the rings to {fade:.0%}, which leaves z and the amplitude in "
            "doubt. Shorten the exposure."
        )
    if drift_span_nm:
        yield (
            f"The focal plane drifts over {drift_span_nm:.0f} nm, and was followed. `z_nm` is the "
            "distance from where it is in each frame; D_z is free of the drift."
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


def _blurs(particle: Particle, step_nm: float) -> tuple[Blur, Array]:
    """For a few depths, and which of them each good frame is nearest to."""
    missing = np.diff(particle.frame_numbers) - 1
    faded = missing[missing <= FADED_FRAMES].sum()
    travel_nm = step_nm * particle.dataset.duty**0.5
    depths_nm = np.maximum(np.abs(particle.values(p.Z)[0]), 1 / particle.plan.microscope.k)
    levels = np.round(np.log(depths_nm) / np.log(DEPTH_RATIO))
    distinct, nearest = np.unique(levels, return_inverse=True)
    blurs = []
    for level in distinct:
        vector = p.updated(particle.typical, [p.Z], DEPTH_RATIO**level)
        blur = blur_of(particle.plan.microscope, vector, travel_nm)
        blurs.append(astuple(blur.without_faintest(faded / (faded + len(levels)))))
    return Blur(*map(np.array, zip(*blurs, strict=True))), nearest


def _steadied(particle: Particle, track: Blurred) -> tuple[Fits, Array]:
    """The fits with the drift of the focus taken out of their phases, and that drift."""
    fits, stretches = particle.ok, stretches_of(len(particle.ok))
    if not stretches or _known_phase(particle) is not None:
        return fits, np.zeros(len(fits))
    # The frames of a stretch share the error of its background.
    changes, averaged = particle.plan.correction.changes, min(len(stretches[0]), STRETCH_SAMPLE)
    n_backgrounds = len(changes.frames) if changes else 1
    redundancy = particle.plan.sharing.redundancy(averaged * n_backgrounds)
    steady, drift, sd = fits, np.zeros(len(fits)), np.zeros(len(fits))
    for _ in range(DRIFT_PASSES):
        phases, sds = replace(track, fits=steady).phases_of(stretches)
        phases += [drift[rows].mean() for rows in stretches]
        z_nm = fits.mean[:, p.Z]
        drift, sd = phase_drift(stretches, phases, sds * redundancy**0.5, particle.ticks, z_nm)
        if not drift.any():
            return fits, drift
        steady = replace(fits, lobe_means=fits.lobe_means.copy())
        steady.lobe_means[..., p.PHASE] -= drift[:, None]
    covariances = fits.lobe_covariances.copy()
    covariances[..., p.PHASE, p.PHASE] += sd[:, None] ** 2
    return replace(steady, lobe_covariances=covariances), drift


def _known_phase(particle: Particle) -> float | None:
    """The user's, or that of the one pattern which all frames show."""
    microscope = particle.plan.microscope
    if microscope.lens.pattern is not None:
        return float(microscope.parameters[p.PHASE])
    return particle.plan.settings.fixed.get(p.PHASE)


def _phase_root(particle: Particle, phase_sd: float) -> Array:
    """The phase inherits the error that frames share, and passes its own on to each of them."""
    plan, root = particle.plan, np.zeros(particle.ok.shared.shape[-1] + 2)
    if _known_phase(particle) is not None:
        root[: plan.n_sources] = plan.microscope_error[p.PHASE]
        return root
    roots = particle.ok.shared[:, p.PHASE]
    root[:PHASE_SOURCE] = np.average(roots, 0, particle.values(p.PHASE)[1] ** -2)
    root[PHASE_SOURCE] = phase_sd * np.sqrt(plan.sharing.redundancy(min(len(roots), PHASE_FRAMES)))
    return root


def _with_phase(
    fits: Fits, cases: Cases, phase: float, phase_root: Array, rng: np.random.Generator
) -> Fits:
    """A copy, with the positions of the cases."""
    mean, draws, variance = fits.mean.copy(), fits.draws.copy(), fits.variance.copy()
    mean[:, PLACE], variance[:, PLACE] = cases.mean, cases.variance
    draws[..., PLACE] = cases.draw(draws.shape[1], rng)
    mean[:, p.PHASE], draws[..., p.PHASE], variance[:, p.PHASE] = phase, phase, 0

    shared = np.pad(fits.shared, [(0, 0), (0, 0), (0, 2)])
    gains = np.vecmat(cases.weights, cases.gains)
    shared[:, PLACE] -= gains[..., None] * (shared[:, [p.PHASE]] - phase_root)
    shared[:, p.PHASE] = phase_root
    row = fits.bound[:, [p.PHASE]]
    bound = fits.bound - row.mT * row / row[..., [p.PHASE]]
    return replace(fits, mean=mean, variance=variance, draws=draws, shared=shared, bound=bound)


def _add_drift(fits: Fits, particle: Particle, drift_rad: Array, sharp_nm: Array) -> Array:
    """Put the drift into an objective's focus, or else back into the phase. Returns that of the
    paraxial plane, from which z counts: steep rays make the sharpest plane move by less."""
    optics, changes = particle.plan.microscope.optics, {p.PHASE: drift_rad}
    drift_nm = sharp_nm
    if particle.dataset.has_lens:
        here = particle.typical
        further = p.updated(here, [p.FOCUS], here[p.FOCUS] + 1)
        lag = optics.sharpest_nm(further) - optics.sharpest_nm(here)
        travel_nm = sharp_nm / (optics.z_per_travel + lag)
        drift_nm = travel_nm * optics.z_per_travel
        changes = {p.FOCUS: travel_nm, p.Z: sharp_nm - drift_nm}
    for index, change in changes.items():
        fits.mean[:, index] += change
        fits.draws[..., index] += change[:, None]
    return drift_nm


def _add_side_doubt(fits: Fits, particle: Particle) -> None:
    """Widen each by the chance that it lies on the other side of the focus."""
    if isinstance(path := particle.path, MovingPath):
        doubts_nm = np.interp(path.when(fits.frame), path.when(path.frames), path.side_doubts_nm)
        _widen(fits, p.Z, doubts_nm, particle.rng)


def _unfade(
    fits: Fits, fades: Array, fade_sds: Array, amplitude: float, rng: np.random.Generator
) -> None:
    """Make each amplitude what it would be without blur; `amplitude` is the whole track's."""
    _widen(fits, p.AMPLITUDE, amplitude * fade_sds, rng)
    fits.mean[:, p.AMPLITUDE] /= fades
    fits.variance[:, p.AMPLITUDE] /= fades**2
    fits.draws[..., p.AMPLITUDE] /= fades[:, None]
    fits.shared[:, p.AMPLITUDE] /= fades[:, None]
    fits.bound[:, -1] /= fades[:, None]  # the amplitude's row, and its column
    fits.bound[..., -1] /= fades[:, None]
    # The fade goes about as exp(-D), and D is known only as well as the track is long.
    fits.shared[:, p.AMPLITUDE, FADE_SOURCE] = amplitude * np.log(fades) / np.sqrt(len(fits))


def _widen(fits: Fits, index: int, sds: Array, rng: np.random.Generator) -> None:
    fits.variance[:, index] += sds**2
    fits.draws[..., index] += sds[:, None] * rng.standard_normal(fits.draws.shape[:2])
