"""Exchanging parts of two tracks that meet, where that makes both more consistent.

One step cannot tell which particle went where. Whole tracks can, since each particle keeps its
amplitude, phase and diffusion coefficient.
"""

from itertools import combinations, product

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.following.linking import GATE_CHI2, Track
from iscat_bayes.optics import parameters as p

FEWEST_FRAMES, ROUNDS = 5, 20  # a shorter track has no spread to compare; and a cap
LENGTHS = (1, 2, 3, np.inf)  # of the part to exchange: a few frames, or all from there on
# No spread is believed to be smaller, or one constant quantity would outweigh the others.
LEAST_STEP_NM2, LEAST_AMPLITUDE_SD, LEAST_PHASE_SD = 1, 0.03, 0.2
TICK, FRAME = -2, -1  # the columns of a track's table that follow its parameters


def untangle(tracks: list[Track], step_nm: Array, ticks: Array) -> list[Track]:
    short = [track for track in tracks if len(track) < FEWEST_FRAMES]
    tracks = [track for track in tracks if len(track) >= FEWEST_FRAMES]
    tables = [_table(track, ticks) for track in tracks]
    for _ in range(ROUNDS):
        changed = False
        for i, j in combinations(range(len(tracks)), 2):
            gain, start, stop = _best_exchange(tables[i], tables[j], step_nm, ticks)
            if gain > 1:
                a, b, changed = tracks[i], tracks[j], True
                tracks[i], tracks[j] = _spliced(a, b, start, stop), _spliced(b, a, start, stop)
                tables[i], tables[j] = _table(tracks[i], ticks), _table(tracks[j], ticks)
        if not changed:
            break
    return tracks + short


def _spliced(own: Track, other: Track, start: float, stop: float) -> Track:
    kept = {frame: spot for frame, spot in own.items() if not start <= frame < stop}
    taken = {frame: spot for frame, spot in other.items() if start <= frame < stop}
    return dict(sorted((kept | taken).items()))


def _table(track: Track, ticks: Array) -> Array:
    return np.array([[*s.parameters[list(p.PARTICLE)], ticks[f], f] for f, s in track.items()])


def _best_exchange(a: Array, b: Array, step_nm: Array, ticks: Array) -> tuple[float, float, float]:
    """The gain in consistency, and the start and stop of the frames to exchange."""
    frames = np.union1d(a[:, FRAME], b[:, FRAME])
    first, last = max(a[0, FRAME], b[0, FRAME]), min(a[-1, FRAME], b[-1, FRAME])
    frames = frames[(frames > first) & (frames <= last)]
    here, there = ([np.interp(frames, t[:, FRAME], t[:, i]) for i in p.POSITION] for t in (a, b))
    gates = GATE_CHI2 * (ticks[frames.astype(int)] - ticks[frames.astype(int) - 1])
    meetings = frames[np.sum((np.subtract(here, there).T / step_nm) ** 2, axis=1) < gates]
    options = [(0.0, 0.0, 0.0)]
    for start, length in product(meetings, LENGTHS):
        a_parts, b_parts = (
            np.split(t, np.searchsorted(t[:, FRAME], [start, start + length])) for t in (a, b)
        )
        a_parts[1], b_parts[1] = b_parts[1], a_parts[1]
        new = np.concatenate(a_parts), np.concatenate(b_parts)
        if min(map(len, new)) > 1:
            gain = sum(map(_consistency, new)) - _consistency(a) - _consistency(b)
            options.append((gain, start, start + length))
    return max(options)


def _consistency(table: Array) -> float:
    """The log-likelihood of a track, at its own step size and spreads of amplitude and phase."""
    gaps, n = np.diff(table[:, TICK]), len(table)
    steps = np.mean(np.diff(table[:, p.POSITION], axis=0) ** 2 / gaps[:, None]) + LEAST_STEP_NM2
    amplitude = np.var(np.log(np.abs(table[:, p.AMPLITUDE]))) + LEAST_AMPLITUDE_SD**2
    phase = 1 - np.abs(np.mean(np.exp(1j * table[:, p.PHASE]))) + LEAST_PHASE_SD**2 / 2
    motion = -1.5 * ((n - 1) * np.log(steps) + np.log(gaps).sum())
    return float(motion - n / 2 * np.log(amplitude * phase))
