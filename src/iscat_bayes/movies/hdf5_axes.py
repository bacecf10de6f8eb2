"""What an HDF5 file says of an array's axes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from posixpath import normpath
from typing import Any

import h5py
import numpy as np

from iscat_bayes.movies.axes import MAX_CHANNELS, axis_words, may_be_time
from iscat_bayes.movies.cf_time import is_cf_time
from iscat_bayes.movies.hdf5_metadata import packing, readable, text_of, unit_of
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import NM, not_time, oblong_in, swapped, turned
from iscat_bayes.movies.nexus import Plot, axis_factor, indexed_axes, numbered_axes
from iscat_bayes.movies.timing import MS_PER_STATED_UNIT, names_duration, names_time

AXIS_NAMES = {
    "T": "t time times frame frames z",
    "Y": "y row rows height",
    "X": "x column columns col cols width",
    "C": "c channel channels",
    "P": "p position positions",
}
AXIS_LETTERS = {name: letter for letter, names in AXIS_NAMES.items() for name in names.split()}
SIZED = re.compile(r"(?:n|num)?(?:pix)?([xyzt]|\w{3,}?)(?:pix|pixels?|px|dim|size)?")
"""An axis is often named after its length: `nx`, `ypix`, `nframes`. But `nc` may be anything."""
POSITION = re.compile(r"pos|positions?|coords?|coordinates?|cent(re|er)s?|pix|pixels?|px|grid|d")
"""Words that leave a name such as `x` that of a position. `d` is that of `x_2d`."""
INTERLACED = {"INTERLACE_PLANE": "CYX", "INTERLACE_PIXEL": "YXC"}  # by HDF5's rules for images


def _per_axis(dataset: h5py.Dataset, key: str) -> Any:
    """From the attributes, since `dataset.dims` crashes Python where they are malformed."""
    value = dataset.attrs.get(key)
    return value if np.shape(value)[:1] == (dataset.ndim,) else [None] * dataset.ndim


def attached_scales(array: h5py.HLObject, axis: int) -> list[h5py.Dataset]:
    """But for those since deleted, or lost when the array was copied."""
    scales = []
    is_array = isinstance(array, h5py.Dataset)
    for item in np.ravel(_per_axis(array, "DIMENSION_LIST")[axis]) if is_array else ():
        with suppress(KeyError, OSError, ValueError):
            scales += [array.file[item]] if isinstance(item, h5py.Reference) else []
    return [scale for scale in scales if isinstance(scale, h5py.Dataset)]


def _users(scale: h5py.Dataset) -> list[tuple[h5py.HLObject, int]]:
    """The arrays and axes that a scale is attached to, as far as they can be found."""
    users = []
    for entry in np.ravel(scale.attrs.get("REFERENCE_LIST", ())):
        with suppress(AttributeError, LookupError, OSError, TypeError, ValueError):
            users.append((scale.file[entry[0]], int(entry[1])))
    return users


def lies_along(
    array: h5py.Dataset, frames: h5py.HLObject, plot: Plot | None, axes: Sequence[int]
) -> bool:
    """False if the file ties the array to something other than these axes of the frames."""
    own = [scale for axis in axes for scale in attached_scales(frames, axis)]
    if array in own:
        return True
    if text_of(array.attrs.get("CLASS")) == "DIMENSION_SCALE":
        # A scale that nothing uses is tied to nothing, and one value is that of the whole file.
        users = _users(array) if array.size > 1 else []
        if users and not any((frames, axis) in users for axis in axes):
            return False
    else:
        along = [scale for axis in range(array.ndim) for scale in attached_scales(array, axis)]
        if along and own and array.size > 1:
            return any(scale in own for scale in along)
    if not isinstance(frames, h5py.Dataset):
        return True
    group = plot.group if plot else frames.parent
    named = {
        axis
        for names in (_dimension_names(frames), _plotted_names(frames, plot))
        for axis, name in enumerate(names)
        if name and array == group.get(name)
    }
    return not named or not named.isdisjoint(axes)


def is_bare(array: h5py.Dataset) -> bool:
    """Whether it is a netCDF dimension whose array holds no values."""
    return text_of(array.attrs.get("NAME")).startswith("This is a netCDF dimension but not")


def _scales(dataset: h5py.Dataset) -> list[Any]:
    """The first of each axis, or None."""
    return [next(iter(attached_scales(dataset, axis)), None) for axis in range(dataset.ndim)]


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
    words = re.findall(r"\w+|(?<!\w)\.", text_of(listed))  # a point is an axis without a name
    # A name such as `Time (ms)` has several words.
    items = np.ravel(listed) if np.size(listed) > 1 else re.split("[,:;]", text_of(listed))
    if len(items) == dataset.ndim and (np.size(listed) > 1 or len(words) != dataset.ndim):
        return [text_of(item).strip(" '\"[]") or "." for item in items]
    return words


def _plotted_names(dataset: h5py.Dataset, plot: Plot | None) -> list[str]:
    """`axes` comes first, since a stage's x may also be listed along time."""
    stated = _stated_names(dataset, plot)
    names = stated if len(stated) == dataset.ndim else ["."] * dataset.ndim
    for index, own in enumerate(indexed_axes(plot.group, dataset.ndim) if plot else ()):
        known = [name for name in own if _axis_letter(name) != "?"] or own
        if names[index] == "." and len(set(map(_axis_letter, known))) == 1:
            names[index] = known[0]
    return names


