"""The frames' times, where an HDF5 file holds them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

from iscat_bayes.movies.cf_time import is_cf_time, unit_and_epoch
from iscat_bayes.movies.hdf5_axes import attached_scales, is_bare, lies_along, listed_coordinates
from iscat_bayes.movies.hdf5_metadata import (
    missing_marks,
    packing,
    readable,
    text_of,
    valid_range,
)
from iscat_bayes.movies.hdf5_virtual import all_sources, source_arrays
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.nexus import Plot, axis_factor, durations_of
from iscat_bayes.movies.side_times import not_used, unused_times
from iscat_bayes.movies.timing import (
    SAME,
    hints_time,
    names_time,
    stamps_in,
    times_among,
    unit_in,
)

type Belongs = Callable[[h5py.Dataset], bool]
"""Whether an array may lie along the movie's time."""


def timed(
    movie: Movie, frames: h5py.HLObject, axes: str, plot: Plot | None, detector: h5py.Group | None
) -> Movie:
    """Times with a unit overrule a `t` that only counts the frames."""
    # The time of a lone frame may lie along any axis of length 1.
    along = [
        index
        for index, axis in enumerate(axes)
        if axis == "T" or (movie.n_frames == 1 and frames.shape[index] == 1)
    ]
    durations = durations_of(detector)
    belongs = partial(lies_along, frames=frames, plot=plot, axes=along)
    own = _timed(movie, frames, along, plot, durations, belongs)
    stamps = own.stamps
    if not stamps or stamps.in_ms or (np.diff(stamps.values) != 1).any():
        return own
    others = _listed_times(frames, movie.n_frames, belongs) or {
        name: array
        for name, array in _named_times(_group_of(frames), durations).items()
        if array.size == movie.n_frames and belongs(array)
    }
    options = [_stamped(movie, plot, *other) for other in others.items()]
    with_unit = [each for each in options if each.stamps and each.stamps.in_ms]
    return with_unit[0] if len(with_unit) == 1 else own


def _timed(
    movie: Movie,
    frames: h5py.HLObject,
    along: Sequence[int],
    plot: Plot | None,
    durations: h5py.Dataset | None,
    belongs: Belongs,
) -> Movie:
    """With the stamps that are attached to it, or else lie in its group or that of its plot."""
    attached = _attached_times(frames, along, movie.n_frames)
    if len(attached) == 1 and durations not in attached.values():
        return _stamped(movie, plot, *attached.popitem())
    own = _timed_in(movie, plot, _group_of(frames), durations, belongs)
    if plot and own.stamps is None:
        plotted = _timed_in(movie, plot, plot.group, durations, belongs)
        own = plotted if plotted.stamps else plotted.noting(*own.first_notes)
    if own.stamps is not None:
        return own
    if len(listed := _listed_times(frames, movie.n_frames, belongs)) == 1:
        return _stamped(movie, plot, *listed.popitem())
    if durations is not None and np.ptp(durations) > SAME * np.mean(durations):
        return own.noting(not_used(movie.files[0], "frame_time", "uneven durations"))
    if isinstance(frames, h5py.Dataset) and (name := _times_of_sources(frames)):
        return own.noting(
            not_used(movie.files[0], name, "a virtual array whose sources have times")
        )
    return own


def _times_of_sources(frames: h5py.Dataset) -> str | None:
    """The name of a list of times beside an array that a virtual one draws on."""
    for source in source_arrays(frames):
        lengths = source.shape if source.ndim > 2 else (1,)
        for key in source.parent:
            array = source.parent.get(key) if not readable(key).isdecimal() else None
            is_list = isinstance(array, h5py.Dataset) and array.size in lengths
            if is_list and not is_bare(array) and _suggests_stamps(readable(key), array):
                return readable(key)
    return None


def _suggests_stamps(name: str, array: h5py.Dataset) -> bool:
    return names_time(name) or (hints_time(name) and "time" in name.lower()) or is_cf_time(array)


