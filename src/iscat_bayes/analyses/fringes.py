"""A track's one phase, and with it each frame's fringe order.

Each frame is sampled with its phase free, which gives z to some tens of nanometres. The true phase
is the same in all frames; imposing it gives z to a few, but only up to a whole number of fringes.
Blur adds its own error, so a frame becomes a mixture over fringes and kinds of blur, and the steps
of the whole track weigh them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from iscat_bayes.analyses.blur import Blur, blur_of
from iscat_bayes.analyses.particle import Particle
from iscat_bayes.arrays import Array, robust_sd
from iscat_bayes.errors import known
from iscat_bayes.inference.modes import square_root
from iscat_bayes.measurement.fit import FrameFit
from iscat_bayes.optics import parameters as p

ORDERS = 2 * np.pi * np.arange(-2, 3)
AMPLITUDE_SPREAD = 0.1  # a real particle's amplitude varies this much with depth and place
# Real optics may bend the rings, so that their curvature misleads about z by one of these.
CURVATURE_ERRORS_NM = (0, 20, 40, 80, 160)
DEPTH_RATIO = 1.6  # blur is computed at depths this far apart


@dataclass(frozen=True)
class Resolved:
    particle: Particle  # with its fits revised
    phase_rad: Array  # draws
    fringe_probability: Array
    # Each frame's position without the help of its neighbours, for the diffusion fit.
    position_nm: Array
    position_sd_nm: Array
    fade: float


@dataclass(frozen=True)
class Mixtures:
    """Per frame and kind of blur, a Gaussian over x, y, z, phase and the amplitude's surprise."""

    log_shares: Array
    means: Array
    covariances: Array

    def surprises(self, phase: float) -> Array:
        """(frame, blur, order, 2): how far phase and amplitude are from what each case expects."""
        turn = p.wrapped(self.means[..., 3] - phase)[..., None] + ORDERS
        return np.stack([turn, np.broadcast_to(self.means[..., 4, None], turn.shape)], axis=-1)

    def log_weights(self, phase: float) -> Array:
        (a, b), (_, c) = np.moveaxis(self.covariances[..., 3:, 3:, None], (2, 3), (0, 1))
        turn, size = np.moveaxis(self.surprises(phase), -1, 0)
        determinant = a * c - b * b
        distance2 = (c * turn**2 - 2 * b * turn * size + a * size**2) / determinant
        return self.log_shares[..., None] - 0.5 * (distance2 + np.log(determinant))

    def log_evidence(self, phase: float) -> float:
        # The floor lets a frame that fits no case abstain.
        each = logsumexp(self.log_weights(phase), axis=(1, 2))
        return float(np.logaddexp(each, -0.5 * np.log(self.covariances[:, -1, 4, 4]) - 9).sum())


