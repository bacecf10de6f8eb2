"""Finding the events of a block.

For every pixel and frame, the contrast that an event there would have is divided by its error. The
peaks of this signal-to-noise ratio become events, which are fitted and subtracted; then the search
is repeated on what is left, where a faint event beside a bright one now shows.

The threshold follows from the number of false events that may be expected in the whole movie, by
the theory of the peaks of a Gaussian random field. For that to hold, the ratio's actual scatter is
measured: across the image, over the block, and in each frame, should the microscope be disturbed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import InputError
from iscat_bayes.experiments.landing.fit import (
    CONTRAST,
    TIME,
    Fit,
    Problem,
    X,
    Y,
    apart_px,
    neighbours,
    refit,
)
from iscat_bayes.experiments.landing.pattern import REACH_RAD, at_events

ROUNDS = 5  # of searching, at most
BETWEEN_PIXELS = 0.87  # of its peak, the least that an event shows at the nearest pixel and frame
PATTERN_ERROR = 0.15  # of an event, what a round pattern may leave: this much is no second event
MEDIAN_OF_NORMAL = 0.6745  # of its absolute value


@dataclass(frozen=True)
class Scatter:
    """The noise as found over the noise as modelled, as a product of two factors."""

    by_pixel: Array
    by_time: Array

    def of(self, events: Array) -> Array:
        by_time = np.interp(events[:, TIME], np.arange(len(self.by_time)), self.by_time)
        return at_events(self.by_pixel, events[:, X], events[:, Y]) * by_time


@dataclass(frozen=True)
class Found:
    fit: Fit
    scatter: Scatter
    left: Array  # the signal-to-noise ratio of what remains: (difference, row, column)

    @property
    def snr(self) -> Array:
        sd = self.fit.sds[:, CONTRAST] * self.scatter.of(self.fit.events)
        return np.abs(self.fit.means[:, CONTRAST]) / sd


def threshold(problem: Problem, n_frames: int, false_alarms: float) -> float:
    """On the signal-to-noise ratio of the posterior mean, for events of either sign."""
    gains = problem.weights.lagged[0] - problem.weights.lagged[-1]
    size, *slopes = problem.central**2 @ gains
    grains = problem.view.good.sum() * np.sqrt(np.prod(slopes)) / size
    renewal = 1 - problem.likeness[1]

    def log_excess(peak: float) -> float:
        per_frame = 2 * grains * peak / (2 * np.pi) ** 1.5  # peaks of a smooth image
        # A peak lasts some frames. This is Siegmund's share of those that are new.
        pace = peak * np.sqrt(2 * renewal)
        new = min(1, pace**2 / 2 * np.exp(-0.583 * min(pace, 4)))
        return float(np.log(n_frames * per_frame * new / false_alarms) - peak**2 / 2)

    if log_excess(2) < 0:
        raise InputError(
            f"Noise alone makes fewer than {false_alarms:g} peak(s) in so small a movie, so there "
            "is no threshold. Lower `false_alarms`, or search more pixels or frames."
        )
    # Averaging over x, y and the time takes at least 2 from the square of a peak, and mostly 3. So
    # the stated rate errs on the safe side, which allows for the error of the measured noise.
    return float(np.sqrt(optimize.brentq(log_excess, 2, 20) ** 2 - 2))


def snr_maps(problem: Problem, scores: Array, every: int = 1) -> tuple[Array, Array]:
    """The signal-to-noise ratio (`every` nth difference, row, column), and a contrast's error.

    The pattern is written as a few products of a column and a row, so that sliding it over the
    image is a few matrix products.
    """
    view, weights = problem.view, problem.weights
    offsets = np.arange(max(view.window.shape)) * view.cutoff_rad_px
    near = offsets[offsets < REACH_RAD]
    near = np.r_[near[:0:-1], near]
    sizes, vectors = np.linalg.eigh(problem.pattern.at(np.hypot(near, near[:, None])))
    chosen = sizes**2 > 0.003 * np.sum(sizes**2)
    halves = np.pad(vectors[len(near) // 2 :, chosen], ((0, len(offsets)), (0, 0))).T
    down, across = (
        np.array([linalg.toeplitz(half[: waves.shape[1]]) @ waves.T for half in halves])
        for waves in view.waves
    )
    down = down * sizes[chosen, None, None]

    middle = np.array([problem.length // 2])
    gains = weights.between(middle, middle).reshape(down.shape[2], across.shape[2])
    squares = [(a[:, None] * a).reshape(-1, *a.shape[1:]) for a in (down, across)]
    information = (squares[0] @ gains @ squares[1].transpose(0, 2, 1)).sum(axis=0)
    scores = scores[::every]
    if not view.good.all():
        scores = view.modes(view.images(scores) * view.good)
    mixed = scores.reshape(-1, across.shape[2]) @ np.concatenate(across).T
    mixed = mixed.reshape(len(scores), -1, across.shape[1])  # the middle axis is (mode, term)
    snr = down.transpose(1, 2, 0).reshape(down.shape[1], -1) @ mixed
    # Near the ends of the block, there are few frames on one side.
    whole = np.arange(problem.length)
    by_time = 1 - problem.likeness[weights.lags(whole, whole)[1]]
    snr *= view.good / np.sqrt(information)
    snr /= np.sqrt(by_time / by_time[middle])[::every, None, None]
    return snr, 1 / (view.light * np.sqrt(information))


def find_events(
    problem: Problem, by_pixel: Array, least_snr: float, events: Array, rounds: int = ROUNDS
) -> Found:
    """Starting from some known `events`. Those a little under the threshold are kept too."""
    least = BETWEEN_PIXELS * least_snr
    fit, tried = refit(problem, events), np.empty((0, 4))
    for rounds_left in range(rounds, -1, -1):
        snr, errors = snr_maps(problem, problem.weights(problem.residual(fit.events)))
        snr /= by_pixel
        scatter = Scatter(by_pixel, unrest(problem, snr) * absorbed(problem, len(fit.events)))
        snr /= scatter.by_time[:, None, None]
        new = _new_events(problem, Found(fit, scatter, snr), least, tried)
        if not (len(new) and rounds_left):
            break
        tried = np.concatenate([tried, new])
        new[:, CONTRAST] *= at_events(errors, new[:, X], new[:, Y]) * scatter.of(new)
        fit = refit(problem, np.concatenate([fit.events, new]))
        if np.abs(tried[-len(new) :, CONTRAST]).max() > 2 * least:  # one step would leave too much
            fit = refit(problem, fit.events)
        fit = fit.only(_worth_keeping(problem, Found(fit, scatter, snr), least))
    while True:
        found = Found(refit(problem, fit.events), scatter, snr)
        if (keep := _worth_keeping(problem, found, least)).all():
            return found
        fit = found.fit.only(keep)


def absorbed(problem: Problem, n_events: int) -> float:
    """The noise over what is left of it. Each event's fit takes up one independent value with its
    contrast, one with its time, and about one with its place."""
    return max(1 - 3 * n_events / problem.independent, 0.25) ** -0.5


def peaks(snr: Array, least: float) -> Array:
    """As events whose contrast is the ratio, strongest first."""
    size = np.abs(snr)
    places = np.array(np.unravel_index(np.flatnonzero(size > least), size.shape))
    last = np.array(size.shape)[:, None] - 1
    for offset in np.ndindex(3, 3, 3):
        beside = np.clip(places + np.array(offset)[:, None] - 1, 0, last)
        places = places[:, size[*places] >= size[*beside]]
    places = places[:, np.argsort(-size[*places], kind="stable")]
    return np.column_stack([snr[*places], *places[::-1]]).astype(float)


def echo(problem: Problem, first: Array, second: Array) -> Array:
    """A bound on the share of one event that shows at the place and time of another."""
    radius_rad = apart_px(first, second) * problem.view.cutoff_rad_px
    lag = np.abs(first[..., TIME] - second[..., TIME]).astype(int)
    return np.abs(problem.likeness[lag]) * 4 / np.maximum(radius_rad, 4)  # rings fall as 1 / r


def strongest_apart(problem: Problem, candidates: Array, least: float) -> Array:
    """Those of the peaks that cannot be the rings or the tail of a stronger one."""
    spare, taken = np.abs(candidates[:, CONTRAST]), []
    for i, candidate in enumerate(candidates):
        if spare[i] >= least:
            taken.append(i)
            spare = spare - abs(candidate[CONTRAST]) * echo(problem, candidate, candidates)
    return candidates[taken]


def _new_events(problem: Problem, found: Found, least: float, tried: Array) -> Array:
    candidates = peaks(found.left, least)
    doubt = _doubt(problem, candidates, found)
    # One that was dropped is not tried again, unless it is now beyond doubt.
    fresh = ~(echo(problem, candidates[:, None], tried) > 0.7).any(axis=1)
    fresh |= np.abs(candidates[:, CONTRAST]) > 1.5 * least
    clear = np.abs(candidates[:, CONTRAST]) > np.hypot(least, doubt)
    return strongest_apart(problem, candidates[fresh & clear], least)


def _doubt(problem: Problem, places: Array, found: Found) -> Array:
    """The ratio that an imperfect pattern of any known event could leave at some places."""
    shares = echo(problem, places[:, None], found.fit.events)
    return PATTERN_ERROR * (shares * found.snr * found.fit.crowding).max(axis=1, initial=0)


def _worth_keeping(problem: Problem, found: Found, least: float) -> Array:
    """Of two neighbours that fail only the weaker goes, as the other may then pass."""
    events, snr = found.fit.events, found.snr
    alone = snr * found.fit.crowding
    shares = echo(problem, events[:, None], events) * (alone > alone[:, None])  # of stronger ones
    passes = snr > np.hypot(least, PATTERN_ERROR * (shares * alone).max(axis=1, initial=0))
    a, b = neighbours(events, 4 / problem.view.cutoff_rad_px, problem.memory)
    both = ~passes[a] & ~passes[b]
    passes[np.where(alone[a] > alone[b], a, b)[both]] = True
    return passes


def unrest(problem: Problem, snr: Array) -> Array:
    """By time. A frame has its own value only if that clearly exceeds the block's."""
    step = max(1, round(2.5 / problem.view.cutoff_rad_px))  # nearer pixels add little
    sizes = np.abs(snr[:, ::step, ::step]).reshape(len(snr), -1)
    sizes = np.compress(problem.view.good[::step, ::step].ravel(), sizes, axis=1)
    by_time = np.sort(sizes, axis=1)[:, sizes.shape[1] // 2] / MEDIAN_OF_NORMAL
    usual = np.median(by_time)
    error = np.median(np.abs(by_time - usual)) / MEDIAN_OF_NORMAL
    return np.where(by_time > usual + 4 * error, by_time, usual)