def is_matlab_text(array: h5py.Dataset) -> bool:
    """MATLAB stores its characters as numbers."""
    return text_of(array.attrs.get("MATLAB_class")) == "char"


def _group_of(frames: h5py.HLObject) -> h5py.Group:
    """Numbered frames are a group themselves."""
    return frames if isinstance(frames, h5py.Group) else frames.parent


def _named_times(group: h5py.Group, durations: h5py.Dataset | None) -> dict[str, h5py.Dataset]:
    names = {readable(key): key for key in group}
    arrays = {n: group.get(key) for n, key in names.items() if not n.isdecimal() and names_time(n)}
    return {
        name: array
        for name, array in arrays.items()
        if isinstance(array, h5py.Dataset)
        and array.shape is not None
        and array != durations
        and not is_bare(array)
        and (array.dtype.kind in "uif" or h5py.check_string_dtype(array.dtype))
        and not is_matlab_text(array)
    }


def _timed_in(
    movie: Movie,
    plot: Plot | None,
    group: h5py.Group,
    durations: h5py.Dataset | None,
    belongs: Belongs,
) -> Movie:
    arrays = _named_times(group, durations)
    shapes = {name: array.shape for name, array in arrays.items() if belongs(array)}
    numbers = {name: sizes for name, sizes in shapes.items() if arrays[name].dtype.kind in "uif"}
    name = times_among(numbers, movie.n_frames) or times_among(shapes, movie.n_frames)
    if name is None:
        tied = [n for n in arrays if n not in shapes and arrays[n].size == movie.n_frames]
        notes = [not_used(movie.files[0], n, "the times of another axis or array") for n in tied]
        return movie.noting(*unused_times(movie.files[0], shapes), *notes)
    return _stamped(movie, plot, name, arrays[name])


def _attached_times(
    frames: h5py.HLObject, along: Sequence[int], n_frames: int
) -> dict[str, h5py.Dataset]:
    """A dimension scale belongs to its array, so a name such as `cam2_time` is enough."""
    found = (scale for axis in along for scale in attached_scales(frames, axis))
    scales = {readable(scale.name or "").rpartition("/")[2]: scale for scale in found}
    return {
        name: scale
        for name, scale in scales.items()
        if _suggests_stamps(name, scale)
        if scale.shape == (n_frames,) and scale.dtype.kind in "uif" and not is_bare(scale)
    }


def _listed_times(
    frames: h5py.HLObject, n_frames: int, belongs: Belongs
) -> dict[str, h5py.Dataset]:
    return {
        name: array
        for name, array in listed_coordinates(frames).items()
        if array.size == n_frames
        and array.dtype.kind in "uif"
        and is_cf_time(array)
        and belongs(array)
    }


def _stamped(movie: Movie, plot: Plot | None, name: str, times: h5py.Dataset) -> Movie:
    unit, epoch_ms = unit_and_epoch(times)
    stamps = stamps_in(_unpacked(times, plot), unit or unit_in(name))
    if epoch_ms is not None and stamps.in_ms:
        stamps = replace(stamps, origin=epoch_ms + (stamps.origin or 0))
    elif epoch_ms is not None:  # it cannot be added to times of an unknown unit
        stamps = replace(stamps, unit=f"{unit} since {epoch_ms}")
    return replace(movie, read_stamps=lambda: stamps)


def _unpacked(times: h5py.Dataset, plot: Plot | None) -> np.ndarray:
    """Plain ones keep their type, as whole numbers may have more digits than a float."""
    with all_sources(times):
        values, (offset, gain) = times[()], packing(times)
    gain *= axis_factor(times, plot)
    if times.dtype.kind not in "uif":
        return values
    low, high = valid_range(times, times.dtype) or (-np.inf, np.inf)
    missing = np.isin(values, missing_marks(times)) | (values < low) | (values > high)
    if (offset, gain) == (0, 1) and not missing.any():
        return values
    return np.where(missing, np.nan, offset + gain * values.astype(float))
