"""The simple formats: headerless files, NumPy, MATLAB before v7.3 and PNG."""

import os
from math import prod
from pathlib import Path

import numpy as np

from iscat_bayes.errors import InputError
from iscat_bayes.movies.axes import (
    choose_array,
    grey,
    select,
    select_unlabelled,
    time_first,
    time_last,
)
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.movie import COPY_AGAIN, Movie
from iscat_bayes.movies.streaming import MB, check_numeric, flat_movie

MAX_MAT_BYTES = 256 * MB
MATLAB_NUMBERS = {"single", "double"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def open_raw(path: Path, layout: Layout) -> Movie:
    if layout.shape is None or layout.dtype is None:
        raise InputError(
            f"{path} has no header. Set `layout.shape` to [rows, columns] "
            "and `layout.dtype` to the pixel type, such as uint16."
        )
    dtype = np.dtype(layout.dtype)
    size = max(path.stat().st_size - layout.header_bytes, 0)
    n_frames, rest = divmod(size, prod(layout.shape) * dtype.itemsize)
    if rest or not n_frames:
        raise InputError(
            f"{path} holds {n_frames} frames of {list(layout.shape)} {layout.dtype} and {rest} "
            "bytes more. Correct `layout.shape`, `layout.dtype` or `layout.header_bytes`; "
            "if they are right, the file is cut short and must be copied again."
        )
    selection = select(path, "TYX", (n_frames, *layout.shape), layout)
    return flat_movie(path, layout.header_bytes, dtype, selection)


def open_npy(path: Path, layout: Layout) -> Movie:
    npy = np.lib.format
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        sizes, fortran, dtype = read_header(file)
        offset = file.tell()
    selection = select_unlabelled(path, sizes, layout, time_first)
    return flat_movie(path, offset, dtype, selection.reversed() if fortran else selection)


def open_mat(path: Path, layout: Layout) -> Movie:
    """A variable is one compressed stream, so it is loaded whole or refused."""
    from scipy.io import loadmat, whosmat

    variables = whosmat(path)
    shapes = {name: sizes for name, sizes, kind in variables if kind in MATLAB_NUMBERS}
    kinds = {name: kind for name, _, kind in variables}
    name = choose_array(path, shapes, layout)
    sizes, dtype = shapes[name], np.dtype(kinds[name])
    if (size := prod(sizes) * dtype.itemsize) > MAX_MAT_BYTES:
        raise InputError(
            f"{path}: `{name}` takes {size // MB} MB, and this MATLAB format cannot be read in "
            f"parts (the limit is {MAX_MAT_BYTES // MB} MB). Save it again with `save -v7.3`."
        )
    selection = select_unlabelled(path, sizes, layout, time_last)
    array = loadmat(path, variable_names=[name])[name]
    check_numeric(path, array.dtype)
    frames = selection.take(array, 0, selection.n_frames)
    return Movie((path,), len(frames), selection.shape, dtype, frames.__getitem__)


def open_png(path: Path, layout: Layout) -> Movie:
    """Only the header is read here, since a sequence may have thousands of files."""
    with path.open("rb") as file:
        header = file.read(25)
        file.seek(max(file.seek(0, os.SEEK_END) - 1024, 0))
        if b"IEND" not in file.read():
            raise InputError(f"{path} is cut short. {COPY_AGAIN}")
    shape = int.from_bytes(header[20:24]), int.from_bytes(header[16:20])
    dtype = np.dtype(np.uint16 if header[24] == 16 else np.uint8)

    def fetch(_frame: int) -> np.ndarray:
        from imagecodecs import png_decode

        image = np.atleast_3d(png_decode(path.read_bytes()))
        without_alpha = image[..., : 3 if image.shape[-1] >= 3 else 1]
        return grey(path, without_alpha, layout.channel)

    return Movie((path,), 1, shape, dtype, fetch)
