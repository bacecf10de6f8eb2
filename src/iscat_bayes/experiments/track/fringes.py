"""A track's one phase, and with it each frame's fringe order.

Each frame is sampled with its phase free, which gives z to some tens of nanometres. The true phase
is the same in all frames; imposing it gives z to a few, but only up to a whole number of fringes.
Blur adds its own error, so a frame becomes a mixture over fringes and kinds of blur, and the steps
of the whole track weigh them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.track.blur import Blur
from iscat_bayes.fitting.fits import FrameFit
from iscat_bayes.following.ties import AMPLITUDE_SPREAD
from iscat_bayes.inference.modes import square_root
from iscat_bayes.optics import parameters as p

PLACE, WAVE = slice(0, p.PHASE), slice(p.PHASE, p.THETA)
ORDERS = 2 * np.pi * np.arange(-2, 3)
# Real optics may bend the rings, so that their curvature misleads about z by one of these, which
# is believed only if it gains so much log evidence.
CURVATURE_ERRORS_NM, CURVATURE_COST = (0, 20, 40, 80, 160), 3
ABSTAIN = 9  # a frame whose best case is this much below a good one has no say in the phase
JUMP_SHARE, JUMP_WIDTH = 0.003, 3  # steps in z may be larger than lateral ones


@dataclass(frozen=True)
class Cases:
    """One frame's position given the phase: a Gaussian for each fringe and kind of blur."""

    weights: Array
    means: Array
    covariances: Array
    gains: Array  # how each mean follows the phase, in nm/rad

    @property
    def mean(self) -> Array:
        return self.weights @ self.means

    @property
    def covariance(self) -> Array:
        offsets = self.means - self.mean
        return np.tensordot(self.weights, self.covariances, 1) + self.weights * offsets.T @ offsets

    def share_within(self, distance_nm: float) -> float:
        """Of the mean's depth."""
        return float(self.weights @ (np.abs(self.means - self.mean)[:, p.Z] < distance_nm))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.weights), n, p=self.weights)
        draws = rng.standard_normal((n, 3))
        for case in np.unique(chosen):
            here = chosen == case
            draws[here] = self.means[case] + draws[here] @ square_root(self.covariances[case]).T
        return draws


@dataclass(frozen=True)
class Mixtures:
    """By frame, and lobe and blur: Gaussians of x, y, z, phase and the amplitude's surprise."""

    log_shares: Array
    means: Array
    covariances: Array

    def log_evidence(self, phase: float) -> float:
        each = logsumexp(self._log_weights(phase), axis=(1, 2))
        floor = -0.5 * np.log(self.covariances[:, -1, p.AMPLITUDE, p.AMPLITUDE]) - ABSTAIN
        return float(np.logaddexp(each, floor).sum())

    def best_phase(self) -> tuple[float, float]:
        """Mean and sd, on a grid that closes in on the peak until it resolves it."""
        centre, reach = 0.0, np.pi
        for _ in range(10):
            grid = centre + reach * np.linspace(-1, 1, 16, endpoint=False)
            weights = softmax([self.log_evidence(phase) for phase in grid])
            peak = grid[weights.argmax()]
            centre = peak + weights @ p.wrapped(grid - peak)
            sd = float(np.sqrt(weights @ p.wrapped(grid - centre) ** 2))
            if sd > reach / 12:
                break
            reach /= 4
        return float(p.wrapped(centre)), sd

    def given(self, phase: float) -> list[Cases]:
        """Each frame's position, without the help of its neighbours."""
        cross = self.covariances[..., PLACE, WAVE]
        gains = cross @ np.linalg.inv(self.covariances[..., WAVE, WAVE])
        means = self.means[:, :, None, PLACE] - self._surprises(phase) @ gains.mT
        covariances = self.covariances[..., PLACE, PLACE] - gains @ cross.mT
        n_frames = len(means)
        parts = (
            softmax(self._log_weights(phase).reshape(n_frames, -1), axis=1),
            means.reshape(n_frames, -1, 3),
            np.repeat(covariances, len(ORDERS), axis=1),
            np.repeat(gains[..., 0], len(ORDERS), axis=1),
        )
        return [Cases(*frame) for frame in zip(*parts, strict=True)]

    def _surprises(self, phase: float) -> Array:
        """(frame, blur, order, 2): how far phase and amplitude are from what each case expects."""
        turn = p.wrapped(self.means[..., p.PHASE, None] - phase) + ORDERS
        return np.stack(np.broadcast_arrays(turn, self.means[..., p.AMPLITUDE, None]), axis=-1)

    def _log_weights(self, phase: float) -> Array:
        (a, b), (_, c) = np.moveaxis(self.covariances[..., WAVE, WAVE, None], (2, 3), (0, 1))
        turn, size = np.moveaxis(self._surprises(phase), -1, 0)
        determinant = a * c - b * b
        distance2 = (c * turn**2 - 2 * b * turn * size + a * size**2) / determinant
        return self.log_shares[..., None] - 0.5 * (distance2 + np.log(determinant))


