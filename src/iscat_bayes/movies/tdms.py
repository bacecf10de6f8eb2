"""LabVIEW's TDMS, in which a channel holds the pixels of all frames in a row."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nptdms import TdmsFile
from nptdms.reader import TdmsReader
from nptdms.timestamp import TdmsTimestamp

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import COPY_AGAIN, not_applied
from iscat_bayes.movies.metadata import positive
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.side_times import beside, not_used, strays, unused_times
from iscat_bayes.movies.streaming import blockwise, check_numeric
from iscat_bayes.movies.timing import (
    SAME,
    Stamps,
    hints_time,
    mentions_time,
    names_time,
    stamps_in,
    unit_in,
)

INTERLEAVED, BIG_ENDIAN, DAQMX = 1 << 5, 1 << 6, 1 << 7  # flags of a segment
FEWEST_PIXELS = 64
EPOCH = np.datetime64(0, "us")
END = re.compile("(?<!cal)end|stop|finish|clos|modif|saved", re.IGNORECASE)
START = re.compile("start|beg|creat", re.IGNORECASE)
SIZE_PROPERTIES = ("Image size", "Image size 2", "Pixels per frame including pad")

type Segment = tuple[int, dict[str, Any]]
"""How many of a channel's values it holds, and the properties that are in force."""


class Run(NamedTuple):
    """Values of one channel that lie end to end in the file."""

    offset: int
    length: int
    dtype: np.dtype
    """In the byte order of their segment."""


def open_tdms(path: Path, layout: Layout) -> Movie:
    # Given a name, npTDMS would trust any .tdms_index beside the file.
    with path.open("rb") as stream, TdmsFile.open(stream) as file:
        if file.file_status.incomplete_final_segment:
            raise InputError(f"{path} is cut short, or is still being written. {COPY_AGAIN}")
        channels = {f"{g.name}/{c.name}": c for g in file.groups() for c in g.channels()}
        name = _image_channel(path, channels, layout)
        channel = channels[name]
        owners = file.properties, file[channel.group_name].properties, channel.properties
        stated = {key: value for each in owners for key, value in each.items()}
        # npTDMS judges each owner's scale by itself, and then gives the type after scaling.
        has_scale = any(map(_is_scaled, owners)) and not _is_scaled(stated)
        check_numeric(path, dtype := channel.data_type.nptype if has_scale else channel.dtype)
        read = _value_reader(path, _runs(path, file, channel, dtype, _is_scaled(stated)), dtype)
        segments = list(_stated_in_turn(path, file, channel))
        history = [*(properties for _, properties in segments), stated]
        _check_one_size(path, history)
        shape = _stated_shape(stated) or layout.shape
        if shape is None:
            raise InputError(
                f"{path} does not state the size of its frames. Set `layout.shape` to "
                "[rows, columns]."
            )
        area = shape[0] * shape[1]
        stride = int(positive(stated.get("Pixels per frame including pad")) or area)
        n_frames, rest = divmod(len(channel), stride)
        if rest or not n_frames:
            raise InputError(
                f"{path}: `{name}` holds {n_frames} frames of {list(shape)} and {rest} values "
                f"more. Check `layout.array` and `layout.shape`, or else: {COPY_AGAIN}"
            )
        stamps = _stamps(channels, channel, n_frames)
        lengths = {other.name: (len(other),) for other in channels.values()}
        lists = [
            (other.name if mentions_time(other.name) else key, other[:])
            for key, other in channels.items()
            if len(other) == n_frames
            if mentions_time(other.name) or mentions_time(other.group_name)
        ]

    def load(start: int, stop: int) -> np.ndarray:
        values = read(start * stride, min(stop, n_frames) * stride)
        return values.reshape(-1, stride)[:, :area].reshape(-1, *shape)

    fetch = blockwise(load, stride * dtype.itemsize)
    movie = Movie((path,), n_frames, shape, dtype, fetch, read_stamps=lambda: stamps)
    movie = replace(movie, nominal_interval_ms=_interval_ms(stated))
    unused = [] if stamps else unused_times(path, lengths)
    movie = movie.noting(*unused) if unused else beside(movie, lists)
    movie = movie.dated(_dates_ms(history[0], _with_dates(stated), n_frames))
    if has_scale:
        movie = movie.noting(not_applied(path, "a scale (`NI_Scale`)"))
    if not stamps:
        movie = movie.noting(*_rate_notes(path, history), *_pause_notes(path, segments, stride))
    return movie.applying(shape=_stated_shape(stated) is None, array=_is_named(name, layout))


