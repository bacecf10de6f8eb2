"""What the chunks of an AVI and the boxes of an MP4 show that FFmpeg does not report."""

import os
import re
from pathlib import Path
from typing import BinaryIO

PALETTE_CHANGES = 0x10000  # among the flags of an AVI's stream


def changes_palette(path: Path) -> bool:
    """In an AVI, a stream's header gives its size, its type, its codec and then its flags."""
    with path.open("rb") as file:
        headers = re.findall(rb"strh.{4}vids.{4}(.{4})", file.read(2**16), re.DOTALL)
    return any(int.from_bytes(flags, "little") & PALETTE_CHANGES for flags in headers)


def is_unfinished(path: Path) -> bool:
    """An AVI is a row of RIFF chunks, whose lengths its writer fills in as it closes each."""
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        while (name := file.read(4)) == b"RIFF":
            length = int.from_bytes(file.read(4), "little")
            if not 4 < length <= size - at:  # some writers count the chunk's own header
                return True
            at = file.seek(at + 8 + length + length % 2)
    # A writer may also have stated the length so far, and then gone on with frames.
    return name == b"LIST" or name[:2].isdigit()


def fragmented_bytes(path: Path) -> int | None:
    """What an MP4 in fragments, which states no length, holds besides its tables; else None."""
    size, at, tables, fragmented = path.stat().st_size, 0, 0, False
    with path.open("rb") as file:
        while at < size:
            file.seek(at)
            length, name = int.from_bytes(file.read(4)), file.read(4)
            length = int.from_bytes(file.read(8)) if length == 1 else length
            if name == b"mdat":
                tables += file.tell() - at
            if not 8 <= length <= size - at:
                break
            tables += 0 if name == b"mdat" else length
            fragmented |= name == b"moof" or (name == b"moov" and _extends(file, at + length))
            at += length
    return size - tables if fragmented else None


def _extends(file: BinaryIO, end: int) -> bool:
    """Whether one of the boxes from here to `end` announces fragments."""
    while file.tell() < end and (length := int.from_bytes(file.read(4))) >= 8:
        if file.read(4) == b"mvex":
            return True
        file.seek(length - 8, os.SEEK_CUR)
    return False


def dropped_at_end(path: Path, stream: int) -> int:
    """How many empty chunks follow the last frame of an AVI's stream. FFmpeg lists none of them."""
    count = 0
    with path.open("rb") as file:
        while len(header := file.read(8)) == 8 and header[:2].isalnum():
            name, length = header[:4], int.from_bytes(header[4:], "little")
            if name in (b"%02ddb" % stream, b"%02ddc" % stream):
                count = 0 if length else count + 1
            # Lists are entered: their chunks follow their type.
            file.seek(4 if name in (b"RIFF", b"LIST") else length + length % 2, os.SEEK_CUR)
    return count
