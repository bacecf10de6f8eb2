"""A track's one phase, and with it each frame's fringe order.

Each frame is sampled with its phase free, which gives z to some tens of nanometres. The true phase
is the same in all frames; imposing it gives z to a few, but only up to a whole number of fringes.
Blur adds its own error, so a frame becomes a mixture over fringes and kinds of blur, and the steps
of the whole track weigh them.
"""

from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.common.algebra import square_root
from iscat_bayes.common.arrays import Array, softmax, spread_over
from iscat_bayes.core.microscope import AMPLITUDE_SPREAD
from iscat_bayes.experiments.track.blur import Blur
from iscat_bayes.fitting.fits import BLOCK_ROWS, Fits
from iscat_bayes.optics import parameters as p

PLACE, WAVE = slice(0, p.PHASE), slice(p.PHASE, p.THETA)
# Two fringes to either side: beyond a faint frame's error in z.
ORDERS = 2 * np.pi * np.arange(-2, 3)
# Real optics may bend the rings, so that their curvature misleads about z by one of these, which
# is believed only if it gains so much log evidence.
CURVATURE_ERRORS_NM, CURVATURE_COST = (0, 20, 40, 80, 160), 3
PHASE_FRAMES = 500  # they give the phase to about 0.02 rad, which is under a nanometre of z
STRETCH_SAMPLE = 125  # the same for a stretch of it, to twice that
ABSTAIN = 9  # a frame whose best case is this much below a good one has no say in the phase
# Of a fringe, rms: 90 % of the steps then end nearer to the right one. Counting the fringes of
# longer ones makes a faint track's D_z over 10 % too high, where it is below D_xy.
SHORT_STEP = 0.3
COUNTINGS = 16  # draws of a track's fringes; one with a chance of a fifth is rarely missed
JUMP_SHARE, JUMP_WIDTH = 0.003, 3  # steps in z may be larger than lateral ones


@dataclass(frozen=True)
class Cases:
    """Each frame's position given the phase: a Gaussian for each fringe, by (frame, case)."""

    weights: Array
    means: Array
    covariances: Array
    gains: Array  # how each mean follows the phase, in nm/rad

    @property
    def mean(self) -> Array:
        return np.vecmat(self.weights, self.means)

    @property
    def variance(self) -> Array:
        offsets = self.means - self.mean[:, None]
        return np.vecmat(self.weights, np.linalg.diagonal(self.covariances) + offsets**2)

    def share_within(self, distance_nm: float) -> Array:
        """Of the mean's depth."""
        near = np.abs(self.means[..., p.Z] - self.mean[:, [p.Z]]) < distance_nm
        return np.vecdot(self.weights, near)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """(frame, draw, axis)"""
        chances = rng.random((len(self.weights), n, 1))
        chosen = np.sum(chances > self.weights.cumsum(axis=1)[:, None, :-1], axis=2)
        draws = rng.standard_normal((*chosen.shape, 3), np.float32)
        for case in np.unique(chosen):
            rows = np.flatnonzero((chosen == case).any(axis=1))
            roots = square_root(self.covariances[rows, case])
            moved = self.means[rows, case, None] + draws[rows] @ roots.mT
            draws[rows] = np.where(chosen[rows, :, None] == case, moved, draws[rows])
        return draws