def _dates_ms(
    first: dict[str, Any], last: dict[str, Any], n_frames: int
) -> dict[int, dict[str, float]]:
    """By the frame that they date. Saving takes a while, so ends count only to the second."""
    dates: dict[int, dict[str, float]] = {}
    for key, date in (last | first).items():
        if isinstance(date, np.datetime64):
            ends = END.search(key) or not (key in first or START.search(key))
            frame, unit = (n_frames, "s") if ends else (0, "us")
            moment = (last[key] if frame else date).astype(f"M8[{unit}]")
            dates.setdefault(frame, {})[key] = (moment - EPOCH) / np.timedelta64(1, "ms")
    return dates


def _with_dates(stated: dict[str, Any]) -> dict[str, Any]:
    """As NumPy's, in µs. A waveform begins `wf_start_offset` seconds after its `wf_start_time`."""
    dates = {k: v.as_datetime64("us") for k, v in stated.items() if isinstance(v, TdmsTimestamp)}
    if isinstance(offset_s := stated.get("wf_start_offset"), int | float) and abs(offset_s) < 1e10:
        start = dates.get("wf_start_time", EPOCH)
        dates["wf_start_time"] = start + np.timedelta64(round(1e6 * offset_s), "us")
    return stated | dates


def _is_named(name: str, layout: Layout) -> bool:
    return (layout.array or "").strip("/") in (name, name.partition("/")[2])


def _image_channel(path: Path, channels: dict[str, Any], layout: Layout) -> str:
    """Channels of times and stage positions are far shorter than those of pixels."""
    lengths = {name: len(channel) for name, channel in channels.items()}
    shortest = max(max(lengths.values(), default=0) / FEWEST_PIXELS, FEWEST_PIXELS - 1)
    images = [name for name, length in lengths.items() if length > shortest]
    named = [name for name in channels if _is_named(name, layout)]
    if len(named) == 1:
        return named[0]
    found = [name for name in images if name in named] or images
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(f"{path} holds no images. Check the path.")
    choices = ", ".join(f"`{name}`" for name in found[:12])
    raise InputError(f"{path} holds several channels. Set `layout.array` to one of {choices}.")


def _stated_shape(stated: dict[str, Any]) -> tuple[int, int] | None:
    """As the acquisition programs of the Kukura group, and their descendants, state it."""
    rows = positive(stated.get("Image size"))
    return (int(rows), int(positive(stated.get("Image size 2")) or rows)) if rows else None


def _stated_in_turn(path: Path, file: Any, channel: Any) -> Iterator[Segment]:
    """The channel's properties, with those it inherits, at each segment of its pixels.

    Any segment may state a property anew, and npTDMS keeps only the last value.
    """
    changes: list[Any] = []
    with path.open("rb") as stream:
        reader = TdmsReader(stream)
        reader._update_object_properties = lambda changed, *_: changes.append(changed or {})
        reader.read_metadata()
    owners: dict[str, Any] = {"/": {}, file[channel.group_name].path: {}, channel.path: {}}
    for segment, changed in zip(reader._segments, changes, strict=True):
        for owner, properties in owners.items():
            properties.update(changed.get(owner, ()))
        stored = {item.path: item for item in segment.ordered_objects if item.has_data}
        if segment.num_chunks and channel.path in stored:
            stated = {key: value for each in owners.values() for key, value in each.items()}
            yield segment.num_chunks * stored[channel.path].number_values, _with_dates(stated)


def _check_one_size(path: Path, history: list[dict[str, Any]]) -> None:
    for key in SIZE_PROPERTIES:
        if len({positive(stated.get(key)) for stated in history} - {None}) > 1:
            raise InputError(
                f"{path}: `{key}` changes within the file, so its frames are of several sizes. "
                "Save each movie in a file of its own."
            )


