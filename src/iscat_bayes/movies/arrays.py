"""Arrays saved by NumPy, and by MATLAB before v7.3."""

import struct
import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from math import prod
from pathlib import Path

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import (
    choose_array,
    colour_notes,
    select_unlabelled,
    time_first,
    time_last,
)
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import passed_over
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.side_times import beside, may_be_times, unused_times
from iscat_bayes.movies.streaming import MB, check_numeric, flat_movie
from iscat_bayes.movies.timing import mentions_time, stamps_in, times_among, unit_in

MAT_HEADER_BYTES = 128
MAX_MAT_BYTES = 256 * MB
MAT4_HEADER_BYTES = 20
MATLAB_NUMBERS = {"single", "double"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def open_npy(path: Path, layout: Layout) -> Movie:
    npy = np.lib.format
    with path.open("rb") as file:
        old = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        sizes, fortran, dtype = read_header(file)
        offset = file.tell()
    selection = select_unlabelled(path, sizes, layout, time_first)
    movie = flat_movie(path, offset, dtype, selection.reversed() if fortran else selection)
    if (rest := path.stat().st_size - offset - prod(sizes) * dtype.itemsize) < prod(movie.shape):
        return movie
    return movie.noting(
        f"{path} has {rest} bytes after its array, which are not read, as when several arrays are "
        "saved to one open file. If they are frames, save them all as one array."
    )


def starts_mat4(start: bytes) -> bool:
    """Version 4 has no signature. It starts with a matrix's type, sizes and length of name."""
    if len(start) < MAT4_HEADER_BYTES:
        return False
    for order, lowest in (("<", 0), (">", 1000)):  # the type's thousands give the byte order
        kind, _rows, _columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", start)
        if 0 <= kind - lowest <= 52 and is_complex <= 1 and 0 < name_bytes < 256:
            return True
    return False


def open_mat(path: Path, layout: Layout) -> Movie:
    """A variable is one compressed stream, so it is loaded whole or refused."""
    from scipy.io.matlab import MatReadWarning, loadmat

    def load(name: str) -> np.ndarray:
        """The last copy, as Octave takes it. SciPy stops once it has found all that were named."""
        with warnings.catch_warnings(action="ignore", category=MatReadWarning):
            return loadmat(path, variable_names=[name] * copies[name])[name]

    variables = _variables(path)
    copies, kinds = Counter(name for name, *_ in variables), {n: kind for n, _, kind in variables}
    shapes = {name: sizes for name, sizes, _ in variables if kinds[name] in MATLAB_NUMBERS}
    name = choose_array(path, shapes, layout)
    sizes, dtype = shapes[name], np.dtype(kinds[name])
    if (size := prod(sizes) * dtype.itemsize) > MAX_MAT_BYTES:
        raise InputError(
            f"{path}: `{name}` takes {size // MB} MB, and this MATLAB format cannot be read in "
            f"parts (the limit is {MAX_MAT_BYTES // MB} MB). Save it again with `save -v7.3`."
        )
    selection = select_unlabelled(path, sizes, layout, time_last)
    array = load(name)
    check_numeric(path, array.dtype)
    frames = selection.take(array, 0, selection.n_frames)

    movie = Movie((path,), len(frames), selection.shape, dtype, frames.__getitem__)
    movie = movie.applying(*selection.applied)
    if key := times_among(shapes, len(frames)):
        movie = replace(movie, read_stamps=lambda: stamps_in(load(key), unit_in(key)))
    hinted = filter(mentions_time, shapes)
    others = ((k, load(k)) for k in hinted if may_be_times(shapes[k], len(frames)))
    unused = [] if key else unused_times(path, shapes)
    movie = movie.noting(*unused) if unused else beside(movie, others)
    movie = movie.noting(*colour_notes(path, sizes, dtype, layout))
    if copies[name] > 1:
        movie = movie.noting(
            f"{path} holds `{name}` {copies[name]} times, as Octave's `save -append` leaves it, "
            "and only the last is read. If they are parts of one movie, save them as one array."
        )
    if name == layout.array:
        return movie.applying("array")
    # SciPy does not list what these hold, but a movie in one would show in the file's size.
    nested = [other for other, kind in kinds.items() if kind in ("struct", "cell", "object")]
    if nested and path.stat().st_size > 2 * array.nbytes:
        return movie.noting(passed_over(path, name, nested[0]))
    return movie


def _variables(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """Names, sizes and classes. SciPy's list fails at an object such as a `datetime`, `string` or
    `table`, so then it is shown the start of one variable at a time."""
    from scipy.io.matlab import whosmat

    with suppress(TypeError):
        return whosmat(path)
    variables = []
    with path.open("rb") as file:
        header = file.read(MAT_HEADER_BYTES)
        while tag := file.read(8):
            length = int.from_bytes(tag[4:], "little" if header.endswith(b"IM") else "big")
            end = file.tell() + length
            try:
                variables += whosmat(BytesIO(header + tag + file.read(min(length, MB))))
            except TypeError:
                variables.append(("MATLAB objects", (), "object"))
            file.seek(end)
    return variables
