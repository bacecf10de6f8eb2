"""NeXus describes an array in a group of its own, which often holds only a link to it."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from iscat_bayes.movies.hdf5_metadata import number_in, readable, text_of, unit_of
from iscat_bayes.movies.messages import not_applied, oblong_in

MASK = re.compile(r"pixel_mask(_\d+)?")


class Plot(NamedTuple):
    group: h5py.Group
    name: str
    """What the array is called there."""


def plot_of(dataset: h5py.Dataset, others: Iterable[h5py.HLObject]) -> Plot | None:
    """The group that has this array as its signal: its own, or else one of the `others`."""
    for candidates in ([dataset.parent], others):
        for group in (item for item in candidates if isinstance(item, h5py.Group)):
            signals = [text_of(group.attrs.get("signal"))]
            if text_of(group.attrs.get("NX_class")) == "NXdata" or "signal" in dataset.attrs:
                # The older way marks the array itself.
                signals += text_of(group.attrs.get("auxiliary_signals")).split()
                signals += [] if signals[0] else list(group)
            for name in filter(None, signals):
                if (item := group.get(name)) is not None and item == dataset:
                    return Plot(group, readable(name))
    return None


def detector_of(dataset: h5py.Dataset, others: Iterable[h5py.HLObject]) -> h5py.Group | None:
    """The NXdetector that holds this array, or a link to it."""
    for group in (dataset.parent, *(item for item in others if isinstance(item, h5py.Group))):
        is_detector = text_of(group.attrs.get("NX_class")) == "NXdetector"
        if is_detector and (group == dataset.parent or dataset == group.get("data")):
            return group
    return None


def _numbers(group: h5py.Group, name: str) -> h5py.Dataset | None:
    field = group.get(name)
    is_numeric = isinstance(field, h5py.Dataset) and field.dtype.kind in "uifb"
    return field if is_numeric and field.size else None


def durations_of(detector: h5py.Group | None) -> h5py.Dataset | None:
    """How long each frame took, which despite its name is not when it was taken."""
    return None if detector is None else _numbers(detector, "frame_time")


def detector_notes(path: Path, detector: h5py.Group) -> Iterator[str]:
    masks = (_numbers(detector, key) for key in detector if MASK.fullmatch(readable(key)))
    # One for each frame would be as large as the movie.
    if any(mask is not None and (mask.ndim > 2 or np.any(mask[()])) for mask in masks):
        yield (
            f"{path} marks pixels in a `pixel_mask`, but they are taken as counts. If they are "
            "faulty, save it as floats with NaN in their place."
        )
    order = _numbers(detector, "sequence_number")
    if order is not None and (np.diff(np.ravel(order).astype(float)) < 0).any():
        yield (
            f"{path} has a `sequence_number` that is out of order, but its frames are read as "
            "stored. If it gives their order in time, save them in that order."
        )
    # A file of darks alone may be the dataset's dark.
    if (keys := _numbers(detector, "image_key")) is not None and len(np.unique(keys)) > 1:
        yield (
            f"{path} marks some images as darks, flats or invalid (`image_key`), but all are read "
            "as frames. Leave them out with `frames`, or save the movie without them."
        )
    yield from _oblong_notes(path, detector, "x_pixel_size", "y_pixel_size")
    for module in map(detector.get, detector):
        if isinstance(module, h5py.Group):
            yield from _oblong_notes(path, module, "fast_pixel_direction", "slow_pixel_direction")


def _oblong_notes(path: Path, group: h5py.Group, *names: str) -> list[str]:
    fields = (_numbers(group, name) for name in names)
    sides = [(abs(float(np.mean(field))), unit_of(field)) for field in fields if field is not None]
    return oblong_in(path, *sides) if len(sides) == 2 else []


def indexed_axes(group: h5py.Group, ndim: int) -> list[list[str]]:
    """For each axis, the names that attributes such as `x_indices` give to it alone."""
    names: list[list[str]] = [[] for _ in range(ndim)]
    for key in group.attrs:
        if (name := readable(key)).endswith("_indices"):
            index = text_of(group.attrs[key])
            if index.isdecimal() and int(index) < ndim:
                names[int(index)].append(name.removesuffix("_indices"))
    return names


def numbered_axes(group: h5py.Group, shape: tuple[int, ...]) -> list[str]:
    """The names of the fields that say `axis=1` and so on; empty unless their order is clear.

    Writers count from either end, so the lengths decide. A field may also list the edges of bins.
    """
    fields: dict[str, tuple[str, int]] = {}
    for key in group:
        field = group.get(key)
        if isinstance(field, h5py.Dataset) and (number := text_of(field.attrs.get("axis"))):
            is_primary = text_of(field.attrs.get("primary")) == "1"
            if number not in fields or is_primary:
                fields[number] = readable(key), field.size
    listed = [fields.get(str(axis + 1), ("", 0)) for axis in range(len(shape))]
    fitting = [
        [name for name, _ in order]
        for order in (listed, listed[::-1])
        if all(not name or size - n in (0, 1) for (name, size), n in zip(order, shape, strict=True))
    ]
    return fitting[0] if len(fitting) == 1 else []


def packing_notes(path: Path, plot: Plot) -> Iterator[str]:
    for key, neutral in (("offset", 0), ("scaling_factor", 1)):
        for name in (f"{plot.name}_{key}", key):
            if (field := _numbers(plot.group, name)) is not None and np.any(field[()] != neutral):
                yield not_applied(path, f"`{name}` beside its frames")


def axis_factor(values: h5py.Dataset, plot: Plot | None) -> float:
    """By a field beside it, or beside the plot's link to it; or else by its attribute."""
    fields = [_numbers(values.file, f"{readable(values.name)}_scaling_factor")]
    for key in map(readable, plot.group if plot else ()):
        name = key.removesuffix("_scaling_factor")
        if plot and name != key and values == plot.group.get(name):
            fields.insert(0, _numbers(plot.group, key))
    stated = (np.ravel(field)[0] for field in fields if field is not None and field.size == 1)
    return float(next(stated, number_in(values, "scaling_factor"))) or 1
