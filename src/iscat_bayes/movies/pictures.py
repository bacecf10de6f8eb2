"""PNG and JPEG: a frame per file. Opening decodes no pixels, as there may be thousands."""

import mmap
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies import exif
from iscat_bayes.movies.axes import grey
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import (
    COPY_AGAIN,
    curved,
    lossy,
    not_applied,
    oblong,
    only_opacity,
    raised_black,
    turned,
)
from iscat_bayes.movies.metadata import STRAIGHT_TRANSFERS, positive
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.side_times import WHOLE_SECONDS
from iscat_bayes.movies.timing import Stamps

PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
PNG_GREY_TYPES = (0, 4)
PNG_RGBA = 6
PNG_TEXTS = (b"tEXt", b"zTXt", b"iTXt")
PNG_LINEAR_GAMMA = 100_000
PNG_MEANINGS: list[tuple[bytes, Callable[[bytes], bool], Callable[[Path], str]]] = [
    (b"sRGB", lambda _: True, curved),
    (b"iCCP", lambda _: True, curved),
    (b"gAMA", lambda data: int.from_bytes(data[:4]) not in (0, PNG_LINEAR_GAMMA), curved),
    (b"cICP", lambda data: any(code not in STRAIGHT_TRANSFERS for code in data[1:2]), curved),
    (b"cICP", lambda data: data[3:4] == b"\0", raised_black),
    (b"pCAL", lambda _: True, lambda path: not_applied(path, "a calibration (`pCAL`)")),
]
"""The chunks that may say that values are not counts: whether one does, and the note for it."""
JPEG_START = b"\xff\xd8\xff"
JPEG_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")  # any but those that lie among the pixels
JPEG_BOUNDS = (b"\xff\xd8", b"\xff\xd9")


def open_png(path: Path, layout: Layout) -> Movie:
    with path.open("rb") as file:
        chunks = _png_chunks(file)
        if b"IEND" not in chunks:
            raise InputError(f"{path} is cut short, or damaged. {COPY_AGAIN}")
        with _mapped(file) as data:
            if data.find(PNG_SIGNATURE, file.tell()) >= 0:  # other bytes are only padding
                raise InputError(f"{path} holds several pictures. Save them with a file per frame.")
    if _png_numbers(chunks, b"acTL")[0] > 1:
        raise InputError(f"{path} is an animated PNG. Save it as TIFF, or with a file per frame.")
    columns, rows = _png_numbers(chunks, b"IHDR")
    bits, kind = chunks[b"IHDR"][8:10]
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)

    def fetch(_frame: int) -> np.ndarray:
        from imagecodecs import png_decode

        image = np.atleast_3d(png_decode(path.read_bytes()))
        without_alpha = image[..., : 3 if image.shape[-1] >= 3 else 1]
        return grey(path, without_alpha, layout.channel)

    movie = Movie((path,), 1, (rows, columns), dtype, fetch)
    movie = movie.noting(*_png_notes(path, chunks))
    if kind == PNG_RGBA and layout.channel == 3:
        movie = movie.noting(only_opacity(path, 3))
    created = {"Creation Time": chunks.get(b":Creation Time", b"").decode("latin-1")}
    tags = _png_exif(chunks)
    movie = _dated(movie, created) if tags is None else _with_exif(movie, tags, **created)
    return movie.applying(channel=kind not in PNG_GREY_TYPES)


def _png_exif(chunks: dict[bytes, bytes]) -> Any:
    """None if there is none that Pillow can read."""
    if b"eXIf" in chunks:
        from PIL import Image

        with suppress(SyntaxError, struct.error):
            (tags := Image.Exif()).load(chunks[b"eXIf"])
            tags.get_ifd(exif.DETAILS)
            return tags
    return None


def _png_notes(path: Path, chunks: dict[bytes, bytes]) -> Iterator[str]:
    if chunks.get(b":Software", b"").startswith(b"Matplotlib"):
        yield (
            f"{path} was saved by Matplotlib, which by default stretches each picture's values "
            "from black to white. That makes amplitudes wrong. Save the counts as TIFF or .npy."
        )
    for name, holds, note in PNG_MEANINGS:
        if name in chunks and holds(chunks[name]):
            yield note(path)
    per_width, per_height = _png_numbers(chunks, b"pHYs")
    width, _, height = chunks.get(b"sCAL", b"")[1:].partition(b"\0")  # as text, after their unit
    yield from oblong(path, per_height, per_width) or oblong(
        path, positive(width), positive(height)
    )
    if b"acTL" in chunks and b"fdAT" in chunks:
        yield (
            f"{path} is an animated PNG whose one frame is not its still picture, which is read. "
            "If that frame is wanted, save it as a plain PNG."
        )


