"""Warnings of arrays beside a movie that may hold its times, and are not used."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.timing import (
    LONG,
    SAME_RATE,
    Stamps,
    hints_time,
    names_duration,
    names_time,
    stamps_in,
    unit_in,
)

TIME_COLUMNS = 384
"""The most that a frame has. MATLAB's `clock` has six, and a plate one for each of its wells."""
WHOLE_SECONDS = "DateTime"
"""Among a movie's `other_times`, the name of those that are rounded to seconds, in ms."""
SAMPLE = 64
JITTER = 0.05
SOUND_SHARE = 0.8
"""Of its steps. A list in which fewer go forward is no clock."""
NAMELESS = ("data", "value", "values")


def unused_times(path: Path, shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    """A note if, among the arrays beside a movie without stamps, some seem to be its times."""
    lists = (name for name, sizes in shapes.items() if prod(sizes) == max(sizes, default=1) > 1)
    names = [f"`{name}`" for name in lists if names_time(name)]
    note = (
        f"{path} holds {', '.join(names)}, but not just one list with a time for each frame, so "
        "the frames are taken to be evenly spaced. If they are not, give `frame_times`."
    )
    return [note] if names else []


def uneven_times(movie: Movie, arrays: Iterable[tuple[str, Any]]) -> list[str]:
    """A note if one of these arrays may hold the times, and is uneven where the movie is even."""
    for name, array in arrays if movie.n_frames > 2 and _seems_even(movie) else ():
        if not may_be_times(np.shape(array) or (), movie.n_frames):  # an empty attribute has none
            continue
        values, label = np.squeeze(np.asarray(array)), label_of(name)
        if _is_list(values):
            if _shows_uneven(movie, stamps_in(values, unit_in(label)), names_duration(label)):
                return [not_used(movie.files[0], name)]
        elif (
            not (movie.stamps and movie.stamps.in_ms)
            and not names_duration(label)
            and _rises_by_rows(values if len(values) == movie.n_frames else values.T)
        ):
            return [not_used(movie.files[0], name, "several columns of times")]
    return []


def label_of(path: str) -> str:
    """An array's own name, or its group's where that says more, as in `timestamps/data`."""
    *groups, name = path.split("/")
    return groups[-1] if groups and name.lower() in NAMELESS else name


def beside(movie: Movie, arrays: Iterable[tuple[str, Any]]) -> Movie:
    """With arrays that may hold its times. They are kept, to show pauses between files too."""
    fitting = [
        (name, np.asarray(array))
        for name, array in arrays
        if may_be_times(np.shape(array) or (), movie.n_frames)
    ]
    lists = {
        name: values.ravel()
        for name, values in fitting
        if values.size == movie.n_frames and _is_list(values.ravel())
    }

    def other_times(frames: Sequence[int]) -> Iterator[dict[str, Any]]:
        return ({name: values[frame] for name, values in lists.items()} for frame in frames)

    return replace(movie, other_times=other_times).noting(*uneven_times(movie, fitting))


def _is_list(values: np.ndarray) -> bool:
    return values.ndim == 1 and values.dtype.kind in "uifmMSUO"


def _shows_uneven(movie: Movie, stamps: Stamps, is_duration: bool) -> bool:
    stamps = _mended(stamps)
    # A duration holds its value for many frames, and even a coarse clock moves on.
    if not stamps.usable or (is_duration and (np.diff(stamps.values) > 0).mean() < 0.5):
        return False
    # Where the movie's own stamps are rounded, these may be the very same.
    if not (movie.stamps and movie.stamps.clock):
        stamps = stamps.judged_by(movie.frame_interval_ms)
        may_drop = stamps.clock and stamps.clock.count == 1 and not stamps.nominal
        if stamps.ambiguous or may_drop:
            return True
    # Even stamps may be nominal ones. Beside them, a second clock's jitter means nothing.
    matters = _has_gap if movie.stamps else _is_irregular
    return not stamps.even and matters(stamps)


def _mended(stamps: Stamps) -> Stamps:
    """Without a few missing values, or wraps of the clock, which must not hide a pause."""
    frames, known = np.arange(len(stamps.values)), np.isfinite(stamps.values)
    steps, gaps = np.diff(stamps.values[known]), np.diff(frames[known])
    forward = steps >= 0
    if stamps.usable or np.count_nonzero(steps > 0) < SOUND_SHARE * (len(frames) - 1):
        return stamps
    steps = np.where(forward, steps, gaps * np.median((steps / gaps)[forward]))
    frames = frames[frames[known][0] : frames[known][-1] + 1]
    return replace(stamps, values=np.interp(frames, np.flatnonzero(known), [0, *steps.cumsum()]))


def not_used(path: Path, name: str, found: str = "uneven times") -> str:
    return (
        f"{path} holds {found} in `{name}`, which are not used. If they are those of the frames, "
        "list their times in a file and name it in `frame_times`."
    )


def _seems_even(movie: Movie) -> bool:
    return movie.stamps is None or (movie.stamps.usable and movie.stamps.even)


def _has_gap(stamps: Stamps) -> bool:
    steps = np.diff(stamps.values)
    return bool(steps.max() >= LONG * max(stamps.step, steps[steps > 0].min()))


def _is_irregular(stamps: Stamps) -> bool:
    """By more than the slight jitter of a computer's clock."""
    steps = np.diff(stamps.values)
    drifts = strays(np.arange(len(stamps.values)), stamps)
    return drifts or _has_gap(stamps) or bool(steps.std() > JITTER * stamps.step)


def other_time_notes(movie: Movie) -> list[str]:
    """A note if the movie's `other_times` are uneven. All are read only if its ends differ."""
    first, last = movie.other_times([0, movie.n_frames - 1])
    names = [name for name in first if last.get(name, first[name]) != first[name]]
    if (fine := [name for name in names if name != WHOLE_SECONDS]) and _seems_even(movie):
        stated = list(movie.other_times(range(movie.n_frames)))
        lists = ((name, [each[name] for each in stated if name in each]) for name in fine)
        if notes := uneven_times(movie, lists):
            return notes
    if WHOLE_SECONDS not in names:
        return []
    # A pause of seconds also shows between frames that lie far apart.
    frames = np.unique(np.linspace(0, movie.n_frames - 1, SAMPLE).astype(int))
    times_ms = [each.get(WHOLE_SECONDS, np.nan) for each in movie.other_times(frames.tolist())]
    uneven = strays(frames, Stamps(np.array(times_ms)), rounding=1e3)
    return [not_used(movie.files[0], WHOLE_SECONDS)] if uneven and _seems_even(movie) else []


def pauses_between(movie: Movie, interval_ms: float | None) -> list[str]:
    """A note if the moments at which its files say they began do not fit even frames."""
    starts = movie.read_starts() if movie.stamps is None else {}
    names = {name for dates in starts.values() for name in dates}
    lists = ({n: dates[name] for n, dates in starts.items() if name in dates} for name in names)
    if all(_fit_even_frames(starts_ms, interval_ms) for starts_ms in lists):
        return []
    return [
        f"The files from {movie.files[0]} on say when each began, which shows pauses between them, "
        "another order or another frame interval. Their frames are taken to be evenly spaced, in "
        "the order of their names. Check that and `frame_interval_ms`, or give `frame_times`."
    ]


def _fit_even_frames(starts_ms: dict[int, float], interval_ms: float | None) -> bool:
    times_ms = np.array(list(starts_ms.values()))
    counts, spans_ms = np.diff(list(starts_ms)), np.diff(times_ms)
    if not spans_ms.any():  # the date of the whole series, or of a calibration
        return True
    step_ms = interval_ms or abs(spans_ms.sum()) / counts.sum()
    rounding_ms = 1 if (times_ms % 1e3).any() else 1e3
    allowed_ms = np.maximum(max((LONG - 1) * step_ms, 2 * rounding_ms), SAME_RATE * spans_ms)
    return bool((np.abs(spans_ms - step_ms * counts) <= allowed_ms).all())


def strays(frames: np.ndarray, stamps: Stamps, rounding: float = 0) -> bool:
    """Whether the stamps of some frames leave an even grid by enough for a lost frame."""
    if len(frames) < 3 or not np.isfinite(stamps.values).all():
        return False
    elapsed = stamps.values - stamps.values[0]
    step = max(np.polyfit(frames, elapsed, 1)[0], 0)  # no grid runs backwards
    return bool(np.ptp(elapsed - step * frames) > max((LONG - 1) * step, 2 * rounding))


def may_be_times(sizes: tuple[int, ...], n_frames: int) -> bool:
    """Whether an array has a value, or a short row of them, for each frame."""
    long = [n for n in sizes if n != 1] or [1]
    return n_frames in long and len(long) <= 2 and prod(long) <= TIME_COLUMNS * n_frames


def _rises_by_rows(table: np.ndarray) -> bool:
    """As seconds and microseconds do. A column that is named as a time is judged by itself."""
    columns = table.dtype.names or ()
    types = [table.dtype[column] for column in columns] or [table.dtype]
    if any(map(hints_time, columns)) or any(each.kind not in "uif" for each in types):
        return False
    rows = table.tolist()
    return bool(rows == sorted(rows) and rows[0] != rows[-1])