def impose_phase(
    fits: list[FrameFit], blurs: list[Blur], amplitude: float, known_phase: float | None
) -> tuple[float, float, list[Cases]]:
    """The track's phase and its sd, and each frame's position given that phase."""
    options = []
    for error_nm in CURVATURE_ERRORS_NM:
        mixtures = _mixtures(fits, blurs, amplitude, error_nm)
        phase, sd = mixtures.best_phase() if known_phase is None else (known_phase, 0.0)
        evidence = mixtures.log_evidence(phase) - CURVATURE_COST * bool(error_nm)
        options.append((evidence, phase, sd, mixtures))
    _, phase, sd, mixtures = max(options, key=lambda option: option[0])
    return phase, sd, mixtures.given(phase)


def along_track(alone: list[Cases], ticks: Array, step_nm: float) -> list[Cases]:
    """With each frame's weights given all frames, by the forward-backward algorithm."""
    weights = np.array([cases.weights for cases in alone])
    z_nm = np.array([cases.means[:, p.Z] for cases in alone])
    variances = np.array([cases.covariances[:, p.Z, p.Z] for cases in alone])

    def moves(i: int) -> Array:
        travel = step_nm**2 * (ticks[i + 1] - ticks[i]) + 1
        variance = travel + variances[i, :, None] + variances[i + 1]
        squares = (z_nm[i, :, None] - z_nm[i + 1]) ** 2 / variance
        jumps = JUMP_SHARE / (1 + squares / JUMP_WIDTH**2)
        return (np.exp(-squares / 2) + jumps) / np.sqrt(variance)

    forward, backward = weights.copy(), np.ones_like(weights)
    for i in range(len(alone) - 1):
        forward[i + 1] *= forward[i] @ moves(i)
        forward[i + 1] /= forward[i + 1].sum()
    for i in reversed(range(len(alone) - 1)):
        backward[i] = moves(i) @ (weights[i + 1] * backward[i + 1])
        backward[i] /= backward[i].sum()
    both = zip(alone, forward * backward, strict=True)
    return [replace(cases, weights=joint / joint.sum()) for cases, joint in both]


def _mixtures(
    fits: list[FrameFit], blurs: list[Blur], amplitude: float, error_nm: float
) -> Mixtures:
    units = p.updated(np.ones(len(p.PARTICLE)), [p.AMPLITUDE], amplitude)
    # Every frame gets as many lobes as any has, the extra ones with no share.
    count = max(len(fit.lobes) for fit in fits)
    lobes = [(*fit.lobes, *[replace(fit.lobes[0], share=1e-30)] * count)[:count] for fit in fits]
    shares, means, own = (
        np.array([[getattr(lobe, name) for lobe in each] for each in lobes])
        for name in ("share", "mean", "covariance")
    )
    ridge = own[..., p.Z, :] / own[..., p.Z, p.Z, None]
    own += error_nm**2 * ridge[..., :, None] * ridge[..., None, :]
    own[..., p.AMPLITUDE, p.AMPLITUDE] += (AMPLITUDE_SPREAD * amplitude * blurs[0].fade) ** 2
    parts = (
        np.log(shares[..., None] * np.array([blur.shares for blur in blurs])[:, None]),
        means[:, :, None] - units * np.array([blur.means for blur in blurs])[:, None],
        own[:, :, None]
        + np.outer(units, units) * np.array([b.covariances for b in blurs])[:, None],
    )
    return Mixtures(*(part.reshape(len(fits), -1, *part.shape[3:]) for part in parts))
