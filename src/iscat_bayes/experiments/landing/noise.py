"""The noise of each mode at each rate of change, and the best way to see a step in it.

Shot noise averages away over many frames, but the glass's speckle wanders, so that distant frames
say little about the present. The usual compromise is a window of frames, set by hand. Here the
spectrum of the noise in time is measured for each fineness of mode, and the frames' differences
are divided by it: generalised least squares. For shot noise plus a random walk, that weighs the
frames to either side of a step exponentially, over a time that differs from mode to mode. Any
other spectrum, such as that of a vibration or a steady creep, gets the weights that suit it.

The sine transform along time is used because differences of white noise are exactly independent in
it, the two ends of a block included.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.landing.view import View

MODES_PER_RING, MOST_RINGS = 40, 20  # the slowest band of a ring is then known to 15 % or better
BAND_RATIO = 1.5  # of the rates at a band's two ends, over which a spectrum is nearly a power law
FAST_RAD = np.pi / 4  # per frame; above it, stripes are told from the wander
SURE = 4  # standard errors by which a mode must be noisier than its ring to be treated so


@dataclass(frozen=True)
class Noise:
    rates_rad: Array  # the centres of the bands, per frame
    power: Array  # of the frames themselves, not of their differences: (band, mode)


@dataclass(frozen=True)
class Weights:
    """The inverse of the noise's covariance, for a block of some length."""

    gains: Array  # (rate, mode)
    lagged: Array  # their cosine transform: (lag, mode)

    def __call__(self, changes: Array) -> Array:
        """Scores: a signature times these, at its time, is its amplitude times its information."""
        spectrum = fft.dst(changes, 1, axis=0, norm="ortho") * self.gains
        return fft.dst(spectrum, 1, axis=0, norm="ortho", overwrite_x=True)

    def lags(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Two differences are coupled by `lagged` at the first of these lags, less that at the
        second, which is their distance by way of the block's nearer end."""
        around = first + second + 2
        return np.abs(first - second), np.minimum(around, 2 * (len(self.gains) + 1) - around)

    def between(self, first: Array, second: Array) -> Array:
        """The coupling of blips at two fractional times: (pair, mode)."""
        (a, share_a), (b, share_b) = (split(t, len(self.gains)) for t in (first, second))
        shares = (share_a[:, :, None] * share_b[:, None, :]).ravel()
        lags = np.concatenate([lag.ravel() for lag in self.lags(a[:, :, None], b[:, None, :])])
        pairs = np.tile(np.arange(len(first)).repeat(4), 2)
        shape = len(first), len(self.lagged)
        return sparse.csr_array((np.r_[shares, -shares], (pairs, lags)), shape) @ self.lagged


def split(times: Array, length: int) -> tuple[Array, Array]:
    """A step during an exposure shows partly in that frame, and so in two differences. These are
    they, and their shares: each (..., 2)."""
    first = np.clip(np.floor(times), 0, length - 2).astype(int)
    late = (times - first).astype(np.float32)
    return np.stack([first, first + 1], -1), np.stack([1 - late, late], -1)


def weights_for(noise: Noise, length: int) -> Weights:
    rates = _rates(length)
    place = np.interp(np.log(rates), np.log(noise.rates_rad), np.arange(len(noise.rates_rad)))
    bands, shares = split(place, len(noise.rates_rad))
    logs = np.log(noise.power).astype(np.float32)
    power = np.exp(logs[bands[:, 0]] * shares[:, :1] + logs[bands[:, 1]] * shares[:, 1:])
    # Below the slowest band that was measured, the noise is taken to be a random walk.
    differenced = _differenced(np.maximum(rates, noise.rates_rad[0])).astype(np.float32)
    gains = 1 / (power * differenced[:, None])
    return Weights(gains, fft.dct(np.pad(gains, ((1, 1), (0, 0))), 1, axis=0) / (2 * length + 2))


def measure_noise(view: View, residuals: Sequence[Array]) -> Noise:
    """From blocks of differences, less the events that are known so far."""
    rates, power, counts = _banded(residuals)
    fineness, striped = np.hypot(*view.frequencies), view.frequencies == 0
    plain = np.flatnonzero(~striped.any(axis=0))
    plain = plain[np.argsort(fineness[plain], kind="stable")]
    rings = np.array_split(plain, np.clip(len(plain) // MODES_PER_RING, 1, MOST_RINGS))
    centres = [fineness[ring].mean() for ring in rings]

    fast = rates > FAST_RAD
    level = np.average(power[fast], axis=0, weights=counts[fast])
    usual = np.interp(fineness, centres, [np.median(level[ring]) for ring in rings])
    loud = level > usual * (1 + SURE * np.sqrt(2 / counts[fast].sum()))
    white_excess = np.where(loud, level - usual, 0)
    rings = [ring[~loud[ring]] for ring in rings]
    by_ring = np.log([power[:, ring].mean(axis=1) for ring in rings])
    model = np.exp([np.interp(fineness, centres, band) for band in by_ring.T]) + white_excess
    for line in striped & ~striped.all(axis=0):  # stripes may also wander
        excess = np.average(power[:, line] - model[:, line], 1, model[:, line] ** -2.0)
        error = np.sqrt(2 / counts / (model[:, line] ** -2.0).sum(axis=1))
        model[:, line] += np.where(excess > SURE * error, excess, 0)[:, None]
    return Noise(rates, model)


def _banded(residuals: Sequence[Array]) -> tuple[Array, Array, Array]:
    """Each band's rate, its power in each mode, and the number of values behind that."""
    shortest = min(map(len, residuals))
    edges = [0.5]
    while edges[-1] < shortest:  # at least two rates, as a steady creep shows in every other one
        edges.append(max(edges[-1] + 2, BAND_RATIO * edges[-1]))
    lower = np.array(edges[:-2]) * np.pi / (shortest + 1)
    lower[0] = 0
    power, factors, counts = 0.0, 0.0, 0.0
    for residual in residuals:
        rates = _rates(len(residual))
        member = np.searchsorted(lower, rates) - 1 == np.arange(len(lower))[:, None]
        squares = fft.dst(residual, 1, axis=0, norm="ortho") ** 2
        power += member.astype(np.float32) @ squares
        factors += member @ _differenced(rates)
        counts += member.sum(axis=1)
    # The rate at which a band's mean power holds, for white noise and for a random walk alike.
    differenced = np.asarray(factors / counts)
    per_frame = power / (counts * differenced)[:, None]
    return np.arccos(1 - differenced / 2), per_frame, np.asarray(counts)


def _rates(length: int) -> Array:
    return np.pi * np.arange(1, length + 1) / (length + 1)


def _differenced(rates_rad: Array) -> Array:
    """The factor by which taking differences multiplies the power."""
    return 2 - 2 * np.cos(rates_rad)