def _rate_notes(path: Path, history: list[dict[str, Any]]) -> Iterator[str]:
    intervals = list(filter(None, map(_interval_ms, history)))
    if intervals and max(intervals) > (1 + SAME) * min(intervals):
        yield (
            f"{path} states frame intervals from {min(intervals):g} to {max(intervals):g} ms, and "
            "the last is taken for all frames. If the rate changed, give `frame_times`."
        )


def _pause_notes(path: Path, segments: list[Segment], stride: int) -> Iterator[str]:
    """A writer may state the time anew with each segment, at its start or at its end."""
    bounds = np.cumsum([0, *(length for length, _ in segments)]) / stride
    for name in filter(hints_time, segments[0][1] if segments else ()):
        values = np.array([properties[name] for _, properties in segments])
        new = np.flatnonzero([True, *(values[1:] != values[:-1])])
        stamps = stamps_in(values[new], None)
        whole = 1e3 if stamps.in_ms and not (stamps.values % 1e3).any() else 0
        if all(strays(frames[new], stamps, whole) for frames in (bounds[:-1], bounds[1:])):
            yield not_used(path, name)
            return


def _interval_ms(stated: dict[str, Any]) -> float | None:
    rate_hz = positive(stated.get("Effective frame rate"))
    camera_hz = positive(stated.get("Frame rate ( before binning )"))
    if not rate_hz and camera_hz and (binning := positive(stated.get("Bin frame size"))):
        rate_hz = camera_hz / binning
    return 1e3 / rate_hz if rate_hz else None


def _stamps(channels: dict[str, Any], camera: Any, n_frames: int) -> Stamps | None:
    """The times in a group that holds another movie are that movie's."""
    movies = {c.group_name for c in channels.values() if len(c) >= FEWEST_PIXELS * n_frames}
    timed = [
        channel
        for channel in channels.values()
        if len(channel) == n_frames
        and channel.group_name not in movies - {camera.group_name}
        and channel.dtype.kind in "uifM"
        and any(map(names_time, (channel.name, channel.group_name)))
    ]
    timed = [channel for channel in timed if channel.name == camera.name] or timed
    if len(timed) != 1:
        return None
    values, unit = timed[0][:], timed[0].properties.get("unit_string") or unit_in(timed[0].name)
    return stamps_in(values, unit)


def _is_scaled(stated: dict[str, Any]) -> bool:
    scales = stated.get("NI_Number_Of_Scales", any(key.startswith("NI_Scale[") for key in stated))
    return bool(scales) and stated.get("NI_Scaling_Status") != "scaled"


def _runs(path: Path, file: Any, channel: Any, native: np.dtype, scaled: bool) -> list[Run]:
    """npTDMS reads whole chunks, and a movie is often one. So only its table of them is used."""
    runs = []
    for segment in file._reader._segments:
        stored = [item for item in segment.ordered_objects if item.has_data]
        paths = [item.path for item in stored]
        if channel.path not in paths:
            continue
        mixed = segment.toc_mask & DAQMX or (segment.toc_mask & INTERLEAVED and len(stored) > 1)
        if mixed or scaled or segment.final_chunk_lengths_override:
            raise InputError(
                f"{path}: `{channel.name}` is scaled, interleaved with other channels or cut "
                "short. Save the pixels as a plain channel, or export them as TIFF."
            )
        place, sizes = paths.index(channel.path), [item.data_size for item in stored]
        start = segment.data_position + sum(sizes[:place])
        dtype = native.newbyteorder(">" if segment.toc_mask & BIG_ENDIAN else "<")
        length = stored[place].number_values
        runs += [Run(start + i * sum(sizes), length, dtype) for i in range(segment.num_chunks)]
    return runs


def _value_reader(path: Path, runs: list[Run], dtype: np.dtype) -> Callable[[int, int], np.ndarray]:
    starts = list(accumulate((run.length for run in runs), initial=0))

    def read(start: int, stop: int) -> np.ndarray:
        values, at = np.empty(stop - start, dtype), start
        with path.open("rb") as file:
            while at < stop:
                index = bisect_right(starts, at) - 1
                run, count = runs[index], min(stop, starts[index + 1]) - at
                file.seek(run.offset + (at - starts[index]) * dtype.itemsize)
                data = file.read(count * dtype.itemsize)
                values[at - start : at - start + count] = np.frombuffer(data, run.dtype, count)
                at += count
        return values

    return read
