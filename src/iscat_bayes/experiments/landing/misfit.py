"""Signs that an event is not one molecule that landed and stayed.

Each is the signal-to-noise ratio with which some further term would enter the event's fit, at its
largest over the places and times that the term could have. For a sound event it is noise alone.
"""

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.experiments.landing.fit import CONTRAST, TIME, Problem, X, Y
from iscat_bayes.experiments.landing.noise import split

NEAR_RAD = 6  # the radius in which a poor fit would leave something: one fringe
# Where a second molecule is tried: on the first, and on a ring at about the spot's half height.
_RING = 2 * np.exp(2j * np.pi * np.arange(6) / 6)
BESIDE_RAD = np.array([[0, *_RING.real], [0, *_RING.imag]]).T


def around(problem: Problem, event: Array, radius_rad: float) -> Window:
    size = 2 * round(radius_rad / problem.view.cutoff_rad_px) + 1
    return Window.whole(problem.view.window.shape).around(event[Y], event[X], size)


def span_of(problem: Problem, event: Array, frames: int) -> slice:
    middle = round(event[TIME])
    return slice(max(0, middle - frames), min(problem.length, middle + frames + 1))


def left_snr(problem: Problem, left: Array, event: Array) -> float:
    """The largest signal-to-noise ratio that remains close by."""
    near = around(problem, event, NEAR_RAD).cut(left[span_of(problem, event, problem.memory // 2)])
    return float(np.abs(near).max())


def motion_snr(problem: Problem, events: Array, own: Array, scores: Array) -> Array:
    """A molecule that shifts adds the slope of its pattern: as a step if it hops, and as a ramp if
    it slides. This is the largest signal-to-noise ratio of either, at about each event's time."""
    lagged, largest = problem.weights.lagged - problem.weights.lagged[-1], np.zeros(len(events))
    durations = np.unique(np.minimum([1, problem.memory, 2 * problem.memory], problem.length // 4))
    # A ramp is equal blips in a row, of which `pairs` lie at each lag.
    lags = np.arange(durations[-1])
    pairs = np.maximum(durations[:, None] - lags, 0) * np.where(lags, 2, 1)
    information = own[:, 1:] ** 2 @ (pairs @ lagged[lags]).T.astype(np.float32)
    for i, event in enumerate(events):
        pulls = scores[span_of(problem, event, 3 * problem.memory)] @ own[i, 1:].T
        sums = np.cumsum(np.vstack([[0, 0], pulls]), axis=0)
        for duration, scale in zip(durations, information[i].T, strict=True):
            squares = ((sums[duration:] - sums[:-duration]) ** 2 / scale).sum(axis=1)
            largest[i] = max(largest[i], np.sqrt(squares.max(initial=0)))
    return largest


def second_snr(problem: Problem, events: Array, own: Array, scores: Array) -> Array:
    """Of a second molecule that the search could not see, because the first one's fit has taken up
    most of it. What counts is the part of its signature that no contrast, place or time of the
    first can mimic."""
    weights, largest = problem.weights, np.zeros(len(events))
    for i, event in enumerate(events):
        trials = np.tile(event, (len(BESIDE_RAD), 1))
        trials[:, [X, Y]] += BESIDE_RAD / problem.view.cutoff_rad_px
        beside = problem.signatures(trials, slopes=False)[:, 0]
        near = span_of(problem, event, problem.memory)
        times = np.arange(near.start, near.stop)
        wholes, shares = split(event[TIME], problem.length)

        # The first one's terms: its pattern in either of two differences, and its two slopes.
        shapes, blips = own[i, [0, 0, 1, 2]], np.vstack([np.eye(2), shares, shares])
        direct, mirrored = weights.lags(wholes[:, None], times)
        coupling = weights.lagged[direct] - weights.lagged[mirrored]
        terms = np.tensordot(blips.astype(np.float32), coupling, 1) * shapes[:, None]
        rows = wholes - near.start
        gram = np.einsum("awk,bk,bw->ab", terms[:, rows], shapes, blips)
        cross = (terms @ beside.T).reshape(4, -1)
        mimic = np.linalg.solve(gram + 1e-6 * np.diag(gram.diagonal()), cross)

        direct, mirrored = weights.lags(times, times)
        alone = ((weights.lagged[direct] - weights.lagged[mirrored]) @ beside.T**2).ravel()
        pull = (scores[near] @ beside.T).ravel()
        pull = pull - ((blips @ scores[wholes]) * shapes).sum(axis=1) @ mimic
        information = np.maximum(alone - (cross * mimic).sum(axis=0), 0.01 * alone)
        largest[i] = np.max(np.sign(event[CONTRAST]) * pull / np.sqrt(information))
    return largest