@dataclass(frozen=True)
class Mixtures:
    """By frame, lobe and blur: Gaussians of x, y, z, phase and the amplitude's surprise."""

    log_shares: Array
    means: Array
    covariances: Array

    def log_evidence(self, phase: float) -> float:
        floor = -0.5 * np.log(self.covariances[:, -1, -1, p.AMPLITUDE, p.AMPLITUDE]) - ABSTAIN
        each = np.exp(np.maximum(self._log_weights(phase), -100)).sum(axis=(1, 2, 3))
        return float(np.log(each + np.exp(floor)).sum())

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

    def given(self, phase: float) -> Cases:
        """Each frame's position, without the help of its neighbours. The kinds of blur of one
        fringe differ by far less than a step, so they are merged into one Gaussian."""
        cross = self.covariances[..., PLACE, WAVE]
        gains = cross @ np.linalg.inv(self.covariances[..., WAVE, WAVE])
        surprises = np.stack(np.broadcast_arrays(*self._surprises(phase)), axis=-1)
        means = self.means[..., None, PLACE] - surprises @ gains.mT
        covariances = self.covariances[..., PLACE, PLACE] - gains @ cross.mT

        log_weights = self._log_weights(phase)
        within = softmax(log_weights, axis=2)  # (frame, lobe, blur, order)
        mean = np.einsum("flbo,flboi->floi", within, means)
        offsets = means - mean[:, :, None]
        covariance = np.einsum("flbo,flbij->floij", within, covariances)
        covariance += np.einsum("flboi,flboj->floij", within[..., None] * offsets, offsets)
        weights = softmax(log_weights, axis=(1, 2, 3)).sum(axis=2)
        parts = weights, mean, covariance, np.einsum("flbo,flbi->floi", within, gains[..., 0])
        return Cases(*(part.reshape(len(part), -1, *part.shape[3:]) for part in parts))

    def _surprises(self, phase: float) -> tuple[Array, Array]:
        """By (frame, lobe, blur, order): how far phase and amplitude are from those expected."""
        turn = p.wrapped(self.means[..., p.PHASE, None] - phase) + ORDERS
        return turn, self.means[..., p.AMPLITUDE, None]

    def _log_weights(self, phase: float) -> Array:
        (a, b), (_, c) = np.moveaxis(self.covariances[..., WAVE, WAVE, None], (3, 4), (0, 1))
        turn, size = self._surprises(phase)
        determinant = a * c - b * b
        # The amplitude's part is the same for all orders, and the phase's is that given it.
        height = self.log_shares[..., None] - 0.5 * (size**2 / c + np.log(determinant))
        return height - 0.5 * c / determinant * (turn - b / c * size) ** 2