def resolve_fringes(particle: Particle) -> Resolved:
    fits, settings = particle.ok, particle.plan.settings
    step_nm, blurs = _motion(particle)
    amplitude = float(np.sum(particle.values(p.AMPLITUDE)[0]) / np.sum([b.fade for b in blurs]))

    given = settings.fixed.get(p.PHASE)
    options = []
    for error_nm in CURVATURE_ERRORS_NM:
        mixtures = _mixtures(fits, blurs, amplitude, error_nm)
        phase, phase_sd = _best_phase(mixtures) if given is None else (given, 0.0)
        options.append(
            (mixtures.log_evidence(phase) - 3 * bool(error_nm), phase, phase_sd, mixtures)
        )
    _, phase, phase_sd, mixtures = max(options, key=lambda option: option[0])

    gains = mixtures.covariances[..., :3, 3:] @ np.linalg.inv(mixtures.covariances[..., 3:, 3:])
    means = mixtures.means[:, :, None, :3] - mixtures.surprises(phase) @ gains.swapaxes(-1, -2)
    spreads = mixtures.covariances[..., :3, :3] - gains @ mixtures.covariances[..., 3:, :3]
    means = means.reshape(len(fits), -1, 3)
    spreads, gains = (np.repeat(a, len(ORDERS), axis=1) for a in (spreads, gains[..., 0]))
    alone = softmax(mixtures.log_weights(phase).reshape(len(fits), -1), axis=1)
    weights = _along_track(
        alone, means[..., 2], spreads[..., 2, 2], particle.frame_numbers, step_nm
    )

    # The phase inherits the error that frames share, and passes its own on to each of them.
    phase_root = np.zeros(len(p.NAMES) + 2)  # the microscope's sources, the phase's and the fade's
    if given is None:
        roots = np.array([known(fit.shared)[p.PHASE] for fit in fits])
        phase_root[: roots.shape[1]] = np.average(roots, 0, particle.values(p.PHASE)[1] ** -2)
        phase_root[len(p.NAMES)] = phase_sd * np.sqrt(particle.plan.survey.redundancy(len(fits)))
    else:
        phase_root[: len(p.NAMES)] = particle.plan.root[p.PHASE]

    revised = {}
    for i, fit in enumerate(fits):
        cases = weights[i], means[i], spreads[i]
        gain = weights[i] @ gains[i]
        revised[fit.frame] = _revised(
            particle, fit, cases, gain, phase, phase_root, blurs[i], amplitude
        )
    z_nm = np.sum(weights * means[..., 2], axis=1, keepdims=True)
    near = np.abs(means[..., 2] - z_nm) < np.pi / particle.plan.microscope.k / 2
    moments = [_moments(*case) for case in zip(alone, means, spreads, strict=True)]
    return Resolved(
        replace(particle, fits=[revised.get(fit.frame, fit) for fit in particle.fits]),
        phase + particle.shared(phase_root),
        np.sum(weights * near, axis=1),
        np.array([mean for mean, _ in moments]),
        np.sqrt([np.diag(covariance) for _, covariance in moments]),
        float(np.mean([blur.fade for blur in blurs])),
    )


def _motion(particle: Particle) -> tuple[float, list[Blur]]:
    """The rms step between frames, from x and y alone, and the blur that it causes in each."""
    dataset, microscope = particle.dataset, particle.plan.microscope
    duty = known(dataset.exposure_ms) / known(dataset.frame_interval_ms)
    gaps = np.diff(particle.frame_numbers) - duty / 3
    (x, x_sd), (y, y_sd) = particle.values(p.X), particle.values(p.Y)
    steps = np.concatenate([np.diff(x), np.diff(y)]) / np.sqrt(np.tile(gaps, 2))
    steps = steps[np.abs(steps) <= 5 * robust_sd(steps) + 1e-9]
    typical = np.median([fit.mean for fit in particle.ok], axis=0)
    errors = np.mean(x_sd**2 + y_sd**2)

    def excess(step_nm: float) -> float:
        # Blur also jitters the positions from which the step is measured.
        jitter = blur_of(microscope, typical, step_nm * duty**0.5).lateral_variance
        return step_nm**2 + (errors + 2 * jitter) * np.mean(1 / gaps) - np.mean(steps**2)

    step_nm = 0.0
    if excess(0) < 0:
        step_nm = brentq(excess, 0, 1.01 * np.sqrt(np.mean(steps**2)), rtol=0.01)
    levels = np.round(np.log(particle.values(p.Z)[0]) / np.log(DEPTH_RATIO))
    blurs = {
        level: blur_of(
            microscope, p.updated(typical, [p.Z], DEPTH_RATIO**level), step_nm * duty**0.5
        )
        for level in np.unique(levels)
    }
    # A frame or two missing between others has faded; a longer gap has some other cause.
    missing = np.diff(particle.frame_numbers) - 1
    faded = missing[missing <= 3].sum()
    blurs = {level: b.without_faintest(faded / (faded + len(x))) for level, b in blurs.items()}
    return step_nm * float(np.sqrt(1 - duty / 3)), [blurs[level] for level in levels]


def _mixtures(
    fits: list[FrameFit], blurs: list[Blur], amplitude: float, error_nm: float
) -> Mixtures:
    units = np.array([1, 1, 1, 1, amplitude])
    own = np.array([known(fit.covariance)[:5, :5] for fit in fits])
    ridge = own[:, p.Z] / own[:, p.Z, p.Z, None]
    own += error_nm**2 * ridge[:, :, None] * ridge[:, None, :]
    own[:, 4, 4] += (AMPLITUDE_SPREAD * amplitude * blurs[0].fade) ** 2
    return Mixtures(
        np.log([blur.shares for blur in blurs]),
        np.array([fit.mean[:5] - units * b.means for fit, b in zip(fits, blurs, strict=True)]),
        own[:, None] + np.outer(units, units) * np.array([blur.covariances for blur in blurs]),
    )


