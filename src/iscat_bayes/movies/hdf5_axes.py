"""What an HDF5 file says of an array's axes."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from iscat_bayes.movies.axes import MAX_CHANNELS, may_be_time
from iscat_bayes.movies.cf_time import is_cf_time
from iscat_bayes.movies.hdf5_metadata import readable, text_of, unit_of
from iscat_bayes.movies.messages import not_time, oblong_in, turned
from iscat_bayes.movies.nexus import Plot, indexed_axes, numbered_axes
from iscat_bayes.movies.timing import names_time

AXIS_NAMES = {
    "T": "t time times frame frames z",
    "Y": "y row rows height",
    "X": "x column columns col width",
    "C": "c channel channels",
    "P": "p position positions",
}
AXIS_LETTERS = {name: letter for letter, names in AXIS_NAMES.items() for name in names.split()}
INTERLACED = {"INTERLACE_PLANE": "CYX", "INTERLACE_PIXEL": "YXC"}  # by HDF5's rules for images


def _per_axis(dataset: h5py.Dataset, key: str) -> Any:
    """From the attributes, since `dataset.dims` crashes Python where they are malformed."""
    value = dataset.attrs.get(key)
    return value if np.shape(value)[:1] == (dataset.ndim,) else [None] * dataset.ndim


def _scales(dataset: h5py.Dataset) -> Iterator[Any]:
    for references in _per_axis(dataset, "DIMENSION_LIST"):
        try:
            yield dataset.file[references[0]]
        except (AttributeError, LookupError, TypeError, ValueError):  # none, or one since deleted
            yield None


def _dimension_names(dataset: h5py.Dataset) -> list[str]:
    names = (readable(getattr(scale, "name", None) or "") for scale in _scales(dataset))
    pairs = zip(_per_axis(dataset, "DIMENSION_LABELS"), names, strict=True)
    return [text_of(label) or name.rpartition("/")[2] for label, name in pairs]


def _marked_names(dataset: h5py.Dataset) -> list[str]:
    """netCDF's coordinates may say which axis they are, whatever they are called."""
    names = _dimension_names(dataset)
    for index, scale in enumerate(_scales(dataset)):
        if isinstance(scale, h5py.Dataset):
            axis = "T" if is_cf_time(scale) else text_of(scale.attrs.get("axis")).upper()
            names[index] = axis if axis in ("T", "X", "Y", "Z") else names[index]
    return names


def _stated_names(dataset: h5py.Dataset, plot: Plot | None) -> list[str]:
    listed = dataset.attrs.get("axes", plot.group.attrs.get("axes") if plot else None)
    return re.findall(r"\w+|(?<!\w)\.", text_of(listed))  # a point is an axis without a name


def _plotted_names(dataset: h5py.Dataset, plot: Plot | None) -> list[str]:
    """`axes` comes first, since a stage's x may also be listed along time."""
    stated = _stated_names(dataset, plot)
    names = stated if len(stated) == dataset.ndim else ["."] * dataset.ndim
    for index, own in enumerate(indexed_axes(plot.group, dataset.ndim) if plot else ()):
        known = [name for name in own if _axis_letter(name) != "?"] or own
        if names[index] == "." and len(set(map(_axis_letter, known))) == 1:
            names[index] = known[0]
    return names


def _axis_letter(name: str) -> str:
    """Also of `x_um`, `Time (ms)` or `frameWidth`; "?" if it is unclear."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    letters = {AXIS_LETTERS[word] for word in map(str.lower, words) if word in AXIS_LETTERS}
    letters = letters & {"X", "Y"} or letters
    return letters.pop() if len(letters) == 1 else "T" if names_time(name) else "?"


def labelled_axes(dataset: h5py.Dataset, plot: Plot | None = None) -> str | None:
    """A letter for each axis, if the file names them all, or all but time or all but a frame's."""
    colours = INTERLACED.get(text_of(dataset.attrs.get("INTERLACE_MODE")))
    if colours and dataset.ndim == 3 and dataset.shape[colours.index("C")] == 3:
        return colours
    stated, plotted = _stated_names(dataset, plot), _plotted_names(dataset, plot)
    tagged = re.findall(r'"key"\s*:\s*"(\w+)"', text_of(dataset.attrs.get("axistags")))  # ilastik
    numbered = numbered_axes(plot.group, dataset.shape) if plot else []
    for option in (_marked_names(dataset), tagged, plotted, stated, "".join(stated), numbered):
        if len(option) != dataset.ndim:
            continue
        letters = map(_axis_letter, option)
        # An axis of length 1, such as z beside t, needs no meaning.
        pairs = zip(letters, dataset.shape, strict=True)
        axes = "".join(axis if n != 1 or axis in "XY" else "-" for axis, n in pairs)
        if sorted(axes.replace("-", "")) == ["?", "X", "Y"]:
            is_short = dataset.shape[axes.index("?")] <= MAX_CHANNELS
            may_be_colours = is_short and axes.rstrip("-").endswith("?")
            axes = axes if may_be_colours else axes.replace("?", "T")
        unnamed = [axis for axis in "YX" if axis not in axes]
        if "T" in axes and axes.count("?") == len(unnamed):
            axes = axes.replace("?", "{}").format(*unnamed)
        long = axes.replace("-", "")
        if len(set(long) - {"?"}) == len(long) and {"X", "Y"} <= set(long):
            return axes
    return None


def time_notes(path: Path, dataset: h5py.Dataset, plot: Plot | None, axes: str) -> Iterator[str]:
    """For an axis that is taken as time only because no other is."""
    if "T" not in axes or dataset.shape[index := axes.index("T")] == 1:
        return
    names = [option[index] for option in (_marked_names(dataset), _plotted_names(dataset, plot))]
    if "T" not in map(_axis_letter, names):
        yield from (not_time(path, name) for name in names if not may_be_time(name))


def coordinate_notes(
    path: Path, dataset: h5py.Dataset, plot: Plot | None, axes: str
) -> Iterator[str]:
    """The coordinates of the rows and columns are not used."""
    steps = {}
    names = _plotted_names(dataset, plot)
    for axis, scale, name in zip(axes, _scales(dataset), names, strict=True):
        field = plot.group.get(name) if plot and scale is None else scale
        is_list = isinstance(field, h5py.Dataset) and field.ndim == 1 and field.size > 1
        if axis in "XY" and is_list and field.dtype.kind in "uif":
            steps[axis] = (float(field[-1]) - float(field[0])) / (len(field) - 1), unit_of(field)
    if any(step < 0 for step, _ in steps.values()):
        yield turned(path)
    if len(steps) == 2:
        yield from oblong_in(path, *((abs(step), unit) for step, unit in (steps["X"], steps["Y"])))
