"""Several movies, end to end."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from iscat_bayes.errors import InputError
from iscat_bayes.movies.files import file_numbers
from iscat_bayes.movies.movie import Fetch, Movie, reading
from iscat_bayes.movies.timing import Stamps, counted, end_to_end


def join(counts: Sequence[int], part: Callable[[int], Fetch]) -> Fetch:
    """Number frames through parts of the given lengths, holding one part at a time."""
    starts = list(accumulate(counts, initial=0))
    current = lru_cache(maxsize=1)(part)

    def fetch(frame: int) -> np.ndarray:
        index = bisect_right(starts, frame) - 1
        return current(index)(frame - starts[index])

    return fetch


def joined_stamps(parts: Iterable[Movie]) -> Stamps | None:
    """None unless every part has them. The first that lacks them ends the search."""
    found = []
    for part in parts:
        if part.stamps is None:
            return None
        found.append(part.stamps)
    return end_to_end(found)


def numbered(movie: Movie, numbers: Sequence[int], counts: Sequence[int]) -> Movie:
    """For a movie of numbered parts, with `counts` frames each. A missing part leaves a gap."""
    if (places := counted(numbers)) is None:
        return movie
    lost = np.array(places) - np.arange(len(places))
    frames = np.arange(movie.n_frames, dtype=float) + np.repeat(lost * counts[0], counts)
    before, after = list(pairwise(numbers))[int(np.argmax(lost > 0)) - 1]
    spaced = replace(movie, read_stamps=lambda: movie.stamps or Stamps(frames, in_ms=False))
    return spaced.noting(
        f"The numbering that starts with {movie.files[0]} jumps from {before} to {after}, so "
        "frames are taken to be missing there. If none is, set `frame_times: even`."
    )


def open_sequence(paths: list[Path], open_file: Callable[[Path], Movie]) -> Movie:
    first = open_file(paths[0])
    if set(paths) <= set(first.files):
        return first
    shape, dtype = first.shape, first.dtype

    def open_alike(path: Path) -> Movie:
        movie = open_file(path)
        if (movie.shape, movie.dtype.name) != (shape, dtype.name):
            raise InputError(
                f"{path} has frames of {movie.shape} {movie.dtype.name}, but {paths[0].name} has "
                f"{shape} {dtype.name}. Move it away, or give a glob that matches one movie."
            )
        return movie

    parts, files = [(paths[0], first.n_frames)], dict.fromkeys(first.files)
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
        parts.append((path, count))
        files |= dict.fromkeys(used)

    def part(index: int) -> Fetch:
        path, count = parts[index]
        movie = open_alike(path)
        if movie.n_frames != count:
            raise InputError(
                f"{path} holds {movie.n_frames} frames where {count} were expected. "
                "If it is still being written, wait; otherwise copy it again."
            )
        return reading(path)(movie.fetch)

    counts = [count for _, count in parts]
    names = [path for path, _ in parts]
    movie = replace(
        first,
        files=tuple(files),
        n_frames=sum(counts),
        fetch=join(counts, part),
        read_stamps=lambda: joined_stamps(map(open_alike, names)),
    )
    return numbered(movie, file_numbers(names), counts)
