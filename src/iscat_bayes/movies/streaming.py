"""Reading arrays of any axis order in bounded memory and linear time."""

from collections.abc import Callable
from math import ceil, prod
from pathlib import Path

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import Selection
from iscat_bayes.movies.messages import COPY_AGAIN, cut_short
from iscat_bayes.movies.movie import Fetch, Movie

MB = 2**20
BLOCK_BYTES = 128 * MB
"""The most that a movie keeps in memory between reads."""
READ_AHEAD_BYTES = MB
"""Small frames are read several at a time, to spread the cost of opening the file."""
MAP_BYTES = 32 * MB


def blockwise(load: Callable[[int, int], np.ndarray], frame_bytes: int, depth: int = 1) -> Fetch:
    """Serve frames from the last block that `load(start, stop)` gave.

    `depth` is how many frames the file interleaves at a time.
    """
    if depth * frame_bytes > BLOCK_BYTES:
        length = ceil(depth / ceil(depth * frame_bytes / BLOCK_BYTES))
    else:
        length = depth * max(1, READ_AHEAD_BYTES // (depth * frame_bytes))
    cache: dict[int, np.ndarray] = {}

    def fetch(frame: int) -> np.ndarray:
        start = frame - frame % length
        block = cache.get(start)
        if block is None:
            cache.clear()  # before loading, so that two blocks are never held
            block = cache[start] = load(start, start + length)
        return block[frame - start]

    return fetch


def check_numeric(path: Path, dtype: np.dtype) -> None:
    if dtype.kind not in "uif":
        raise InputError(f"{path} holds values of type {dtype}. Save the movie as real numbers.")


def flat_movie(path: Path, offset: int, dtype: np.dtype, selection: Selection) -> Movie:
    """A movie stored uncompressed, in C order, from byte `offset`."""
    check_numeric(path, dtype)
    axes, n_frames, shape = selection.axes, selection.n_frames, selection.shape
    present, expected = path.stat().st_size - offset, prod(selection.sizes) * dtype.itemsize
    if present < expected and axes[0] == "T":
        raise cut_short(path, max(present, 0) * n_frames // expected, n_frames)
    if present < expected:
        raise InputError(f"{path} is cut short by {expected - present} bytes. {COPY_AGAIN}")

    def mapped(start: int, stop: int) -> np.ndarray:
        return selection.take(np.memmap(path, dtype, "r", offset, selection.sizes), start, stop)

    # Where time varies fastest, one frame touches the whole file. Mapped pages count as
    # resident, so map afresh for each band of rows (or columns) and let go at once.
    strides = mapped(0, 1).strides
    outer = 1 if strides[1] >= strides[2] else 2
    width = max(1, MAP_BYTES // strides[outer])

    def load(start: int, stop: int) -> np.ndarray:
        block = np.empty((min(stop, n_frames) - start, *shape), dtype)
        for edge in range(0, block.shape[outer], width):
            band = (*[slice(None)] * outer, slice(edge, edge + width))
            block[band] = mapped(start, stop)[band]
        return block

    interleaved = axes.find("T") > min(axes.index("Y"), axes.index("X"))
    fetch = blockwise(load, prod(shape) * dtype.itemsize, depth=n_frames if interleaved else 1)
    return Movie((path,), n_frames, shape, dtype, fetch, applied=selection.applied)
