"""What the common conventions of HDF5, netCDF and NeXus files say about an array."""

import re
from typing import Any

import h5py
import numpy as np

from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.timing import Stamps, names_time, stamps_in, times_among, unit_in

AXIS_NAMES = {
    "T": "t time times frame frames z",
    "Y": "y row rows height",
    "X": "x column columns col width",
    "C": "c channel channels",
    "P": "p position positions",
}
AXIS_LETTERS = {name: letter for letter, names in AXIS_NAMES.items() for name in names.split()}


def text_of(value: Any) -> str:
    """An attribute as text; programs store it as text, bytes or an array of either."""
    items = np.ravel(value).tolist() if value is not None else []
    return " ".join(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)


def labelled_axes(dataset: h5py.Dataset) -> str | None:
    """A letter for each axis, if the file names them all."""
    stated = re.findall(r"\w+", text_of(dataset.attrs.get("axes")))
    names = [
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for axis in dataset.dims
    ]
    for option in (names, stated, "".join(stated)):
        axes = "".join(AXIS_LETTERS.get(name.lower(), "?") for name in option)
        if len(set(axes) - {"?"}) == len(axes) == dataset.ndim and {"X", "Y"} <= set(axes):
            return axes
    return None


def described(movie: Movie, dataset: h5py.Dataset) -> Movie:
    """Values may be packed into a smaller type, with a factor and an offset."""
    offset, gain = dataset.attrs.get("add_offset", 0), dataset.attrs.get("scale_factor", 1)
    return movie.rescaled(float(np.ravel(offset)[0]), float(np.ravel(gain)[0]))


def stamps_beside(group: h5py.Group, n_frames: int) -> Stamps | None:
    arrays = {name: group.get(name) for name in group if not name.isdecimal() and names_time(name)}
    shapes = {
        name: array.shape
        for name, array in arrays.items()
        if isinstance(array, h5py.Dataset) and array.shape and array.dtype.kind in "uif"
    }
    if (name := times_among(shapes, n_frames)) is None:
        return None
    attributes = arrays[name].attrs
    unit = text_of(attributes.get("units", attributes.get("unit"))).partition(" since ")[0]
    return stamps_in(arrays[name][()], unit or unit_in(name))
