"""What a video's container states that FFmpeg passes over, or follows without a word."""

import re
import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import numpy as np

from iscat_bayes.movies.messages import curved, oblong

ONE = 0x10000  # in QuickTime's fixed-point numbers
EMPTY_EDIT = -1
TRACK_BOXES = (b"edts", b"mdia", b"minf", b"stbl")  # those that hold the ones wanted
RECONFIGURED = (b"avc1", b"avc3", b"hvc1", b"hev1")  # their decoders take new settings in midstream
FIXED_BYTES = 78  # of a description, before those settings
AVI_FORMAT = re.compile(rb"strh.{4}vids.*?strf.{28}(.{8})", re.DOTALL)


def interlaced(path: Path) -> str:
    return f"{path} is interlaced: its odd and even rows are from different times."


def track_boxes(path: Path, track: int) -> dict[bytes, bytes]:
    """The edit list and the description of the frames, of a MOV's or MP4's track."""
    found: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        movies = [span for name, span in _boxes(file, 0, path.stat().st_size) if name == b"moov"]
        spans = [span for each in movies for name, span in _boxes(file, *each) if name == b"trak"]
        pending = spans[track : track + 1]
        while pending:
            for name, (start, end) in _boxes(file, *pending.pop()):
                if name in TRACK_BOXES:
                    pending.append((start, end))
                elif name in (b"elst", b"stsd"):
                    file.seek(start)
                    found[name] = file.read(end - start)
    return found


def _boxes(file: BinaryIO, at: int, end: int) -> Iterator[tuple[bytes, tuple[int, int]]]:
    while at + 8 <= end:
        file.seek(at)
        length, name = int.from_bytes(file.read(4)), file.read(4)
        length = int.from_bytes(file.read(8)) if length == 1 else length or end - at
        if length < 8:
            return
        yield name, (file.tell(), min(at + length, end))
        at += length


def _edits(boxes: dict[bytes, bytes]) -> list[tuple[int, int]]:
    """Where each starts in the stored frames, and its speed."""
    data = boxes.get(b"elst", b"")
    entry = struct.Struct(">Qqi" if data[:1] == b"\1" else ">Iii")
    count = min(int.from_bytes(data[4:8]), (len(data) - 8) // entry.size)
    return [entry.unpack_from(data, 8 + number * entry.size)[1:] for number in range(count)]


def changes_speed(boxes: dict[bytes, bytes]) -> bool:
    """FFmpeg would play such an edit at the usual speed, and so lose or repeat frames."""
    return any(start != EMPTY_EDIT and rate != ONE for start, rate in _edits(boxes))


def mp4_notes(path: Path, boxes: dict[bytes, bytes]) -> Iterator[str]:
    if changes_speed(boxes):
        yield (
            f"{path} has an edit list that changes its speed, which is not followed: all stored "
            "frames are read, at their stored times. Check `frame_interval_ms` and the frames."
        )
    elif sum(start != EMPTY_EDIT for start, _ in _edits(boxes)) > 1:
        yield (
            f"{path} has an edit list that joins several pieces, and is read as it plays. Frames "
            "may be left out or repeated with no gap in their times. Use the unedited recording."
        )
    # A palette may lie before the boxes of a description, so they are known by length and name.
    described = boxes.get(b"stsd", b"")
    if len(set(_descriptions(described))) > 1:
        yield (
            f"{path} joins frames of several sizes, palettes or compressions, which are all read "
            "in one way. Some may be missing or wrong. Export it as TIFF."
        )
    gamma = int.from_bytes(described.partition(b"\0\0\0\x0cgama")[2][:4])
    if gamma not in (0, ONE) or re.search(rb"colr(prof|rICC)", described):
        yield curved(path)
    if b"\0\0\0\x0afiel\2" in described:
        yield interlaced(path)
    if len(aperture := described.partition(b"\0\0\0\x28clap")[2]) >= 16:
        columns, rows = struct.unpack_from(">HH", described, 40)
        width, per_width, height, per_height = struct.unpack_from(">4I", aperture)
        if width < columns * per_width or height < rows * per_height:
            yield (
                f"{path} asks to be shown cropped (`clap`), but is read whole. So x and y may "
                "differ from what a viewer shows, and the edges may not be part of the picture."
            )


def _descriptions(table: bytes) -> Iterator[bytes]:
    """Of each, the part whose changes FFmpeg does not follow."""
    for name, (start, end) in _boxes(BytesIO(table), 8, len(table)):
        yield name + table[start : start + FIXED_BYTES if name in RECONFIGURED else end]


def avi_notes(path: Path, number: int, stream: int) -> Iterator[str]:
    """For one of its videos, which is the given one of all its streams."""
    with path.open("rb") as file:
        for densities in AVI_FORMAT.findall(file.read(2**16))[number : number + 1]:
            per_width, per_height = (max(n, 0) for n in struct.unpack("<ii", densities))
            yield from oblong(path, per_height, per_width)
        entries = _avi_index(file)
    names = [int.from_bytes(b"%02d%s" % (stream, kind), "little") for kind in (b"db", b"dc")]
    offsets = entries[np.isin(entries[:, 0], names) & (entries[:, 3] > 0), 2]
    if len(np.unique(offsets)) < len(offsets):
        yield (
            f"{path} has an index that lists a frame more than once, as some writers do for a "
            "dropped one. So frames may be missing or repeated. Check them, or export it as TIFF."
        )


def _avi_index(file: BinaryIO) -> np.ndarray:
    """For each chunk: its name, flags, offset and length."""
    file.seek(12)
    while len(header := file.read(8)) == 8 and header[:3].isalpha():
        length = int.from_bytes(header[4:], "little")
        if header[:4] == b"idx1":
            data = file.read(length)
            return np.frombuffer(data, "<u4", len(data) // 16 * 4).reshape(-1, 4)
        file.seek(file.tell() + length + length % 2)
    return np.empty((0, 4), "<u4")
