"""The contrast, place and time of all the events of a block, fitted together.

Given the times, an event is nearly linear in three numbers: its contrast, and that times a small
shift in x and in y. So all events are one weighted least-squares problem, repeated until the
shifts vanish. Its matrix holds the overlaps of the events' signatures, and is sparse, as only
neighbours in both space and time overlap. Its inverse gives errors that allow for the neighbours.

The time of a faint step has a jagged likelihood, which is therefore evaluated on a fine grid. The
best fit always overstates a faint contrast, since it has picked the place and time at which the
noise helps most. What is reported is the average over their posterior, which does not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.landing.noise import Weights, split
from iscat_bayes.experiments.landing.pattern import REACH_RAD, Pattern, signatures
from iscat_bayes.experiments.landing.view import Block, View

# The columns of an array of events. The time is in differences from the block's first, and the
# contrast is positive where the image darkens.
CONTRAST, X, Y, TIME = range(4)
TIME_GRID = 32  # points per frame
STRIDE_RAD = 1.0  # the longest shift for which a pattern is nearly linear
BEYOND_RAD = 3.0  # a centre further outside the image leaves nothing of the central spot in it
UNRESOLVED = 100  # the factor on the errors of events that cannot be told apart at all
PAIRS = 256  # at once, to bound the memory


@dataclass(frozen=True)
class Problem:
    """A block, with all that is needed to fit events in it."""

    view: View
    block: Block
    weights: Weights
    pattern: Pattern

    @property
    def length(self) -> int:
        return len(self.block.changes)

    @cached_property
    def response(self) -> Array:
        """The factor with which each pixel shows the pattern."""
        speckle = np.exp(-self.pattern.coupling * self.block.glass)
        return (self.view.good * speckle).astype(np.float32)

    def signatures(self, events: Array, slopes: bool = True) -> Array:
        x, y = events[:, X], events[:, Y]
        return signatures(self.view, self.pattern, self.response, x, y, slopes)

    @cached_property
    def central(self) -> Array:
        """The signature, with slopes, of an event in the middle of an image with no bad pixel."""
        y, x = np.array(self.view.window.shape)[:, None] / 2 - 0.25
        return signatures(self.view, self.pattern, np.ones_like(self.response), x, y)[0]

    @cached_property
    def likeness(self) -> Array:
        """By lag, the overlap of two events in one place."""
        lagged = self.weights.lagged @ self.central[0] ** 2
        return (lagged - lagged[-1]) / (lagged[0] - lagged[-1])

    @cached_property
    def memory(self) -> int:
        """The frames over which that overlap falls to 1/e: in effect, the window."""
        return int(np.argmax(self.likeness < np.exp(-1)))

    @cached_property
    def independent(self) -> float:
        """The number of independent places and times at which an event could be."""
        y, x = np.outer(np.array(self.view.window.shape) - 1, np.linspace(0.2, 0.8, 16))
        spectrum = signatures(self.view, self.pattern, self.response, x, y, False)[:, 0] ** 2
        spectrum = spectrum.mean(axis=0) * (self.weights.lagged[0] - self.weights.lagged[-1])
        frames = 2 * np.sum(self.likeness[: self.length // 2] ** 2) - 1
        return float(spectrum.sum() ** 2 / np.sum(spectrum**2) * self.length / frames)

    def blips(self, events: Array) -> sparse.csr_array:
        """Each event's share in each difference: (event, difference)."""
        differences, shares = split(events[:, TIME], self.length)
        entries = shares.ravel(), (np.arange(len(events)).repeat(2), differences.ravel())
        return sparse.csr_array(entries, (len(events), self.length))

    def residual(self, events: Array, own: Array | None = None) -> Array:
        own = self.signatures(events, slopes=False) if own is None else own
        model = self.blips(events).T @ (events[:, CONTRAST, None].astype(np.float32) * own[:, 0])
        return self.block.steadied(self.block.changes - model)


@dataclass(frozen=True)
class Fit:
    events: Array  # the best fit
    means: Array  # the posterior's, in the same columns
    sds: Array  # for noise exactly as modelled
    crowding: Array  # the factor by which neighbours raise the contrast's error

    def only(self, kept: Array) -> "Fit":
        return Fit(self.events[kept], self.means[kept], self.sds[kept], self.crowding[kept])


def refit(problem: Problem, events: Array) -> Fit:
    """One step towards the best fit, which from a start within a pixel takes about three."""
    if not len(events):
        return Fit(events, events, events, np.empty(0))
    own = problem.signatures(events)
    scores = problem.weights(problem.residual(events, own))
    timed = events.copy()
    timed[:, TIME], time, time_sd, shrink, shrink_sd = _timing(problem, events, own[:, 0], scores)

    cutoff, contrast = problem.view.cutoff_rad_px, events[:, CONTRAST]
    overlaps, retimed = _overlaps(problem, timed, events, own)
    alone = overlaps.diagonal().reshape(-1, 3)
    # A slight damping keeps the matrix regular when two events have run into one.
    solve = splu((overlaps + sparse.diags_array(1e-4 * alone.ravel() + 1e-9)).tocsc()).solve
    pull = (own @ (problem.blips(timed) @ scores)[..., None])[..., 0] + retimed
    step = solve(pull.ravel()).reshape(-1, 3)
    variances = solve(np.eye(alone.size)).diagonal().reshape(-1, 3)
    errors = np.sqrt(np.where(variances > 0, variances, UNRESOLVED**2 / alone))
    # Two events that cancel could otherwise grow without limit.
    longest = np.abs(contrast) + 3 / np.sqrt(alone[:, 0])
    step[:, 0] = np.clip(step[:, 0], -longest, longest)

    best = timed.copy()
    best[:, CONTRAST] = size = contrast + step[:, 0]
    shift = np.clip(step[:, 1:] / size[:, None], -STRIDE_RAD / cutoff, STRIDE_RAD / cutoff)
    beyond, last = BEYOND_RAD / cutoff, np.array(problem.view.window.shape[::-1]) - 1
    best[:, [X, Y]] = np.clip(events[:, [X, Y]] + shift, -beyond, last + beyond)

    # Fitting x and y adds 2 to the square of the signal-to-noise ratio, on average.
    kept = np.sqrt(np.clip(1 - 2 * (errors[:, 0] / size) ** 2, 0.25, 1))
    mean = size * shrink * kept
    means = np.column_stack([mean, best[:, X], best[:, Y], time])
    contrast_sd = np.hypot(errors[:, 0], size * shrink_sd)
    sds = np.column_stack([contrast_sd, errors[:, 1:] / np.abs(mean[:, None]), time_sd])
    return Fit(best, means, sds, errors[:, 0] * np.sqrt(alone[:, 0]))