def _word_letter(word: str) -> str | None:
    sized = SIZED.fullmatch(word)
    return AXIS_LETTERS.get(sized[1] if sized else word)


def _axis_letter(name: str) -> str:
    """Also of `x_um`, `Time (ms)` or `frameWidth`; "?" if it is unclear."""
    letters = set(filter(None, map(_word_letter, axis_words(name))))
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
        letters = list(map(_axis_letter, option))
        # Square frames may have one dimension for both sides, which then names neither.
        letters = ["?" if axis in "XY" and letters.count(axis) > 1 else axis for axis in letters]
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
    if not any(_axis_letter(name) == "T" and not names_duration(name) for name in names):
        yield from (not_time(path, name) for name in names if not may_be_time(name))


def order_notes(path: Path, dataset: h5py.Dataset, axes: str, layout: Layout) -> Iterator[str]:
    """For programs that store x before y. Their users do not all keep to that."""
    if axes.index("X") < axes.index("Y") or layout.transpose:
        return
    group = dataset.parent.attrs
    if "OCTAVE_NEW_FORMAT" in group:
        yield (
            f"{path} was saved by Octave, which stores an array's axes in reverse, but is read as "
            "stored. For an array of (rows, columns, time), set `layout.axes` to TXY."
        )
    elif text_of(group.get("neurodata_type")).endswith("Series") and layout.axes is None:
        yield swapped(path)  # NWB's schema has (frame, x, y)


def coordinate_notes(
    path: Path, dataset: h5py.Dataset, plot: Plot | None, axes: str
) -> Iterator[str]:
    """The coordinates of the rows and columns are not used."""
    own, further = {}, {}
    names, scales = _plotted_names(dataset, plot), _scales(dataset)
    for axis, scale, name in zip(axes, scales, names, strict=True):
        field = plot.group.get(name) if plot and scale is None else scale
        if scale is not None and is_bare(scale):  # netCDF may keep its values in a group below
            field = _referred(dataset, readable(scale.name).rpartition("/")[2])
            if _is_numeric(field) and _scales(field)[0] not in (None, scale):
                continue  # a namesake along another dimension, such as a stage's x
        if axis in "XY" and _is_numeric(field) and field.ndim == 1:
            own[axis] = field, 0
    for name, field in _listed(dataset).items():
        axis = text_of(field.attrs.get("axis")).upper() or _position_letter(name, field)
        # A stage's x lies along time, and not along the columns.
        if axis in ("X", "Y") and (scale := scales[axes.index(axis)]) is not None:
            along = _scales(field)
            if scale in along:
                further[axis] = field, along.index(scale)
    for fields in (own, further):
        yield from _spacing_notes(path, fields, plot)