@dataclass(frozen=True)
class Blurred:
    """A track's fits, with the blur that each has suffered."""

    fits: Fits
    blurs: Blur
    levels: Array  # each frame's row of `blurs`
    amplitude: float  # the whole track's, without blur

    def mixtures(self, rows: Array, error_nm: float) -> Mixtures:
        """Of some frames, where the rings' curvature misleads about z by `error_nm`."""
        fits, blurs = self.fits[rows], self.blurs[self.levels[rows]]
        n_lobes = np.count_nonzero(self.fits.lobe_shares, axis=1).max()
        units = p.updated(np.ones(len(p.PARTICLE)), [p.AMPLITUDE], self.amplitude)
        lobes = fits.lobe_shares, fits.lobe_means, fits.lobe_covariances
        shares, means, own = (each[:, :n_lobes, None] for each in lobes)
        ridge = own[..., p.Z, :] / own[..., p.Z, p.Z, None]
        own = own + error_nm**2 * ridge[..., :, None] * ridge[..., None, :]
        own[..., -1, -1] += (AMPLITUDE_SPREAD * self.amplitude * blurs.fade[:, None, None]) ** 2
        return Mixtures(
            np.log(shares * blurs.shares[:, None] + 1e-30),
            means - units * blurs.means[:, None],
            own + np.outer(units, units) * blurs.covariances[:, None],
        )

    def impose_phase(self, known_phase: float | None) -> tuple[float, float, Cases]:
        """The track's phase and its sd, and each frame's position given that phase."""
        n_frames = len(self.fits)
        options, sample = [], np.array(spread_over(range(n_frames), PHASE_FRAMES))
        for error_nm in CURVATURE_ERRORS_NM:
            few = self.mixtures(sample, error_nm)
            phase, sd = few.best_phase() if known_phase is None else (known_phase, 0.0)
            cost = CURVATURE_COST if error_nm else 0
            options.append((few.log_evidence(phase) - cost, phase, sd, error_nm))
        _, phase, sd, error_nm = max(options)
        blocks = np.array_split(np.arange(n_frames), n_frames // BLOCK_ROWS + 1)
        parts = [vars(self.mixtures(rows, error_nm).given(phase)).values() for rows in blocks]
        return phase, sd, Cases(*map(np.concatenate, zip(*parts, strict=True)))

    def phases_of(self, stretches: list[Array]) -> Array:
        """The phase of each stretch of the track by itself, and their sds."""
        samples = [rows[spread_over(range(len(rows)), STRETCH_SAMPLE)] for rows in stretches]
        return np.transpose([self.mixtures(rows, 0).best_phase() for rows in samples])


def along_track(
    alone: Cases, ticks: Array, step_nm: float, fringe_nm: float, rng: np.random.Generator
) -> tuple[Cases, Array]:
    """With each frame's weights given all frames, by the forward-backward algorithm; and draws of
    every frame's case from their joint posterior, by (draw, frame).

    Where steps are short, its neighbours may overrule a frame that is sure of another fringe: a
    frame is taken to be misled as often as a step jumps.
    """
    z_nm, variances = alone.means[..., p.Z], alone.covariances[..., -1, -1]
    weights = alone.weights + (JUMP_SHARE if step_nm < SHORT_STEP * fringe_nm else 0)

    def moves(i: int) -> Array:
        travel = step_nm**2 * (ticks[i + 1] - ticks[i]) + 1
        variance = travel + variances[i, :, None] + variances[i + 1]
        squares = (z_nm[i, :, None] - z_nm[i + 1]) ** 2 / variance
        jumps = JUMP_SHARE / (1 + squares / JUMP_WIDTH**2)
        return (np.exp(-squares / 2) + jumps) / np.sqrt(variance)

    forward, backward = weights.copy(), np.ones_like(weights)
    for i in range(len(weights) - 1):
        forward[i + 1] *= forward[i] @ moves(i)
        forward[i + 1] /= forward[i + 1].sum()
    lots, drawn = rng.random((len(weights), COUNTINGS)), np.empty((len(weights), COUNTINGS), int)
    drawn[-1] = _picked(forward[-1, :, None], lots[-1])
    for i in reversed(range(len(weights) - 1)):
        move = moves(i)
        backward[i] = move @ (weights[i + 1] * backward[i + 1])
        backward[i] /= backward[i].sum()
        drawn[i] = _picked(forward[i, :, None] * move[:, drawn[i + 1]], lots[i])
    joint = forward * backward
    together = replace(alone, weights=joint / joint.sum(axis=1, keepdims=True))
    return together, drawn.T


def _picked(weights: Array, lots: Array) -> Array:
    """A row for each column of weights, by a uniform random number."""
    below = weights.cumsum(axis=0)
    return (below > lots * below[-1]).argmax(axis=0)


def for_diffusion(
    alone: Cases, drawn: Array, ticks: Array, step_nm: float, fringe_nm: float
) -> tuple[Array, Array]:
    """Equally likely versions of the positions that D is fitted to, by (version, frame, axis), and
    their variances. `step_nm` is the lateral step.

    Where steps are long, the track chooses fringes by the very step size that is to be measured, so
    each frame must stand alone, with its doubt. Where they are short, the fringes can simply be
    counted, and a few frames that are sure of a wrong one would multiply D. Each draw of them is
    then a version, since a mean over fringes would be smoother than the track.
    """
    frames = np.arange(len(ticks))
    positions_nm = alone.means[frames, drawn]
    axial_nm = np.sqrt(np.mean(np.diff(positions_nm[..., p.Z]) ** 2 / np.diff(ticks)))
    if max(step_nm, axial_nm) >= SHORT_STEP * fringe_nm:
        return alone.mean[None], alone.variance
    return positions_nm, np.linalg.diagonal(alone.covariances)[frames, drawn].mean(axis=0)
