"""Several movies, end to end."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, groupby, pairwise
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from iscat_bayes.common.arrays import spread_over
from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.andor import is_spool
from iscat_bayes.movies.movie import Fetch, Movie, OtherTimes, reading
from iscat_bayes.movies.numbering import file_numbers, grid_notes, pause_notes, split_notes
from iscat_bayes.movies.side_times import SAMPLE
from iscat_bayes.movies.timing import LONG, SAME, Stamps, counted, unless_one_date


def join(counts: Sequence[int], part: Callable[[int], Fetch]) -> Fetch:
    """Number frames through parts of the given lengths, holding one part at a time."""
    starts = list(accumulate(counts, initial=0))
    current = lru_cache(maxsize=1)(part)

    def fetch(frame: int) -> np.ndarray:
        index = bisect_right(starts, frame) - 1
        return current(index)(frame - starts[index])

    return fetch


def joined_stamps(parts: Iterable[Movie]) -> Stamps | None:
    """None unless some part has them. They are NaN for any part that has none."""
    found = [(part.stamps, part.n_frames) for part in parts]
    if not any(stamps for stamps, _ in found):
        return None
    filled = [stamps or Stamps(np.full(n, np.nan)) for stamps, n in found]
    return unless_one_date(end_to_end(filled))


def end_to_end(parts: Sequence[Stamps]) -> Stamps:
    """The stamps of files in a row. A clock that starts again is taken to follow on at once."""
    steps = np.concatenate([np.diff(part.values) for part in parts])
    values, shift, restarted = [parts[0].values], 0.0, False
    for before, part in pairwise(parts):
        start = part.values[0]
        if part.origin is not None and before.origin is not None and part.origin != before.origin:
            shift += part.origin - before.origin  # a calendar's clock does not start again
        # One that goes back, but not to near zero, shows that the files are out of order.
        elif steps.size and start <= before.values[-1] and start <= np.ptp(before.values):
            shift, restarted = values[-1][-1] + np.median(steps) - start, True
        values.append(part.values + (shift if _are_comparable(parts[0], part) else np.nan))
    return Stamps(np.concatenate(values), all(part.in_ms for part in parts), restarted)


def _are_comparable(one: Stamps, other: Stamps) -> bool:
    return (one.in_ms, one.unit) == (other.in_ms, other.unit)


def joined_times(counts: Sequence[int], part: Callable[[int], Movie]) -> OtherTimes:
    """The `other_times` of parts of the given lengths."""
    starts = list(accumulate(counts, initial=0))

    def other_times(frames: Sequence[int]) -> Iterator[dict[str, Any]]:
        for index, own in groupby(frames, lambda frame: bisect_right(starts, frame) - 1):
            yield from part(index).other_times([frame - starts[index] for frame in own])

    return other_times


def numbered(movie: Movie, numbers: Sequence[int], counts: Sequence[int]) -> Movie:
    """For a movie of numbered parts, with `counts` frames each. A missing part leaves a gap."""
    if (places := counted(numbers, is_spool(movie.files[0]))) is None:
        steps = np.diff(numbers)
        # Stacks may be named by their first or their last frame.
        if not steps.size or steps.tolist() in (list(counts[:-1]), list(counts[1:])):
            return movie
        if 1 < steps.min() == steps.max():
            return movie.noting(
                f"The numbering that starts with {movie.files[0]} goes in steps of {steps[0]}, but "
                "no frames are taken to be missing. If some are, check that `frame_interval_ms` "
                "is the time between those that are there, or give `frame_times`."
            )
        if not 0 < LONG * steps.min() <= steps.max():
            return movie
        return movie.noting(
            f"The numbering that starts with {movie.files[0]} is uneven, in steps of {steps.min()} "
            f"to {steps.max()}, which are not taken for times. If frames are missing and the "
            "files have no time stamps, give `frame_times`."
        )
    lost = np.array(places) - np.arange(len(places))
    lost_frames = np.repeat(lost * counts[0], counts)

    def read_stamps() -> Stamps:
        if (stamps := movie.stamps) is None:
            return Stamps(np.arange(movie.n_frames, dtype=float) + lost_frames, in_ms=False)
        if stamps.restarted and stamps.usable:  # then they cannot show the gap themselves
            return replace(stamps, values=stamps.values + stamps.step * lost_frames)
        return stamps

    before, after = list(pairwise(numbers))[int(np.argmax(lost > 0)) - 1]
    return replace(movie, read_stamps=read_stamps).noting(
        f"The numbering that starts with {movie.files[0]} jumps from {before} to {after}, so "
        "frames are taken to be missing there. If none is, set `frame_times: even`."
    )


def _later_notes(first: Movie, paths: list[Path], open_file: Callable[[Path], Movie]) -> list[str]:
    """What the files after the first add to its notes, each thing once."""
    found: dict[str, str] = {}
    for path in paths:
        with suppress(InputError):  # that is for the reading of its frames to report
            movie = open_file(path)
            for note in (*movie.notes, *_disagreements(first, movie)):
                found.setdefault(_kind(note, path), note)
    known = {_kind(note, first.files[0]) for note in first.notes}
    return [note for kind, note in found.items() if kind not in known]


def _kind(note: str, path: Path) -> str:
    return re.sub(r"[\d.]+", "", note.replace(str(path), "").replace(path.name, ""))


def _disagreements(first: Movie, other: Movie) -> Iterator[str]:
    if first.stamps is None and other.stamps is not None:
        yield (
            f"{other.files[0]} has time stamps, but {first.files[0].name} has none, so none are "
            "used. If the frames are not evenly spaced, give `frame_times`, or leave that file out."
        )
    if first.stamps and other.stamps and not _are_comparable(first.stamps, other.stamps):
        yield (
            f"{other.files[0]} has time stamps whose unit cannot be compared with that in "
            f"{first.files[0].name}, so none are used. State both units, or give `frame_times`."
        )
    for what, unit, usual, own in (
        ("pixels", "nm", first.pixel_nm, other.pixel_nm),
        ("a frame interval", "ms", first.nominal_interval_ms, other.nominal_interval_ms),
    ):
        if usual and own and not isclose(usual, own, rel_tol=SAME):
            yield (
                f"{other.files[0]} states {what} of {own:g} {unit}, but {first.files[0].name} "
                f"states {usual:g}. They are read as one movie; check that they are one."
            )


def open_sequence(first: Movie, paths: list[Path], open_file: Callable[[Path], Movie]) -> Movie:
    """`first` is the first of the `paths`, opened."""
    shape, dtype = first.shape, first.dtype

    def open_alike(path: Path) -> Movie:
        movie = open_file(path)
        if (movie.shape, movie.dtype.name) != (shape, dtype.name):
            raise InputError(
                f"{path} has frames of {movie.shape} {movie.dtype.name}, but {paths[0].name} has "
                f"{shape} {dtype.name}. Move it away, or give a glob that matches one movie."
            )
        return movie

    names, counts, files = [paths[0]], [first.n_frames], dict.fromkeys(first.files)
    # Opening thousands of files is slow, so one of each size stands for the rest until they
    # are read. A file that is cut short has a size of its own.
    count_by_size: dict[int, int] = {}
    for path in paths[1:]:
        if path in files:  # an earlier OME or Micro-Manager file has brought it in
            continue
        with reading(path):
            size = path.stat().st_size
        if size in count_by_size:
            count, used = count_by_size[size], [path]
        else:
            movie = open_alike(path)
            count, used = movie.n_frames, [file for file in movie.files if file not in files]
            if len(used) == 1:
                count_by_size[size] = count
        names.append(path)
        counts.append(count)
        files |= dict.fromkeys(used)

    def part(index: int) -> Fetch:
        path, count = names[index], counts[index]
        movie = open_alike(path)
        if movie.n_frames != count:
            raise InputError(
                f"{path} holds {movie.n_frames} frames where {count} were expected. "
                "If it is still being written, wait; otherwise copy it again."
            )
        return reading(path)(movie.fetch)  # as a decorator, so that errors name this file

    def read_starts() -> dict[int, dict[str, float]]:
        before = list(accumulate(counts, initial=0))
        some = spread_over(range(len(names)), SAMPLE) if first.read_starts() else []
        starts: dict[int, dict[str, float]] = {}
        for i in some:
            for frame, dates_ms in open_alike(names[i]).read_starts().items():
                starts.setdefault(before[i] + frame, {}).update(dates_ms)
        return dict(sorted(starts.items()))

    movie = replace(
        first,
        read_starts=read_starts,
        files=tuple(files),
        n_frames=sum(counts),
        fetch=join(counts, part),
        read_stamps=lambda: joined_stamps(map(open_alike, names)) if first.stamps else None,
        other_times=joined_times(counts, lambda index: open_alike(names[index])),
        read_notes=lambda: _later_notes(first, names[1:], open_file),
    )
    movie = movie.noting(*grid_notes(names), *split_notes(names, max(counts)))
    movie = numbered(movie, file_numbers(names), counts)

    def unseen_pauses() -> list[str]:
        """Stamps, or a gap in the numbering, show a pause by themselves."""
        notes = pause_notes(names, counts)
        return notes if notes and movie.stamps is None else []

    return movie.noting_later(unseen_pauses)