def _position_letter(name: str, field: h5py.Dataset) -> str:
    """`x_um` holds positions, and so does `x_sample` in µm, but `column_gain` does not."""
    others = (word for word in axis_words(name) if not (_word_letter(word) or word in NM))
    is_position = unit_of(field).lower() in NM or all(map(POSITION.fullmatch, others))
    return _axis_letter(name) if is_position else "?"


def _spacing_notes(
    path: Path, fields: dict[str, tuple[h5py.Dataset, int]], plot: Plot | None
) -> Iterator[str]:
    """For coordinates of X and Y, each with the one of its own axes along which it changes."""
    steps = {}
    for axis, (field, along) in fields.items():
        line = field[tuple(slice(None) if i == along else 0 for i in range(field.ndim))]
        line = packing(field)[1] * axis_factor(field, plot) * line.astype(float)
        if len(line) < 2 or not np.isfinite(line).all():
            continue
        steps[axis] = (step := (line[-1] - line[0]) / (len(line) - 1)), unit_of(field)
        if np.abs(line - np.linspace(line[0], line[-1], len(line))).max() > abs(step) / 2:
            yield (
                f"{path} has unevenly spaced coordinates along {axis.lower()}, but its pixels are "
                "taken to be evenly spaced. If the file is right, resample it to an even grid."
            )
    if any(step < 0 for step, _ in steps.values()):
        yield turned(path)
    if len(steps) == 2:
        yield from oblong_in(path, *((abs(step), unit) for step, unit in (steps["X"], steps["Y"])))


def _is_numeric(field: Any) -> bool:
    return isinstance(field, h5py.Dataset) and field.dtype.kind in "uif" and (field.size or 0) > 1


def listed_coordinates(dataset: h5py.HLObject) -> dict[str, h5py.Dataset]:
    """netCDF's auxiliary coordinates."""
    names = text_of(dataset.attrs.get("coordinates")).split()
    found = {name: _referred(dataset, name) for name in names}
    return {name: field for name, field in found.items() if isinstance(field, h5py.Dataset)}


def _listed(dataset: h5py.Dataset) -> dict[str, h5py.Dataset]:
    return {name: a for name, a in listed_coordinates(dataset).items() if _is_numeric(a)}


def _referred(dataset: h5py.HLObject, name: str) -> Any:
    """By its path, or a bare name in the nearest group above that has it. None if there is none."""
    folders = PurePosixPath(readable(dataset.name or "/")).parents
    paths = (normpath(folder / name) for folder in folders[: 1 if "/" in name else None])
    return next((item for item in map(dataset.file.get, paths) if item is not None), None)


def time_coordinates(dataset: h5py.HLObject, plot: Plot | None) -> Iterator[tuple[str, Any]]:
    """Those with units of time, whatever their name. They may also be delays or durations."""
    if not isinstance(dataset, h5py.Dataset):
        return
    fields = [*_scales(dataset), *_listed(dataset).values()]
    if plot:
        indexed = (name for names in indexed_axes(plot.group, dataset.ndim) for name in names)
        fields += map(plot.group.get, filter(None, (*_stated_names(dataset, plot), *indexed)))
    for field in filter(_is_numeric, fields):
        name = readable(field.name or "").lstrip("/")
        if field.ndim == 1 and (is_cf_time(field) or unit_of(field).lower() in MS_PER_STATED_UNIT):
            yield name, field
        elif field.ndim == 2 and is_cf_time(field):  # as for the rows of a rolling shutter
            yield from ((name, field[:, 0]), (name, field[0]))
