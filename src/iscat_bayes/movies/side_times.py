"""Warnings of arrays beside a movie that may hold its times, and are not used."""

from collections.abc import Iterable, Mapping
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.timing import hints_time, names_time, stamps_in, unit_in

TIME_COLUMNS = 8
"""The most that one time is spread over. MATLAB's `clock` has six."""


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
    """For a movie without stamps, a note if one of these arrays may hold them and is uneven."""
    for name, array in arrays if movie.n_frames > 2 and movie.stamps is None else ():
        if not may_be_times(np.shape(array) or (), movie.n_frames):  # an empty attribute has none
            continue
        values, found = np.squeeze(np.asarray(array)), None
        if values.ndim == 1 and values.dtype.kind in "uifMSUO":
            stamps = stamps_in(values, unit_in(name.rpartition("/")[2]))
            found = "uneven times" if stamps.usable and not stamps.even else None
        elif _rises_by_rows(values if len(values) == movie.n_frames else values.T):
            found = "several columns of times"
        if found:
            return [
                f"{movie.files[0]} holds {found} in `{name}`, which are not used. If they are "
                "those of the frames, list their times in a file and name it in `frame_times`."
            ]
    return []


def may_be_times(sizes: tuple[int, ...], n_frames: int) -> bool:
    """Whether an array has a value, or a short row of them, for each frame."""
    long = [n for n in sizes if n != 1]
    return n_frames in long and len(long) <= 2 and prod(long) <= TIME_COLUMNS * n_frames


def _rises_by_rows(table: np.ndarray) -> bool:
    """As seconds and microseconds do. A column that is named as a time is judged by itself."""
    columns = table.dtype.names or ()
    types = [table.dtype[column] for column in columns] or [table.dtype]
    if any(map(hints_time, columns)) or any(each.kind not in "uif" for each in types):
        return False
    rows = table.tolist()
    return bool(rows == sorted(rows) and rows[0] != rows[-1])
