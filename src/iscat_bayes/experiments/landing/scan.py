"""The events in a chunk of the movie, block by block, with what is needed to judge each."""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.model import Dataset
from iscat_bayes.experiments.landing import search
from iscat_bayes.experiments.landing.fit import CONTRAST, TIME, Problem, X, Y
from iscat_bayes.experiments.landing.instrument import SHORTEST, Instrument
from iscat_bayes.experiments.landing.misfit import around, left_snr, motion_snr, second_snr, span_of
from iscat_bayes.experiments.landing.noise import weights_for
from iscat_bayes.experiments.landing.view import read_block
from iscat_bayes.movies import Movie
from iscat_bayes.runtime.progress import progress

EXAMPLES = 4  # from each block, spread over its range of contrasts
EXAMPLE_RAD = 12  # the radius shown: two fringes
COLUMNS = (
    *(name + end for name in ("frame", "x_nm", "y_nm", "contrast") for end in ("", "_sd")),
    *("snr", "from_edge_nm", "crowding", "glass", "left_snr", "motion_snr", "second_snr"),
)


@dataclass(frozen=True)
class Example:
    event: int  # its row
    data: Array  # the contrast after less that before, without the other events
    fit: Array
    trace: Array  # the event's contrast in each frame around it, from an arbitrary level
    first_frame: int


@dataclass(frozen=True)
class Scanned:
    """One block. Its events include those in the margins, which the next block has too."""

    core: range
    frames: Array  # the usable ones of the core
    unrest: Array  # in each of those, the noise over what the survey found
    events: dict[str, Array]  # `COLUMNS`; the contrast is positive where the image darkens
    examples: list[Example]


def scan(dataset: Dataset, movie: Movie, instrument: Instrument, chunk: range) -> list[Scanned]:
    """The blocks that start in the chunk."""
    blocks = instrument.blocks(range(*known(dataset.frames)))
    own = [(core, span) for core, span in blocks if core.start in chunk]
    return [scan_block(dataset, movie, instrument, *spans) for spans in progress(own, "block")]


def scan_block(
    dataset: Dataset, movie: Movie, instrument: Instrument, core: range, span: range
) -> Scanned:
    view = instrument.view
    block = read_block(movie, instrument.correction, view, span)
    if len(block.changes) < SHORTEST:
        return Scanned(core, np.empty(0, int), np.empty(0), {}, [])
    weights = weights_for(instrument.noise, len(block.changes))
    problem = Problem(view, block, weights, instrument.pattern)
    found = search.find_events(problem, instrument.scatter, instrument.least_snr, np.empty((0, 4)))
    best, means, scatter = found.fit.events, found.fit.means, found.scatter.of(found.fit.events)
    sds, own = found.fit.sds * scatter[:, None], problem.signatures(best)
    residual = problem.residual(best, own)
    scores = weights(residual)

    # A blip wholly in difference i is a step as the exposure of `frames[i + 1]` begins. It may
    # also have come while the shutter was closed, or during frames that are missing.
    order = np.arange(len(block.frames))
    frame = np.interp(means[:, TIME] + 1, order, block.frames)
    missing = np.convolve(np.diff(block.frames) - 1, np.ones(3), "same")
    unseen = missing[np.rint(means[:, TIME]).astype(int)] + (1 - (dataset.duty or 1))
    events = {
        "frame": frame - unseen / 2,
        "frame_sd": np.hypot(sds[:, TIME], unseen / np.sqrt(12)),
        "x_nm": (means[:, X] + view.window.left) * dataset.pixel,
        "x_nm_sd": sds[:, X] * dataset.pixel,
        "y_nm": (means[:, Y] + view.window.top) * dataset.pixel,
        "y_nm_sd": sds[:, Y] * dataset.pixel,
        "contrast": means[:, CONTRAST],
        "contrast_sd": sds[:, CONTRAST],
        "snr": found.snr,
        "from_edge_nm": view.from_edge_px(means[:, X], means[:, Y]) * dataset.pixel,
        "crowding": found.fit.crowding,
        "glass": _glass(problem, own[:, 0]),
        "left_snr": np.array([left_snr(problem, found.left, event) for event in best]),
        "motion_snr": motion_snr(problem, best, own, scores) / scatter,
        "second_snr": second_snr(problem, best, own, scores) / scatter,
    }
    inside = (frame >= core.start) & (frame < core.stop) & (found.snr > instrument.least_snr)
    ranked = np.flatnonzero(inside)[np.argsort(found.snr[inside])]
    shown = [part[len(part) // 2] for part in np.array_split(ranked, EXAMPLES) if len(part)]
    examples = [_example(problem, residual, int(i), best[i], own[i, 0]) for i in shown]
    kept = (block.frames >= core.start) & (block.frames < core.stop)
    unrest = np.r_[found.scatter.by_time[0], found.scatter.by_time]
    return Scanned(core, block.frames[kept], unrest[kept], events, examples)


def _glass(problem: Problem, own: Array) -> Array:
    """The speckle under each event, as its pattern weighs it."""
    view, weight = problem.view, problem.view.good * problem.block.glass
    shapes = (view.images(one) ** 2 for one in own)
    return np.array([np.sum(shape * weight) / shape.sum() for shape in shapes])


def _example(problem: Problem, residual: Array, row: int, event: Array, own: Array) -> Example:
    view, near = problem.view, span_of(problem, event, 3 * problem.memory)
    blip = problem.blips(event[None]).toarray()[0, near]
    changes = residual[near] + np.outer(blip, event[CONTRAST] * own)
    # The same weights in time for every mode, so that the picture is one of plain contrast.
    lags = np.abs(np.arange(near.start, near.stop) - event[TIME])
    weights = np.exp(-lags / problem.memory)
    modes = np.array([weights @ changes / (weights @ blip), event[CONTRAST] * own])
    data, fit = around(problem, event, EXAMPLE_RAD).cut(view.images(modes) / view.light)
    reader = own * problem.weights.gains[-1]  # each mode by its fast noise
    trace = np.r_[0, np.cumsum(changes @ reader / (own @ reader))]
    return Example(row, data, fit, trace, int(problem.block.frames[near.start]))