def _png_chunks(file: BinaryIO) -> dict[bytes, bytes]:
    """The chunks up to the picture's end, without its pixels. A text is under `:keyword`."""
    chunks: dict[bytes, bytes] = {}
    at = len(PNG_SIGNATURE)
    while b"IEND" not in chunks:
        file.seek(at)
        length, name = int.from_bytes(file.read(4)), file.read(4)
        if not name.isalpha():
            break
        wanted = 0 if name in (b"IDAT", b"fdAT") else min(length, 2**16)
        data = file.read(wanted)
        key, value = _png_text(name, data) if name in PNG_TEXTS else (name, data)
        chunks.setdefault(key, value)
        at += 12 + length  # its length, name and checksum, and its data
    return chunks


def _png_text(kind: bytes, data: bytes) -> tuple[bytes, bytes]:
    """Its key, and at least the start of the text."""
    keyword, _, text = data.partition(b"\0")
    packed = kind == b"zTXt" or (kind == b"iTXt" and text[:1] == b"\1")
    if kind != b"tEXt":  # flags come first, and in iTXt also a language and a translated keyword
        text = text[1:] if kind == b"zTXt" else text[2:].split(b"\0", 2)[-1]
    with suppress(zlib.error):
        text = zlib.decompressobj().decompress(text, 2**8) if packed else text
    return b":" + keyword, text


def _png_numbers(chunks: dict[bytes, bytes], chunk: bytes) -> tuple[int, int]:
    """The two numbers with which a chunk starts; zeros if it is absent."""
    data = chunks.get(chunk, b"")
    return int.from_bytes(data[:4]), int.from_bytes(data[4:8])


def open_jpeg(path: Path, layout: Layout) -> Movie:
    from PIL import Image

    with Image.open(path, formats=["JPEG"]) as image:
        shape, mode, tags = (image.height, image.width), image.mode, image.getexif()
        per_width, per_height = image.info.get("jfif_density", (0, 0))
    if mode not in ("L", "RGB"):
        raise InputError(f"{path} has {mode} colours. Save it as a grey image.")

    def fetch(_frame: int) -> np.ndarray:
        with Image.open(path, formats=["JPEG"]) as image:  # Pillow refuses one that is cut short
            return grey(path, np.atleast_3d(np.asarray(image)), layout.channel)

    notes = [lossy(path, "JPEG"), *oblong(path, per_height, per_width)]
    if (n_pictures := _count_jpegs(path)) > 1:
        notes.append(
            f"{path} holds {n_pictures} pictures, and only the first is read. If they are frames, "
            "save them with a file per frame."
        )
    movie = Movie((path,), 1, shape, np.dtype(np.uint8), fetch).noting(*notes)
    return _with_exif(movie, tags).applying(channel=mode == "RGB")


def _count_jpegs(path: Path) -> int:
    """How many lie end to end. Segments are skipped whole, since one may hold a thumbnail."""
    count = at = 0
    with path.open("rb") as file, _mapped(file) as data:
        while (start := data.find(JPEG_START, at)) >= 0:
            count, at = count + 1, start + 2
            while (marker := JPEG_MARKER.search(data, at)) and marker[0] not in JPEG_BOUNDS:
                at = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
    return count


def _mapped(file: BinaryIO) -> mmap.mmap:
    """To search a file that may be a whole movie, without loading it."""
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _dated(movie: Movie, texts: dict[str, Any]) -> Movie:
    """With dates that are not used, but may show a pause; the most telling comes first. One with a
    fraction also shows brief pauses."""
    dates = {name: ms for name, text in texts.items() if np.isfinite(ms := exif.date_ms(text))}
    times: dict[str, Any] = {
        name: np.datetime64(round(1e3 * ms), "us")
        for name, ms in dates.items()
        if "." in str(texts[name])
    }
    times |= {WHOLE_SECONDS: next(iter(dates.values()))} if dates else {}
    return replace(movie, other_times=lambda frames: [times] * len(frames))


def _with_exif(movie: Movie, tags: Any, **further_dates: str) -> Movie:
    if tags.get(exif.ORIENTATION, 1) > 1:
        movie = movie.noting(turned(movie.files[0]))
    details = tags.get_ifd(exif.DETAILS)
    ms = exif.taken_ms(*map(details.get, (exif.TAKEN, exif.TAKEN_FRACTION, exif.TAKEN_ZONE)))
    dates = {"DateTimeOriginal": details.get(exif.TAKEN), **further_dates}
    movie = _dated(movie, dates | {WHOLE_SECONDS: tags.get(exif.CHANGED)})
    return movie if np.isnan(ms) else replace(movie, read_stamps=lambda: Stamps(np.array([ms])))
