"""What a sample of the movie shows of the instrument: its noise, and a molecule's pattern.

Each needs the other, and the events. So the noise is first measured with the events still in it,
which overstates it, and the strongest are found with the best of a few stock patterns. They give a
better pattern, and once subtracted a lower noise, with which more are found; and so on.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.common.errors import InputError, known
from iscat_bayes.config.model import Dataset
from iscat_bayes.correction.background import Correction
from iscat_bayes.experiments.landing import search
from iscat_bayes.experiments.landing.fit import CONTRAST, Problem
from iscat_bayes.experiments.landing.instrument import BLOCK, SHORTEST, Instrument, Lens
from iscat_bayes.experiments.landing.noise import Noise, measure_noise, weights_for
from iscat_bayes.experiments.landing.pattern import Pattern
from iscat_bayes.experiments.landing.pupil import NAMES, Pupil, normalised
from iscat_bayes.experiments.landing.stack import COUPLING, Stack, stack
from iscat_bayes.experiments.landing.view import Block, View, read_block, view_of
from iscat_bayes.movies import Movie

BLOCKS = 3  # the movie's start, middle and end
PASSES = 3  # to learn a first pattern, to gather events with it, and to learn the last
TELLING_SNR = 20  # of all events together; with less, the stock pattern is as good as a learned one
SCATTER_SAMPLES = 5000  # independent values behind each pixel's scatter, for an error of 1 %


def survey(dataset: Dataset, movie: Movie, correction: Correction) -> Instrument:
    view, frames = view_of(dataset, movie, correction), range(*known(dataset.frames))
    blocks = _sample(dataset, movie, correction, view)
    pupil, by_pixel = Pupil(dataset), np.ones(view.window.shape, np.float32)
    noise = measure_noise(view, [block.steadied(block.changes) for block in blocks])
    stock = [normalised(values, COUPLING[0]) for values in pupil.values(pupil.starts())]
    problems = _problems(view, blocks, noise, stock[0])
    least_snr = search.threshold(problems[0], len(frames), dataset.false_alarms)
    pattern = _best_stock(problems[0], stock, least_snr)

    events, stacked, optima = [np.empty((0, 4))] * len(blocks), stack([]), pupil.starts()[:1]
    learned = False
    for turn in range(PASSES):
        problems, snr = _problems(view, blocks, noise, pattern), []
        for i, problem in enumerate(problems):
            found = search.find_events(problem, by_pixel, least_snr, events[i], rounds=1)
            events[i] = found.fit.events[found.snr > least_snr]
            snr += found.snr[found.snr > least_snr].tolist()
        noise = measure_noise(view, [a.residual(b) for a, b in zip(problems, events, strict=True)])
        problems = _problems(view, blocks, noise, pattern)
        # The passes between the first pattern and the last only gather events and noise.
        if np.linalg.norm(snr) > TELLING_SNR and (not learned or turn == PASSES - 1):
            learned = True
            stacked = stack(zip(problems, events, strict=True))
            optima = pupil.optima(stacked)
            pattern = pupil.pattern(stacked, optima[0])

    problems = _problems(view, blocks, noise, pattern)
    by_pixel, errors = _scatter(problems, events)
    least_snr = search.threshold(problems[0], len(frames), dataset.false_alarms)
    lens = _lens(pupil, stacked, optima, problems[0], learned)
    memory = problems[0].memory
    return Instrument(correction, view, noise, pattern, lens, by_pixel, errors, least_snr, memory)


def _sample(dataset: Dataset, movie: Movie, correction: Correction, view: View) -> list[Block]:
    frames = range(*known(dataset.frames))
    count = min(BLOCKS, -(-len(frames) // BLOCK))
    starts = spread_over(range(max(1, len(frames) - BLOCK + 1)), count)
    blocks = [read_block(movie, correction, view, frames[i : i + BLOCK]) for i in starts]
    longest = max(len(block.changes) for block in blocks)
    if longest < SHORTEST:
        raise InputError(
            f"{dataset.name}: nearly all frames are blank or saturated. Set `frames` to a stretch "
            "with light, or check `dark` and `saturation`."
        )
    blocks = [block for block in blocks if len(block.changes) >= max(SHORTEST, longest // 2)]
    if any(np.mean(~block.changes.any(axis=1)) > 0.3 for block in blocks):
        raise InputError(
            f"{dataset.name}: many frames of {dataset.movie} repeat the one before, so its noise "
            "cannot be measured. Give the camera's own frames."
        )
    return blocks


def _problems(view: View, blocks: list[Block], noise: Noise, pattern: Pattern) -> list[Problem]:
    weights = {n: weights_for(noise, n) for n in {len(block.changes) for block in blocks}}
    return [Problem(view, block, weights[len(block.changes)], pattern) for block in blocks]


def _best_stock(problem: Problem, stock: list[Pattern], least_snr: float) -> Pattern:
    """The one whose peaks stand highest above the threshold."""
    scores, merits = problem.weights(problem.block.steadied(problem.block.changes)), []
    every = max(2, problem.memory // 2)  # frames: a peak lasts longer than that
    for pattern in stock:
        trial = replace(problem, pattern=pattern)
        peaks = search.peaks(search.snr_maps(trial, scores, every)[0], least_snr) * [1, 1, 1, every]
        heights = search.strongest_apart(trial, peaks, least_snr)[:, CONTRAST]
        merits.append(np.sum(np.abs(heights) - least_snr))
    return stock[np.argmax(merits) if max(merits) > least_snr else 0]


def _scatter(problems: list[Problem], events: list[Array]) -> tuple[Array, Array]:
    """By pixel: the scatter of the signal-to-noise ratio, and the error of a contrast.

    The wander is stronger against the shot noise where the beam is bright, which varies slowly.
    The cosine modes describe it less well at the edges, which are therefore measured apart.
    """
    view, squares = problems[0].view, []
    for problem, own in zip(problems, events, strict=True):
        snr, errors = search.snr_maps(problem, problem.weights(problem.residual(own)))
        snr /= search.unrest(problem, snr)[:, None, None]
        squares.append(np.minimum(snr**2, 16).mean(axis=0))  # events that were missed are clipped
    variance, good = np.mean(squares, axis=0), view.good.astype(float)
    independent = sum(problem.length for problem in problems) / problems[0].memory
    grain_px2 = 4 * np.pi / view.cutoff_rad_px**2
    width_px = np.sqrt(SCATTER_SAMPLES / independent * grain_px2 / (4 * np.pi))
    blurred = [ndimage.gaussian_filter(image, width_px) for image in (variance * good, good)]
    smooth = np.where(view.good, blurred[0] / np.maximum(blurred[1], 1e-9), 1)
    rows, columns = map(np.arange, good.shape)
    depth = view.from_edge_px(columns, rows[:, None]).astype(int)
    depth = np.minimum(depth, int(2 * np.pi / view.cutoff_rad_px))
    sums = [np.bincount(depth.ravel(), (a * good).ravel()) + 1e-9 for a in (variance, smooth)]
    by_pixel = np.sqrt(smooth * (sums[0] / sums[1])[depth]).astype(np.float32)
    return by_pixel, errors * by_pixel


def _lens(pupil: Pupil, stacked: Stack, optima: Array, problem: Problem, learned: bool) -> Lens:
    draws = pupil.draws(stacked, optima, np.random.default_rng(0))  # surveys do not see `seed`
    # An event fixes the product of its contrast and the pattern's size, as the noise weighs it.
    patterns = [normalised(values, 0) for values in pupil.values(draws)]
    gains = problem.weights.lagged[0] - problem.weights.lagged[-1]
    sizes = [replace(problem, pattern=one).central[0] ** 2 @ gains for one in patterns]
    root, data = stacked.whitened
    # The stack itself, for the figure; where it says little, it leans on the fitted pattern.
    fitted = pupil.values(optima[:1])[0]
    lean = np.linalg.solve(stacked.information + np.eye(len(fitted)) / 0.1**2, root.T)
    return Lens(
        dict(zip(NAMES, draws.T, strict=True)) if learned else {},
        {name: (a, b) for name, a, b in zip(NAMES, pupil.lower, pupil.upper, strict=True)},
        float(np.std(np.log(sizes), ddof=1) / 2),
        stacked.coupling_sd,
        (fitted + lean @ (data - root @ fitted)) / np.abs(fitted).max(),
    )
