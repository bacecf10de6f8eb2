"""From the blocks' events to one table, with a kind and a status for each."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import spatial, stats

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.landing.instrument import Instrument
from iscat_bayes.experiments.landing.scan import COLUMNS, Scanned
from iscat_bayes.experiments.landing.search import PATTERN_ERROR
from iscat_bayes.experiments.landing.view import View

EDGE_RAD = 1.5  # nearer to the edge, the central spot is cut where it is above half its height
HOP_RAD = 4.5  # the furthest hop that is put down to one molecule: a little over the spot's width
CROWDED = 1.5  # a neighbour that raises the error by this factor is barely resolved
# Noise exceeds these for about one event in a few hundred.
LEFT_SNR, MOTION_SNR, SECOND_SNR = 4.8, 4.6, 3.8
SAME_CHI2 = 14  # of x, y and the contrast: one molecule exceeds it once in 300 times
COINCIDENCE = 0.02  # the most chance that a leaving is put down to another molecule's landing
SURE_OF_SIGN = 0.01  # the p-value of an excess of one sign


def joined(blocks: Sequence[Scanned], fringe_nm: float) -> pd.DataFrame:
    """In order of time, indexed by block and row. Two blocks put an event at slightly different
    times, so the mean of the two decides which of them answers for it."""
    tables = [pd.DataFrame(block.events, columns=COLUMNS, dtype=float) for block in blocks]
    times = [table.frame.to_numpy(copy=True) for table in tables]
    for i, (a, b) in enumerate(pairwise(tables)):
        if len(a) and len(b):
            names = ("x_nm", "y_nm", "frame")
            dx, dy, dt = (a[name].to_numpy()[:, None] - b[name].to_numpy() for name in names)
            frames = 1 + 4 * np.hypot(a.frame_sd.to_numpy()[:, None], b.frame_sd.to_numpy())
            gap = np.hypot(np.hypot(dx, dy) / (fringe_nm / 3), dt / frames)
            gap[np.outer(a.contrast, b.contrast) < 0] = np.inf
            for j, k in enumerate(gap.argmin(axis=1)):
                if gap[j, k] < 1 and gap[:, k].argmin() == j:
                    times[i][j] = times[i + 1][k] = (a.frame[j] + b.frame[k]) / 2
    own = [
        table[(block.core.start <= time) & (time < block.core.stop)]
        for table, time, block in zip(tables, times, blocks, strict=True)
    ]
    return pd.concat(own, keys=range(len(own))).sort_values("frame", kind="stable")


def landing_sign(contrasts: Array) -> tuple[int, bool]:
    """-1 if a landing darkens the image, and whether the events show it: more molecules land than
    leave. Otherwise it is taken to, as in any microscope that is focused on the glass."""
    bright = int(np.sum(contrasts < 0))
    sure = len(contrasts) and stats.binomtest(bright, len(contrasts)).pvalue < SURE_OF_SIGN
    return (1 if sure and 2 * bright > len(contrasts) else -1), bool(sure)


def statuses(events: pd.DataFrame, instrument: Instrument, pixel_nm: float) -> Array:
    """For events with a `kind` and a positive `contrast`, in order of time."""
    nm_per_rad = pixel_nm / instrument.view.cutoff_rad_px
    allowed = PATTERN_ERROR * events.snr
    area_nm2 = instrument.view.good.sum() * pixel_nm**2
    left, moved = _paired(events, HOP_RAD * nm_per_rad, instrument.memory, area_nm2)
    # Most of what a wrong pattern leaves is unlike motion or a second molecule.
    moves = events.motion_snr > np.hypot(MOTION_SNR, allowed / 2)
    double = events.second_snr > np.hypot(SECOND_SNR, allowed / 2)
    reasons = {
        "edge": events.from_edge_nm < EDGE_RAD * nm_per_rad,
        "moved": moved | (moves & ~left & (events.motion_snr > events.second_snr)),
        "left again": left,
        "crowded": moves | double | (events.crowding > CROWDED),
        "poor fit": events.left_snr > np.hypot(LEFT_SNR, allowed),
    }
    return np.select(list(reasons.values()), list(reasons), "ok")


def inner_share(view: View) -> float:
    """Of the image, the part that is not `edge`."""
    return float(np.prod(1 - 2 * EDGE_RAD / view.cutoff_rad_px / np.array(view.window.shape)))


def _paired(
    events: pd.DataFrame, near_nm: float, soon: float, area_nm2: float
) -> tuple[Array, Array]:
    """Which events are of a molecule that lands and leaves, and which of one that moves. That
    shows as a leaving and a landing of like size, side by side and at about the same time."""
    left, moved = np.zeros((2, len(events)), bool)
    frame, lands = events.frame.to_numpy(), (events.kind == "landing").to_numpy()
    names = ["x_nm", "y_nm", "contrast"]
    values, sds = events[names].to_numpy(), events[[f"{n}_sd" for n in names]].to_numpy()
    sds = np.hypot(sds, PATTERN_ERROR * values[:, 2:] * [0, 0, 1] + [near_nm / 50, near_nm / 50, 0])
    tree = spatial.KDTree(values[:, :2])
    for i in np.flatnonzero(~lands):
        near = np.sort(tree.query_ball_point(values[i, :2], near_nm))
        near = near[lands[near]]
        variances, wait = sds[near] ** 2 + sds[i] ** 2, frame[i] - frame[near]
        same = ((values[near] - values[i]) ** 2 / variances).sum(axis=1) < SAME_CHI2
        # The landings since, times the share of the image in which one would pass for this.
        since = np.searchsorted(frame, frame[i]) - near
        chance = since * np.pi * SAME_CHI2 * np.sqrt(variances[:, :2].prod(axis=1)) / area_nm2
        origin = near[same & (wait > 0) & (chance < COINCIDENCE) & ~left[near]][-1:]
        alike = np.abs(np.log(values[near, 2] / values[i, 2])) < np.log(2)
        onward = near[alike & (np.abs(wait) < soon) & ~np.isin(near, origin)]
        if len(onward):
            # A slow slide is fitted as a hop from somewhere along its way.
            start = near[(wait > 0) & (wait < 4 * soon)]
            moved[[i, *origin, *start, *onward]] = True
        elif len(origin):
            left[[i, *origin]] = True
    return left, moved
