"""AVI and MP4, through PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import choose
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import COPY_AGAIN, cut_short, oblong
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.streaming import blockwise
from iscat_bayes.movies.timing import Stamps
from iscat_bayes.movies.video_containers import (
    changes_palette,
    dropped_at_end,
    fragmented_bytes,
    is_unfinished,
)
from iscat_bayes.movies.video_notes import avi_notes, changes_speed, mp4_notes, track_boxes
from iscat_bayes.movies.video_pixels import (
    excess_notes,
    frame_notes,
    pixels,
    run_length_notes,
    stretched,
)

KEYS_TRIED = 3  # before a frame, until it is decoded from the video's start


@dataclass(frozen=True)
class Video:
    path: Path
    kind: str
    number: int
    """Which of the file's videos."""
    options: dict[str, str]

    @contextmanager
    def opened(self) -> Iterator[tuple[Any, Any]]:
        # Given a name and no format, FFmpeg would take some files for playlists of others.
        with (
            self.path.open("rb") as file,
            av.open(file, "r", format=self.kind, container_options=self.options) as container,
        ):
            stream = container.streams.video[self.number]
            if stream.codec_context is None:
                raise InputError(
                    f"{self.path} is cut short, or has an unknown compression. Copy it again, or "
                    "export it as TIFF."
                )
            stream.codec_context.thread_count = 1
            # Hide no damage. But after a seek, reordered frames may refer to ones not decoded.
            # And the TIFF decoder would take any tag that it does not know for damage.
            # Unless `unaligned`, a crop of the left edge is left undone.
            lenient = stream.codec_context.has_b_frames or stream.codec_context.name == "tiff"
            strict = "" if lenient else "+explode"
            stream.codec_context.options = {
                "err_detect": "crccheck" + strict,
                "flags": "+unaligned",
            }
            yield container, stream


def open_video(path: Path, kind: str, layout: Layout) -> Movie:
    with path.open("rb") as file, av.open(file, "r", format=kind) as container:
        streams = [stream.index for stream in container.streams.video]
    if not (count := len(streams)):
        raise InputError(f"{path} holds no video. Check the path.")
    number = choose(path, "position", count, layout.position)
    boxes = track_boxes(path, streams[number]) if kind == "mp4" else {}
    video = Video(path, kind, number, {"ignore_editlist": "1"} if changes_speed(boxes) else {})
    with video.opened() as (container, stream):
        first = next(container.decode(stream))
        stored_bytes = next((entry.size for entry in stream.index_entries), 0)
        codec, unit_ms = stream.codec_context.codec, 1e3 * float(stream.time_base)
        period_ms = 1e3 / float(stream.base_rate) if stream.base_rate else None
        reordered = bool(stream.codec_context.has_b_frames)
        notes = oblong(path, float(stream.sample_aspect_ratio or 1), 1) or stretched(path, first)
        notes += run_length_notes(path, stream)
    notes += mp4_notes(path, boxes) if kind == "mp4" else avi_notes(path, number, streams[number])
    payload = fragmented_bytes(path) if kind == "mp4" else None
    unfinished = kind == "avi" and is_unfinished(path)
    times, is_key = _frame_table(video, scan=reordered or unfinished or payload is not None)
    if payload is not None and (lost := payload - _packet_bytes(video)) > 0:
        notes.append(
            f"{path} has {lost} bytes that belong to none of its {len(times)} frame(s), so it may "
            f"be damaged or cut short, with frames missing. {COPY_AGAIN}"
        )
    if unfinished:
        notes.append(
            f"{path} was never finished, as when its writer is killed, or is cut short. Its "
            f"{len(times)} whole frame(s) are read, but the recording may have had more."
        )
    # AVI does not record when reordered frames are shown, and a seek skips changes of palette.
    from_start = kind == "avi" and (reordered or changes_palette(path))
    keys = np.zeros(1, int) if from_start else np.flatnonzero(is_key)
    image = pixels(path, first, layout.channel)

    def load(start: int, stop: int) -> np.ndarray:
        wanted = range(start, min(stop, len(times)))
        # Some encoders renew a frame strip by strip, so that it is whole only a key or two later.
        starts = list(dict.fromkeys([*keys[keys <= start][::-1][:KEYS_TRIED].tolist(), 0]))
        for key in starts[:-1]:
            with suppress(InputError, av.InvalidDataError):
                return stacked(_decoded(video, times, wanted, key, due=starts[0]))
        return stacked(_decoded(video, times, wanted, timed=not (kind == "avi" and reordered)))

    def stacked(frames: Iterator[Any]) -> np.ndarray:
        return np.stack([pixels(path, frame, layout.channel) for frame in frames])

    notes += frame_notes(path, first, codec) + excess_notes(path, first, codec, stored_bytes)
    depth = int(np.diff([*keys, len(times)]).max(initial=1))
    movie = Movie(
        (path,),
        len(times),
        image.shape,
        image.dtype,
        blockwise(load, image.nbytes, depth),
        read_stamps=lambda: Stamps(times * unit_ms, nominal=period_ms),
        is_video=True,
    )
    has_colours = len(first.format.components) > 1 or first.format.has_palette
    return movie.noting(*notes).applying(position=count > 1, channel=has_colours)


