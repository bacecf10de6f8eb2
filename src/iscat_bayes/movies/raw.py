"""Headerless files: frames of one size in a row, perhaps with other bytes around each."""

import struct
from collections.abc import Callable
from itertools import permutations, product
from math import prod
from pathlib import Path

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.streaming import blockwise

RAW_KEYS = ("shape", "dtype", "header_bytes", "frame_header_bytes", "frame_footer_bytes")


def open_raw(path: Path, layout: Layout) -> Movie:
    if layout.shape is None or layout.dtype is None:
        raise InputError(
            f"{path} has no header. Set `layout.shape` to [rows, columns] "
            "and `layout.dtype` to the pixel type, such as uint16."
        )
    shape, dtype = layout.shape, np.dtype(layout.dtype)
    pixel_bytes, before = prod(shape) * dtype.itemsize, layout.frame_header_bytes
    stride = before + pixel_bytes + layout.frame_footer_bytes
    _check_for_sizes(path, layout, pixel_bytes)
    n_frames, rest = divmod(max(path.stat().st_size - layout.header_bytes, 0), stride)
    if rest or not n_frames:
        raise InputError(
            f"{path} holds {n_frames} frames of {list(shape)} {layout.dtype} and {rest} bytes "
            "more. Correct `layout.shape` or `layout.dtype`, or skip other bytes with "
            "`layout.header_bytes` (once), `layout.frame_header_bytes` or "
            "`layout.frame_footer_bytes` (at each frame). If all are right, the file is cut short "
            "and must be copied again."
        )

    def unpack(records: np.ndarray) -> np.ndarray:
        pixels = np.ascontiguousarray(records[:, before : before + pixel_bytes])
        return pixels.view(dtype).reshape(-1, *shape)

    fetch = record_reader(path, layout.header_bytes, stride, unpack)
    return Movie((path,), n_frames, shape, dtype, fetch).applying(*RAW_KEYS)


def record_reader(
    path: Path, offset: int, stride: int, unpack: Callable[[np.ndarray], np.ndarray]
) -> Callable[[int], np.ndarray]:
    """Frames from records of `stride` bytes. `unpack` turns (records, bytes) into frames."""

    def load(start: int, stop: int) -> np.ndarray:
        data = np.fromfile(path, np.uint8, (stop - start) * stride, offset=offset + start * stride)
        return unpack(data.reshape(-1, stride))

    return blockwise(load, stride)


def _check_for_sizes(path: Path, layout: Layout, pixel_bytes: int) -> None:
    """LabVIEW puts an array's two sizes before it, and so before every frame that it appends."""
    if layout.frame_header_bytes + layout.frame_footer_bytes or layout.shape is None:
        return
    with path.open("rb") as file:
        for start in {0, layout.header_bytes}:
            found = set()
            for at in (start, start + 8 + pixel_bytes):
                file.seek(at)
                found.add(file.read(8))
            for order, sizes in product("><", permutations(layout.shape)):
                if found == {struct.pack(f"{order}II", *sizes)}:
                    raise InputError(
                        f"{path} has the sizes {list(sizes)} before every frame, as LabVIEW "
                        "writes them. Set `layout.frame_header_bytes` to 8, and "
                        f"`layout.header_bytes` to {start}."
                    )
