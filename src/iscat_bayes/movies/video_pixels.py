"""The greys of a video's decoded frame, and what the frame says of them."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import grey
from iscat_bayes.movies.messages import curved, lossy, oblong, turned
from iscat_bayes.movies.metadata import STRAIGHT_TRANSFERS
from iscat_bayes.movies.video_notes import interlaced

LIMITED_RANGE, FULL_RANGE = 1, 2  # FFmpeg's codes
BLACK, WHITE = 16, 235  # of the limited range, in eight bits
LIMITED_BY_DEFAULT = ("yuv4", "yuva", "yuyv", "yvyu", "uyvy", "nv")  # how pixel types' names start
PACKED_YUV = ("yuyv422", "yvyu422", "uyvy422")
NEUTRAL_CHROMA = 2  # in eight bits: what rounding leaves of colour in a grey video


def pixels(path: Path, frame: Any, channel: int | None) -> np.ndarray:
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


def frame_notes(path: Path, first: Any, codec: Any) -> list[str]:
    notes = [] if codec.lossless and not codec.lossy else [lossy(path, codec.name)]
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
        notes.append(interlaced(path))
    return notes


def excess_notes(path: Path, first: Any, codec: Any, stored_bytes: int) -> list[str]:
    """OpenCV, unless told that its frames are grey, stores YUV under the name of a grey type."""
    padded_bytes = _bitmap_bytes(first, 8)
    is_raw_grey = codec.name == "rawvideo" and first.format.name == "gray"
    if not is_raw_grey or stored_bytes < 1.25 * padded_bytes:  # YUV takes half as much again
        return []
    return [
        f"{path} calls its frames grey, but stores enough for colour, as OpenCV does without "
        f"`isColor=False`. If so, black is {BLACK} of 255 and amplitudes read low, or the rows are "
        "sheared. Save it again."
    ]


def run_length_notes(path: Path, stream: Any) -> list[str]:
    """FFmpeg takes a frame for uncompressed if it has that length, as some writers intend."""
    context = stream.codec_context
    if context.name != "msrle":
        return []
    plain_bytes = _bitmap_bytes(context, context.bits_per_coded_sample)
    if all(entry.size != plain_bytes for entry in stream.index_entries):
        return []
    return [
        f"{path} is run-length coded, but has frames as long as uncompressed ones, which are read "
        "as such. If they look like noise, export it as TIFF."
    ]


def _bitmap_bytes(picture: Any, bits: int) -> int:
    """Its rows end on whole words."""
    return picture.height * 4 * math.ceil(picture.width * bits / 32)


def _display_matrix(frame: Any) -> list[int]:
    """xx, xy, yx and yy of the matrix with which it is to be shown."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    return (
        [1, 0, 0, 1] if matrix is None else np.frombuffer(matrix, np.int32)[[0, 1, 3, 4]].tolist()
    )


def stretched(path: Path, frame: Any) -> list[str]:
    xx, xy, yx, yy = _display_matrix(frame)
    return oblong(path, math.hypot(xx, xy), math.hypot(yx, yy))


def _exceeds_range(frame: Any) -> bool:
    form = frame.format
    if not (form.name.startswith("yuv") and form.is_planar):
        return False
    bits = form.components[0].bits
    luma = _plane(frame.planes[0], bits, form.is_big_endian) >> (bits - 8)
    return bool(luma.min() < BLACK or luma.max() > WHITE)


def _is_turned(frame: Any) -> bool:
    """A mirror that swaps top and bottom has no angle; it shows in the matrix's scale of y."""
    return bool(frame.rotation or _display_matrix(frame)[3] < 0)