def _packet_bytes(video: Video) -> int:
    with video.opened() as (container, _):
        return sum(packet.size for packet in container.demux())


def _frame_table(video: Video, scan: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's time in the stream's unit, and whether decoding can start there."""
    with video.opened() as (container, stream):
        index, size = list(stream.index_entries), video.path.stat().st_size
        is_avi, declared = video.kind == "avi", stream.frames
        # An AVI counts the empty places of dropped frames too.
        listed = index[-1].timestamp + 1 if is_avi and index else len(index)
        if listed >= declared > 0 and not scan:  # the index spares reading the whole file
            whole = [entry for entry in index if entry.pos + entry.size <= size]
            rows = [(entry.timestamp, entry.is_keyframe, entry.is_discard) for entry in whole]
        else:
            packets = (p for p in container.demux(stream) if p.size and not p.is_corrupt)
            rows = [(p.dts if is_avi else p.pts, p.is_keyframe, p.is_discard) for p in packets]
        expected = max(declared if is_avi else 0, len(index))
        stream_number = stream.index
    present = rows[-1][0] + 1 if is_avi and rows else len(rows)
    if is_avi and present < expected:
        present += dropped_at_end(video.path, stream_number)
    if present < expected:
        raise cut_short(video.path, present, expected)
    shown = np.array(sorted(row[:2] for row in rows if not row[2]), np.int64)
    return shown[:, 0], shown[:, 1].astype(bool)


def _decoded(
    video: Video, times: np.ndarray, wanted: range, key: int = 0, due: int = 0, timed: bool = True
) -> Iterator[Any]:
    """The wanted frames, decoded from `key`. From frame `due` on, none may be missing.

    Frames that are not `timed` can only be counted.
    """
    with video.opened() as (container, stream):
        if key:
            # A palette comes with the first frame. Without it, all others would be black.
            if stream.codec_context.format.has_palette:
                next(container.decode(stream))
            container.seek(int(times[key]), stream=stream)
        # A seek may land early, and a decoder holds frames back until they are whole.
        frames = _frames(video, container, stream)
        placed = (frame for frame in frames if not key or frame.pts >= times[key])
        number = None
        for frame in placed:
            if number is None:
                number = min(int(np.searchsorted(times, frame.pts)), due) if key else 0
            if frame.is_corrupt or (timed and frame.pts != times[number]):
                break
            if number in wanted:
                yield frame
            if number == wanted[-1]:
                return
            number += 1
    raise InputError(f"{video.path} is damaged near frame {wanted[0]}. {COPY_AGAIN}")


def _frames(video: Video, container: Any, stream: Any) -> Iterator[Any]:
    for packet in container.demux(stream):
        if video.kind == "avi":  # it has no times of showing, and for H.264 FFmpeg guesses late
            packet.pts = packet.dts
        yield from packet.decode()
