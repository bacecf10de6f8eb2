"""Several movies, end to end."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate
from pathlib import Path

import numpy as np

from iscat_bayes.errors import InputError
from iscat_bayes.movies.movie import Fetch, Movie, reading


def join(counts: Sequence[int], part: Callable[[int], Fetch]) -> Fetch:
    """Number frames through parts of the given lengths, holding one part at a time."""
    starts = list(accumulate(counts, initial=0))
    current = lru_cache(maxsize=1)(part)

    def fetch(frame: int) -> np.ndarray:
        index = bisect_right(starts, frame) - 1
        return current(index)(frame - starts[index])

    return fetch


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
            count, used = movie.n_frames, list(movie.files)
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
    return replace(first, files=tuple(files), n_frames=sum(counts), fetch=join(counts, part))