def neighbours(events: Array, distance_px: float, frames: float) -> tuple[Array, Array]:
    """Each pair within both, once."""
    near = np.abs(events[:, None, TIME] - events[:, TIME]) <= frames
    first, second = np.nonzero(np.triu(near, 1))
    close = apart_px(events[first], events[second]) < distance_px
    return first[close], second[close]


def apart_px(first: Array, second: Array) -> Array:
    return np.hypot(first[..., X] - second[..., X], first[..., Y] - second[..., Y])


def _overlaps(
    problem: Problem, events: Array, before: Array, own: Array
) -> tuple[sparse.csr_array, Array]:
    """The matrix, and what moving the events from their times `before` adds to each one's scores.

    Pairs that are left out overlap by under a few per cent. That slows the fit a little, but does
    not move its end, as the residual is exact.
    """
    reach_px, between = 0.6 * REACH_RAD / problem.view.cutoff_rad_px, problem.weights.between
    pairs = neighbours(events, reach_px, 4 * problem.memory)
    first, second = (np.r_[np.arange(len(events)), i, j] for i, j in (pairs, pairs[::-1]))
    blocks, retimed = np.empty((len(first), 3, 3)), np.zeros((len(events), 3))
    for start in range(0, len(first), PAIRS):
        a, b = first[start : start + PAIRS], second[start : start + PAIRS]
        now, then = (between(events[a, TIME], times[b, TIME]) for times in (events, before))
        right = np.concatenate([own[b] * now[:, None], (own[b, 0] * then)[:, None]], axis=1)
        products = own[a] @ right.transpose(0, 2, 1)
        blocks[start : start + PAIRS] = products[..., :3]
        np.add.at(retimed, a, (products[..., 3] - products[..., 0]) * events[b, CONTRAST, None])
    rows, columns = np.broadcast_arrays(
        3 * first[:, None, None] + np.arange(3)[:, None], 3 * second[:, None, None] + np.arange(3)
    )
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel()))), retimed


def _timing(problem: Problem, events: Array, own: Array, scores: Array) -> tuple[Array, ...]:
    """With the other events held still: the best time, its posterior mean and sd, and the mean and
    sd over that posterior of the contrast, as shares of the best time's."""
    weights, each = problem.weights, np.arange(len(events))[:, None]
    width = min(2 * max(problem.memory, 4) + 1, 65, problem.length)
    start = np.clip(np.rint(events[:, TIME]).astype(int) - width // 2, 0, problem.length - width)
    near = start[:, None] + np.arange(width)
    lagged = (own * own) @ weights.lagged.T

    def overlap(first: Array, second: Array) -> Array:
        direct, around = weights.lags(first, second)
        return lagged[each, direct].astype(float) - lagged[each, around]

    # The score at each whole time, with the event's own fit put back.
    score = np.array([scores[i : i + width] @ one for i, one in zip(start, own, strict=True)])
    for whole, share in zip(*(a.T for a in split(events[:, TIME], problem.length)), strict=True):
        score = score + (events[:, CONTRAST] * share)[:, None] * overlap(near, whole[:, None])

    late = (np.arange(TIME_GRID) + 0.5) / TIME_GRID
    early, same = 1 - late, overlap(near, near)[..., None]
    cross = overlap(near[:, :-1], near[:, 1:])[..., None]
    information = early**2 * same[:, :-1] + 2 * early * late * cross + late**2 * same[:, 1:]
    information = np.maximum(information, 1e-9).reshape(len(events), -1)
    score = (early * score[:, :-1, None] + late * score[:, 1:, None]).reshape(len(events), -1)
    score = np.maximum(score * np.sign(events[:, CONTRAST, None]), 1e-9)  # it keeps its kind
    times = (near[:, :-1, None] + late).reshape(len(events), -1)

    log_likelihood = score**2 / information / 2
    best = log_likelihood.argmax(axis=1)[:, None]
    chance = np.exp(log_likelihood - log_likelihood[each, best])
    chance /= chance.sum(axis=1, keepdims=True)

    def moments(values: Array) -> tuple[Array, Array]:
        mean = (chance * values).sum(axis=1)
        return mean, np.sqrt((chance * (values - mean[:, None]) ** 2).sum(axis=1))

    time, time_sd = moments(times)
    contrast = score / information
    shrink = moments(contrast / contrast[each, best])
    return times[each, best][:, 0], time, np.hypot(time_sd, 0.3 / TIME_GRID), *shrink
