"""AVI and MP4, through PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import choose, grey
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import COPY_AGAIN, curved, cut_short, lossy, oblong, turned
from iscat_bayes.movies.metadata import STRAIGHT_TRANSFERS
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.streaming import blockwise
from iscat_bayes.movies.timing import Stamps
from iscat_bayes.movies.video_containers import (
    changes_palette,
    dropped_at_end,
    fragmented_bytes,
    is_unfinished,
)

LIMITED_RANGE, FULL_RANGE = 1, 2  # FFmpeg's codes
BLACK, WHITE = 16, 235  # of the limited range, in eight bits
LIMITED_BY_DEFAULT = ("yuv4", "yuva", "yuyv", "yvyu", "uyvy", "nv")  # how pixel types' names start
PACKED_YUV = ("yuyv422", "yvyu422", "uyvy422")
KEYS_TRIED = 3  # before a frame, until it is decoded from the video's start
NEUTRAL_CHROMA = 2  # in eight bits: what rounding leaves of colour in a grey video


@dataclass(frozen=True)
class Video:
    path: Path
    kind: str
    number: int
    """Which of the file's videos."""

    @contextmanager
    def opened(self) -> Iterator[tuple[Any, Any]]:
        # Given a name and no format, FFmpeg would take some files for playlists of others.
        with self.path.open("rb") as file, av.open(file, "r", format=self.kind) as container:
            stream = container.streams.video[self.number]
            if stream.codec_context is None:
                raise InputError(
                    f"{self.path} is cut short, or has an unknown compression. Copy it again, or "
                    "export it as TIFF."
                )
            stream.codec_context.thread_count = 1
            # Hide no damage. But after a seek, reordered frames may refer to ones not decoded.
            # And the TIFF decoder would take any tag that it does not know for damage.
            lenient = stream.codec_context.has_b_frames or stream.codec_context.name == "tiff"
            strict = "" if lenient else "+explode"
            stream.codec_context.options = {"err_detect": "crccheck" + strict}
            yield container, stream


def open_video(path: Path, kind: str, layout: Layout) -> Movie:
    with path.open("rb") as file, av.open(file, "r", format=kind) as container:
        count = len(container.streams.video)
    if not count:
        raise InputError(f"{path} holds no video. Check the path.")
    video = Video(path, kind, choose(path, "position", count, layout.position))
    with video.opened() as (container, stream):
        first = next(container.decode(stream))
        codec, unit_ms = stream.codec_context.codec, 1e3 * float(stream.time_base)
        reordered = bool(stream.codec_context.has_b_frames)
        notes = oblong(path, float(stream.sample_aspect_ratio or 1), 1)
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
    image = _pixels(path, first, layout.channel)

    def load(start: int, stop: int) -> np.ndarray:
        wanted = range(start, min(stop, len(times)))
        # Some encoders renew a frame strip by strip, so that it is whole only a key or two later.
        starts = list(dict.fromkeys([*keys[keys <= start][::-1][:KEYS_TRIED].tolist(), 0]))
        for key in starts[:-1]:
            with suppress(InputError, av.InvalidDataError):
                return stacked(_decoded(video, times, wanted, key, due=starts[0]))
        return stacked(_decoded(video, times, wanted, timed=not (kind == "avi" and reordered)))

    def stacked(frames: Iterator[Any]) -> np.ndarray:
        return np.stack([_pixels(path, frame, layout.channel) for frame in frames])

    notes += [] if codec.lossless and not codec.lossy else [lossy(path, codec.name)]
    notes += [turned(path)] if _is_turned(first) else []
    if not first.color_range and first.format.name.startswith(LIMITED_BY_DEFAULT):
        notes.append(
            f"{path} does not state its range of greys, so black is taken to be {BLACK} of 255, as "
            "is usual in video. If it is 0, amplitudes read high."
        )
    if first.color_range == LIMITED_RANGE and first.format.name.startswith("gray"):
        notes.append(
            f"{path} says that black is {BLACK} of 255, as some codecs say of any grey video, but "
            "it is read as stored. If black is that high, amplitudes read low unless `dark` has it."
        )
    if first.color_trc not in STRAIGHT_TRANSFERS:
        notes.append(curved(path))
    if first.color_range == LIMITED_RANGE and not codec.lossy and _exceeds_range(first):
        notes.append(
            f"{path} says that its greys run from {BLACK} to {WHITE} of 255, but holds others, "
            "which are clipped. If black is 0, amplitudes read high. Export it as TIFF."
        )
    if first.interlaced_frame:
        notes.append(f"{path} is interlaced: its odd and even rows are from different times.")
    depth = int(np.diff([*keys, len(times)]).max(initial=1))
    movie = Movie(
        (path,),
        len(times),
        image.shape,
        image.dtype,
        blockwise(load, image.nbytes, depth),
        read_stamps=lambda: Stamps(times * unit_ms),
        is_video=True,
    )
    has_colours = len(first.format.components) > 1 or first.format.has_palette
    return movie.noting(*notes).applying(position=count > 1, channel=has_colours)


