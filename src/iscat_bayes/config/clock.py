"""The time of each frame of a dataset: from its file of times, its movie, or its interval."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isclose
from pathlib import Path

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import InputError, known
from iscat_bayes.config.model import Dataset, TimesFile
from iscat_bayes.movies import Movie
from iscat_bayes.movies.times_file import read_times
from iscat_bayes.movies.timing import LONG, SAME, Stamps

NOTABLE_JITTER = 0.1
LISTED_GAPS = 3


@dataclass(frozen=True)
class Clock:
    ticks: Array
    """Each frame's time since the movie's first, in units of `frame_interval_ms`. For evenly
    spaced frames, that is their number."""
    warnings: tuple[str, ...] = ()


def clock_of(dataset: Dataset, movie: Movie) -> Clock:
    """For a resolved dataset."""
    even = np.arange(movie.n_frames, dtype=float)
    if dataset.frame_times == "even" or movie.n_frames < 2:
        return Clock(even)
    listed = listed_times(dataset, movie.n_frames)
    stamps = listed or movie.stamps
    if stamps is None:
        return Clock(even)
    if not stamps.usable:
        warning = (
            f"The time stamps of {dataset.movie} are incomplete or out of order, so its frames are "
            "taken to be evenly spaced. Check their order, or give `frame_times`."
        )
        return Clock(even, (warning,))

    warnings = []
    if stamps.restarted:
        warnings.append(
            f"The clock of {dataset.movie} starts again with a new file, which is taken to follow "
            "without a pause. If there was one, give `frame_times`."
        )
    interval = dataset.frame_interval_ms
    # An interval that was taken from the stamps cannot vouch for them.
    is_own = interval in (None, stamps.step)
    stamps = stamps.judged_by(None if is_own else interval, movie.nominal_interval_ms)
    if stamps.ambiguous:
        warnings.append(_ambiguity(stamps))
    if interval and not stamps.in_ms:
        warnings += _unit_warnings(dataset, stamps, interval)
    # The config's interval overrules the movie's, and then the stamps give only the spacing.
    agrees = stamps.in_ms and interval and isclose(interval, stamps.step, rel_tol=SAME)
    if stamps.even and (agrees or not listed):
        return Clock(even, tuple(warnings))
    elapsed = stamps.values - stamps.values[0]
    ticks = elapsed / (known(interval) if agrees or listed else stamps.step)
    if listed and not agrees:
        warnings.append(
            f"`frame_interval_ms` is {interval:g}, but `frame_times` gives {stamps.step:.6g}, "
            "which is used."
        )
    scale = ticks[-1] / elapsed[-1]
    step = scale * stamps.step
    duty = dataset.duty if interval else 0
    if np.diff(ticks).min() <= (1 - SAME) * duty:
        ticks = _steadied(ticks, max(step, duty))
        warnings.append(
            "Some time stamps lie closer together than exposures can, as when a computer stamps "
            "frames on arrival. The frames are taken to be evenly spaced, but for lasting delays."
        )
    rounding, clock = 0.0, stamps.clock
    # Where stamps repeat and leave their line, a delay of less than a tick is a stall.
    if clock and (clock.count or clock.is_straight):
        rounding = scale * clock.tick
    is_steady = bool(clock and clock.is_straight)
    return Clock(ticks, (*warnings, *_spacing_warnings(dataset, ticks, step, rounding, is_steady)))


def _ambiguity(stamps: Stamps) -> str:
    clock = known(stamps.clock)
    short, long = clock.shorter, clock.shorter + clock.tick
    unit = " ms" if stamps.in_ms else ""
    advice = "set `frame_interval_ms` to " + (f"{short:.6g}" if stamps.in_ms else "the shorter")
    return (
        f"The time stamps step by {short:.6g} or {long:.6g}{unit}, which is taken for the "
        f"rounding of an interval of {stamps.step:.6g}{unit}. If the camera stalled or dropped "
        f"frames at regular intervals instead, {advice}."
    )


def _unit_warnings(dataset: Dataset, stamps: Stamps, interval_ms: float) -> Iterator[str]:
    """Stamps without a unit still hint that the camera did not keep up, unless they only count."""
    unit_ms = stamps.unit_ms_for(interval_ms)
    if not unit_ms or isclose(stamps.step, 1, rel_tol=SAME):
        return
    if not isclose(likely_ms := unit_ms * stamps.step, interval_ms, rel_tol=SAME):
        yield (
            f"The time stamps of {dataset.movie} state no unit, but suggest {likely_ms:.6g} ms a "
            f"frame. `frame_interval_ms` is {interval_ms:g}, which is used: check it."
        )


def times_file(dataset: Dataset) -> TimesFile | None:
    given = dataset.frame_times
    if isinstance(given, str):
        return None if given == "even" else TimesFile(file=given)
    return given


def listed_times(dataset: Dataset, n_frames: int, guide_ms: float | None = None) -> Stamps | None:
    """The times in the dataset's `frame_times`, in ms.

    Where nothing states their unit, it is the one that gives about the frame interval: the
    dataset's, or else `guide_ms`.
    """
    if (given := times_file(dataset)) is None:
        return None
    stamps = read_times(Path(given.file).expanduser(), given.column, given.unit)
    if len(stamps.values) != n_frames:
        raise InputError(
            f"{given.file} lists {len(stamps.values)} times, but the movie has {n_frames} frames. "
            "Give one for each frame of the whole movie."
        )
    if stamps.in_ms or n_frames < 2:
        return stamps
    if unit_ms := stamps.unit_ms_for(dataset.frame_interval_ms or guide_ms or np.nan):
        return Stamps(unit_ms * stamps.values)
    raise InputError(
        f"{given.file} does not state the unit of its times. Name each column, this one as "
        "`time_ms` or `Time (s)`, or write `frame_times: {file: ..., unit: ms}`."
    )


def _steadied(ticks: Array, step: float) -> Array:
    """The latest times, at least `step` apart, at which frames that arrived then were taken."""
    ramp = step * np.arange(len(ticks))
    delays = np.minimum.accumulate((ticks - ramp)[::-1])[::-1]
    return ramp + delays - delays[0]


def _spacing_warnings(
    dataset: Dataset, ticks: Array, step: float, rounding: float, is_steady: bool
) -> Iterator[str]:
    start, stop = known(dataset.frames)
    steps = np.diff(ticks[start:stop])
    long = steps >= max(LONG * step, step + 1.1 * rounding)
    if long.any():
        scale = dataset.frame_interval_ms or 1
        unit = "ms" if dataset.frame_interval_ms else "intervals"
        longest = sorted(np.argsort(-steps, kind="stable")[: min(LISTED_GAPS, long.sum())])
        gaps = [f"{steps[i] * scale:.6g} {unit} after frame {start + i}" for i in longest]
        listed = ", ".join(gaps)
        more = f", and {long.sum() - len(longest)} more" if long.sum() > len(longest) else ""
        effect = "Each frame's own time is used."
        if dataset.experiment.steps_focus:
            effect = "`z_slope` is wrong if the stage moved on meanwhile."
        yield f"The recording stalled or dropped frames, leaving gaps: {listed}{more}. {effect}"
    usual = steps[~long]
    if (
        usual.size
        and usual.std() > NOTABLE_JITTER * step
        and dataset.experiment.timed
        and not is_steady
    ):
        # Even spacing would erase the gaps.
        advice = " If the camera ran evenly and only its stamps vary, set `frame_times: even`."
        yield (
            f"The time between frames varies by {usual.std() / step:.0%}, and each frame's own is "
            f"used.{'' if long.any() else advice}"
        )
