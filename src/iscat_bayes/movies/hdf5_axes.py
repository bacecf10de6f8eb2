"""What an HDF5 file says of an array's axes."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from iscat_bayes.movies.axes import MAX_CHANNELS
from iscat_bayes.movies.hdf5_metadata import readable, text_of, unit_of
from iscat_bayes.movies.messages import oblong, turned
from iscat_bayes.movies.nexus import Plot, numbered_axes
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
    listed = dataset.attrs.get("axes", plot.group.attrs.get("axes") if plot else None)
    stated = re.findall(r"\w+|(?<!\w)\.", text_of(listed))  # a point is an axis without a name
    tagged = re.findall(r'"key"\s*:\s*"(\w+)"', text_of(dataset.attrs.get("axistags")))  # ilastik
    numbered = numbered_axes(plot.group, dataset.shape) if plot else []
    for option in (_dimension_names(dataset), tagged, stated, "".join(stated), numbered):
        if len(option) != dataset.ndim:
            continue
        letters = map(_axis_letter, option)
        # An axis of length 1, such as z beside t, needs no meaning.
        pairs = zip(letters, dataset.shape, strict=True)
        axes = "".join(axis if n != 1 or axis in "XY" else "-" for axis, n in pairs)
        if sorted(axes.replace("-", "")) == ["?", "X", "Y"]:
            axes = axes.replace("?", "T" if dataset.shape[axes.index("?")] > MAX_CHANNELS else "?")
        unnamed = [axis for axis in "YX" if axis not in axes]
        if "T" in axes and axes.count("?") == len(unnamed):
            axes = axes.replace("?", "{}").format(*unnamed)
        long = axes.replace("-", "")
        if len(set(long) - {"?"}) == len(long) and {"X", "Y"} <= set(long):
            return axes
    return None


def coordinate_notes(path: Path, dataset: h5py.Dataset, axes: str) -> Iterator[str]:
    """The coordinates that are attached to the rows and columns are not used."""
    scales = dict(zip(axes, _scales(dataset), strict=True))
    steps = {}
    for axis in "XY":
        scale = scales[axis]
        if isinstance(scale, h5py.Dataset) and scale.ndim == 1 and scale.dtype.kind in "uif":
            steps[axis] = (float(scale[-1]) - float(scale[0])) / max(len(scale) - 1, 1)
    if any(step < 0 for step in steps.values()):
        yield turned(path)
    if len(steps) == 2 and unit_of(scales["X"]) == unit_of(scales["Y"]):
        yield from oblong(path, abs(steps["X"]), abs(steps["Y"]))