def _exceeds_range(frame: Any) -> bool:
    form = frame.format
    if not (form.name.startswith("yuv") and form.is_planar):
        return False
    bits = form.components[0].bits
    luma = _plane(frame.planes[0], bits, form.is_big_endian) >> (bits - 8)
    return bool(luma.min() < BLACK or luma.max() > WHITE)


def _is_turned(frame: Any) -> bool:
    """A mirror that swaps top and bottom has no angle; it shows in the matrix's scale of y."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    return bool(frame.rotation or (matrix is not None and np.frombuffer(matrix, np.int32)[4] < 0))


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


def _pixels(path: Path, frame: Any, channel: int | None) -> np.ndarray:
    """Grey values as they were before the encoding, without FFmpeg's scaling and dithering."""
    form = frame.format
    bits = max(component.bits for component in form.components)
    # Cameras also put 16-bit greys in the kind of AVI that FFmpeg takes for 5-bit colours.
    if bits > 16 or (form.is_rgb and bits < 8):
        raise InputError(f"{path} has pixels of type {form.name}. Export it as TIFF.")
    # FFmpeg would make every pixel black where a camera leaves out the palette of its greys.
    if form.has_palette and not np.frombuffer(frame.planes[1], np.uint8).any():
        return _plane(frame.planes[0], bits, big_endian=False)
    full = frame.color_range == FULL_RANGE or form.name.startswith("yuvj")
    if form.name in PACKED_YUV:  # by way of RGB, greys would lose up to two counts
        frame = frame.reformat(format="yuv422p")
    planar = len(frame.planes) == len(form.components) and bits >= 8
    if planar and not (form.is_rgb or form.has_palette or form.is_bayer):
        luma, *others = (_plane(plane, bits, form.is_big_endian) for plane in frame.planes)
        chroma, step = others[:2] if len(others) > 1 else [], 2 ** (bits - 8)
        if all(np.abs(c / step - 128).max() <= NEUTRAL_CHROMA for c in chroma):
            if full or not chroma:
                return luma
            scaled = (luma / step - BLACK) * (2**bits - 1) / (WHITE - BLACK)
            return np.clip(np.round(scaled), 0, 2**bits - 1).astype(luma.dtype)
    if bits > 8:  # FFmpeg spreads them over 16
        return grey(path, frame.to_ndarray(format="rgb48le") >> (16 - bits), channel)
    return grey(path, frame.to_ndarray(format="rgb24"), channel)


def _plane(plane: Any, bits: int, big_endian: bool) -> np.ndarray:
    dtype = np.dtype("u1" if bits <= 8 else ">u2" if big_endian else "<u2")
    lines = np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]
    return lines[:: 1 if plane.line_size > 0 else -1].astype(dtype.name)  # some are bottom up