def _best_phase(mixtures: Mixtures) -> tuple[float, float]:
    """Mean and sd, on a grid that closes in on the peak until it resolves it."""
    centre, reach = 0.0, np.pi
    for _ in range(10):
        grid = centre + reach * np.linspace(-1, 1, 16, endpoint=False)
        weights = softmax([mixtures.log_evidence(phase) for phase in grid])
        peak = grid[weights.argmax()]
        centre = peak + weights @ p.wrapped(grid - peak)
        sd = float(np.sqrt(weights @ p.wrapped(grid - centre) ** 2))
        if sd > reach / 12:
            break
        reach /= 4
    return float(p.wrapped(centre)), sd


def _along_track(
    alone: Array, z_nm: Array, variances: Array, frames: Array, step_nm: float
) -> Array:
    """Each frame's weights given all frames, by the forward-backward algorithm."""

    # Vertical steps may be smaller or larger than lateral ones; the wide part allows for jumps.
    def moves(i: int) -> Array:
        variance = (
            step_nm**2 * (frames[i + 1] - frames[i]) + variances[i, :, None] + variances[i + 1] + 1
        )
        squares = (z_nm[i, :, None] - z_nm[i + 1]) ** 2 / variance
        return (np.exp(-squares / 2) + 0.003 / (1 + squares / 9)) / np.sqrt(variance)

    forward, backward = alone.copy(), np.ones_like(alone)
    for i in range(len(alone) - 1):
        forward[i + 1] *= forward[i] @ moves(i)
        forward[i + 1] /= forward[i + 1].sum()
    for i in reversed(range(len(alone) - 1)):
        backward[i] = moves(i) @ (alone[i + 1] * backward[i + 1])
        backward[i] /= backward[i].sum()
    weights = forward * backward
    return weights / weights.sum(axis=1, keepdims=True)


def _moments(weights: Array, means: Array, spreads: Array) -> tuple[Array, Array]:
    mean = weights @ means
    return mean, np.tensordot(weights, spreads, 1) + (weights * (means - mean).T) @ (means - mean)


def _revised(
    particle: Particle,
    fit: FrameFit,
    cases: tuple[Array, Array, Array],
    gain: Array,
    phase: float,
    phase_root: Array,
    blur: Blur,
    amplitude: float,
) -> FrameFit:
    """The fit with the track's phase imposed, and its amplitude as it would be without blur."""
    weights, means, spreads = cases
    mean, draws = fit.mean.copy(), known(fit.draws).copy()
    covariance = np.diag(np.diag(known(fit.covariance)))
    mean[:3], covariance[:3, :3] = _moments(*cases)
    chosen = particle.rng.choice(len(weights), len(draws), p=weights)
    noise = particle.rng.standard_normal((len(draws), 4))
    for case in np.unique(chosen):
        here = chosen == case
        draws[here, :3] = means[case] + noise[here, :3] @ square_root(spreads[case]).T
    mean[p.PHASE], draws[:, p.PHASE], covariance[p.PHASE, p.PHASE] = phase, phase, 0

    fading_sd = amplitude * blur.fade_sd
    mean[p.AMPLITUDE] /= blur.fade
    draws[:, p.AMPLITUDE] = (draws[:, p.AMPLITUDE] + fading_sd * noise[:, 3]) / blur.fade
    covariance[4, 4] = (covariance[4, 4] + fading_sd**2) / blur.fade**2

    shared = np.pad(known(fit.shared), [(0, 0), (0, 2)])
    shared[:3] -= np.outer(gain, shared[p.PHASE] - phase_root)
    shared[p.PHASE] = phase_root
    shared[p.AMPLITUDE] /= blur.fade
    # The fade goes about as exp(-D), and D is known only as well as the track is long.
    shared[p.AMPLITUDE, -1] = amplitude * np.log(blur.fade) / np.sqrt(len(particle.ok))
    bound = known(fit.bound)
    bound = bound - np.outer(bound[p.PHASE], bound[p.PHASE]) / bound[p.PHASE, p.PHASE]
    bound[4, 4] /= blur.fade**2
    return replace(fit, mean=mean, covariance=covariance, draws=draws, shared=shared, bound=bound)
