"""Spots in separate frames, joined into the tracks of particles.

A diffusing particle's step is Gaussian, so joining two spots costs its squared length over its
variance, plus the same for their amplitudes. Frame by frame, the Hungarian algorithm finds the
assignment of least total cost (Crocker and Grier, J. Colloid Interface Sci. 179, 298, 1996).
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.spots import Spot
from iscat_bayes.optics import parameters as p

Track = dict[int, Spot]  # by frame, in order

GATE_CHI2 = 40  # of four features: a true step fails once in 20 million, rarely in any track
MEMORY_FRAMES = 12  # over a longer gap, another particle is as likely as the same one
# A track that was just seen outbids a lost one, and one with a history a possible false alarm.
GAP_CHI2, YOUNG_CHI2 = 4, 6
FEWEST_STEPS = 8  # which give their size to 30 %, and which false alarms do not make in a row


def step_nm(spots: Mapping[int, Sequence[Spot]], ticks: Array) -> Array:
    """The rms step per tick in x, y and z, from each strongest spot to the nearest in the next."""
    frames = [frame for frame, found in spots.items() if found]
    steps = []
    for before, after in pairwise(frames):
        fits = [each for spot in spots[after] for each in spot.options]
        moves = np.array([fit.parameters[:3] - spots[before][0].parameters[:3] for fit in fits])
        shortest = moves[np.sum(moves**2, axis=1).argmin()]
        steps.append(shortest / np.sqrt(ticks[after] - ticks[before]))
    if not steps:
        return np.full(3, 100.0)
    lateral, axial = (1.4826 * np.median(np.abs(np.array(steps)[:, i])) for i in ([0, 1], 2))
    return np.maximum([lateral, lateral, max(axial, lateral)], 15)


def quickest_step_nm(spots: Mapping[int, Sequence[Spot]], trial_nm: Array, ticks: Array) -> Array:
    """That of the quickest particle, from a trial linking with a generous step; zero if none.

    Linked with a slower one's step, its long steps would be refused and its D come out too low.
    """
    steady = [
        track
        for track in link(spots, trial_nm, ticks)
        if np.count_nonzero(np.diff(list(track)) == 1) >= max(FEWEST_STEPS, len(track) / 2)
    ]
    return np.max([np.zeros(3), *(own_step_nm(track, ticks) for track in steady)], axis=0)


def own_step_nm(track: Track, ticks: Array) -> Array:
    return step_nm({frame: [spot] for frame, spot in track.items()}, ticks)


def link(spots: Mapping[int, Sequence[Spot]], step: Array, ticks: Array) -> list[Track]:
    """Assign each frame's spots to the open tracks at the least total cost.

    Depth takes part, so particles that cross in projection keep their identities.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    tracks: list[Track] = []
    live: list[Track] = []
    for frame, found in spots.items():
        live = [track for track in live if frame - next(reversed(track)) <= MEMORY_FRAMES]
        taken = set()
        if live and found:
            last = np.array([next(reversed(track)) for track in live])
            ends = [track[at] for track, at in zip(live, last, strict=True)]
            gaps, lost = ticks[frame] - ticks[last], frame - last > 1
            chi2 = _chi2(ends, found, gaps, step)
            young = np.array([len(track) < 3 for track in live])
            # A gap spreads the position over a larger volume, in each of three dimensions.
            cost = chi2 + (3 * np.log(gaps) + GAP_CHI2 * lost + YOUNG_CHI2 * young)[:, None]
            for i, j in zip(*linear_sum_assignment(np.minimum(cost, 2 * GATE_CHI2)), strict=True):
                if chi2[i, j] < GATE_CHI2:
                    live[i][frame] = found[j]
                    taken.add(j)
        new = [{frame: spot} for j, spot in enumerate(found) if j not in taken]
        tracks += new
        live += new
    return tracks


def rejoin(tracks: list[Track], step: Array, ticks: Array) -> list[Track]:
    """Give the first track the others that fill its gaps: a lost particle, found again."""
    main, *others = tracks
    rest = []
    for track in others:
        overlaps = len(track.keys() & main.keys()) > 0.1 * len(track)
        if not overlaps and len(track) > 1 and _could_be(main, track, step, ticks):
            main = dict(sorted((track | main).items()))
        else:
            rest.append(track)
    return [main, *rest]


def strength(track: Track) -> float:
    return float(np.sqrt(sum(spot.snr**2 for spot in track.values())))


def _could_be(main: Track, other: Track, step: Array, ticks: Array) -> bool:
    frames = np.array(list(main))
    ends = [(int(frames[np.abs(frames - end).argmin()]), end) for end in (min(other), max(other))]
    near, end = min(ends, key=lambda pair: abs(pair[0] - pair[1]))
    gap = np.array([max(abs(ticks[near] - ticks[end]), 1)])
    ratio = _amplitude(main) / _amplitude(other)
    return 0.5 < ratio < 2 and _chi2([main[near]], [other[end]], gap, 2 * step)[0, 0] < GATE_CHI2


def _amplitude(track: Track) -> float:
    return float(np.median([spot.parameters[p.AMPLITUDE] for spot in track.values()]))


def _chi2(before: Sequence[Spot], after: Sequence[Spot], gaps: Array, step: Array) -> Array:
    (old, old_variance), (new, new_variance) = _features(before), _features(after)
    variance = np.append(step**2, 0) * gaps[:, None, None] + old_variance[:, None] + new_variance
    return np.sum((old[:, None] - new) ** 2 / variance, axis=2)


def _features(spots: Sequence[Spot]) -> tuple[Array, Array]:
    """Position and log amplitude, and their variances. Blur makes the amplitude vary by a third."""
    values = [[*s.parameters[:3], np.log(abs(s.parameters[p.AMPLITUDE]))] for s in spots]
    variances = [[*np.diag(s.covariance)[:3], 0.3**2] for s in spots]
    for value, variance, spot in zip(values, variances, spots, strict=True):
        if spot.rivals:  # it may be at any of their depths
            places = np.array([each.parameters[:3] for each in spot.options])
            value[:3], variance[:3] = places.mean(axis=0), variance[:3] + places.var(axis=0)
        relative = spot.covariance[p.AMPLITUDE, p.AMPLITUDE] / np.exp(2 * value[3])
        variance[3] = max(variance[3], relative)
    return np.array(values), np.array(variances)
