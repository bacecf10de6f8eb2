"""Whatever else in an HDF5 file may hold the frames' times. It is not used, only questioned."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.hdf5_metadata import names_in, numbered_frames, text_of
from iscat_bayes.movies.hdf5_storage import load_filters
from iscat_bayes.movies.hdf5_times import is_matlab_text
from iscat_bayes.movies.side_times import label_of, may_be_times
from iscat_bayes.movies.timing import mentions_time, names_time

PICKLED_TEXT = re.compile(r"(?m)^a?V(.+)$")
"""pandas pickles a table's names as plain text. They are picked out, and nothing is unpickled."""


def possible_times(
    file: h5py.File, frames: h5py.HLObject, n_frames: int
) -> Iterator[tuple[str, Any]]:
    """Arrays, columns of tables and attributes anywhere, which may not be this movie's times."""
    for name, key in names_in(file).items():
        # An array that cannot be read is no reason to refuse the movie beside it.
        with suppress(InputError, OSError, TypeError, ValueError):
            if isinstance(array := file[key], h5py.Dataset) and array.shape is not None:
                yield from list(_in_array(name, array, n_frames))
    for owner in (frames, frames.parent, file):
        yield from ((key, owner.attrs[key]) for key in _time_keys(owner))
    if not isinstance(frames, h5py.Group):
        return
    numbered = numbered_frames(frames)
    for key in _time_keys(frames[numbered[0]]):
        yield key, np.concatenate([np.ravel(frames[n].attrs.get(key, np.nan)) for n in numbered])


def _in_array(name: str, array: h5py.Dataset, n_frames: int) -> Iterator[tuple[str, Any]]:
    def read(*column: str) -> np.ndarray:
        load_filters(Path(array.file.filename), array)
        return np.asarray(array[column])

    is_named = mentions_time(label_of(name)) and not is_matlab_text(array)
    if is_named and may_be_times(array.shape, n_frames):
        yield name, read()
    for column in filter(mentions_time, array.dtype.names or ()):
        if array.dtype[column].ndim < 2:  # a column `frame` may hold whole images
            yield f"{name}/{column}", read(column)
    if array.shape[:1] == (n_frames,) and "pandas_type" in array.parent.attrs:
        blocks = {field: read(field) for field in array.dtype.names or ()} or {"": read()}
        yield from _from_pandas(name, array, blocks)


def _from_pandas(
    name: str, array: h5py.Dataset, blocks: dict[str, np.ndarray]
) -> Iterator[tuple[str, Any]]:
    """pandas stores columns of one type as a block, and their names apart from it."""
    table, _, own = name.rpartition("/")
    for field, block in blocks.items():
        if own in ("axis1", "index") or field == "index":
            yield f"{table}/index", block
            continue
        items = array.parent.get(own.removesuffix("_values") + "_items")
        if isinstance(items, h5py.Dataset):
            labels = list(map(text_of, items[()]))
        else:
            labels = PICKLED_TEXT.findall(text_of(array.attrs.get(f"{field}_kind")))
        labels = labels or [field or text_of(array.parent.attrs.get("name"))]  # a lone column
        for label, column in zip(labels, block.reshape(len(block), -1).T, strict=False):
            if mentions_time(label) or names_time(table.rpartition("/")[2]):
                yield f"{table}/{label}", column


def _time_keys(owner: h5py.HLObject) -> list[str]:
    return [key for key in owner.attrs if isinstance(key, str) and mentions_time(key)]
