"""PNG and JPEG: a frame per file. Opening reads only the header, as there may be thousands."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import grey
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import COPY_AGAIN, lossy, oblong, turned
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.timing import Stamps, clock_ms

PNG_SIGNATURE_BYTES = 8
PNG_GREY_TYPES = (0, 4)
PNG_AFTER_PNG = b"IEND\xaeB`\x82\x89PNG"
PNG_LINEAR_GAMMA = 100_000
EXIF_ORIENTATION, EXIF_DETAILS, EXIF_TAKEN, EXIF_TAKEN_FRACTION = 274, 34665, 36867, 37521


def open_png(path: Path, layout: Layout) -> Movie:
    with path.open("rb") as file:
        chunks = _png_chunks(file)
        file.seek(max(file.seek(0, os.SEEK_END) - 1024, 0))
        if b"IEND" not in file.read():
            raise InputError(f"{path} is cut short. {COPY_AGAIN}")
    if _png_numbers(chunks, b"acTL")[0] > 1:
        raise InputError(f"{path} is an animated PNG. Save it as TIFF, or with a file per frame.")
    columns, rows = _png_numbers(chunks, b"IHDR")
    bits, kind = chunks[b"IHDR"][8:10]
    dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)

    def fetch(_frame: int) -> np.ndarray:
        from imagecodecs import png_decode

        if PNG_AFTER_PNG in (data := path.read_bytes()):
            raise InputError(f"{path} holds several pictures. Save them with a file per frame.")
        image = np.atleast_3d(png_decode(data))
        without_alpha = image[..., : 3 if image.shape[-1] >= 3 else 1]
        return grey(path, without_alpha, layout.channel)

    per_width, per_height = _png_numbers(chunks, b"pHYs")
    movie = Movie((path,), 1, (rows, columns), dtype, fetch)
    movie = movie.noting(*oblong(path, per_height, per_width), *_png_notes(path, chunks))
    return movie.applying(channel=kind not in PNG_GREY_TYPES)


def _png_notes(path: Path, chunks: dict[bytes, bytes]) -> Iterator[str]:
    if b"Software\0Matplotlib" in chunks.get(b"tEXt", b""):
        yield (
            f"{path} was saved by Matplotlib, which by default stretches each picture's values "
            "from black to white. That makes amplitudes wrong. Save the counts as TIFF or .npy."
        )
    gamma = _png_numbers(chunks, b"gAMA")[0]
    if chunks.keys() & {b"sRGB", b"iCCP"} or gamma not in (0, PNG_LINEAR_GAMMA):
        yield (
            f"{path} says that its values follow a gamma curve or a colour profile, but they are "
            "taken as counts. Some programs say so of every picture. If the camera applied one, "
            "amplitudes are wrong."
        )
    if b"eXIf" in chunks:
        from PIL import Image

        with suppress(SyntaxError):  # Pillow's word for metadata that it cannot read
            (exif := Image.Exif()).load(chunks[b"eXIf"])
            if exif.get(EXIF_ORIENTATION, 1) > 1:
                yield turned(path)


def _png_chunks(file: BinaryIO) -> dict[bytes, bytes]:
    """The chunks before the pixels. Those of one name are joined."""
    chunks: dict[bytes, bytes] = {}
    at = PNG_SIGNATURE_BYTES
    while True:
        file.seek(at)
        length, name = int.from_bytes(file.read(4)), file.read(4)
        if name in (b"IDAT", b""):
            return chunks
        chunks[name] = chunks.get(name, b"") + file.read(min(length, 2**16))
        at += 12 + length  # its length, name and checksum, and its data


def _png_numbers(chunks: dict[bytes, bytes], chunk: bytes) -> tuple[int, int]:
    """The two numbers with which a chunk starts; zeros if it is absent."""
    data = chunks.get(chunk, b"")
    return int.from_bytes(data[:4]), int.from_bytes(data[4:8])


def open_jpeg(path: Path, layout: Layout) -> Movie:
    from PIL import Image

    with Image.open(path, formats=["JPEG"]) as image:
        shape, mode, exif = (image.height, image.width), image.mode, image.getexif()
        n_pictures = getattr(image, "n_frames", 1)
        per_width, per_height = image.info.get("jfif_density", (0, 0))
        stamps = _exif_stamps(exif.get_ifd(EXIF_DETAILS))
    if mode not in ("L", "RGB"):
        raise InputError(f"{path} has {mode} colours. Save it as a grey image.")

    def fetch(_frame: int) -> np.ndarray:
        with Image.open(path, formats=["JPEG"]) as image:  # Pillow refuses one that is cut short
            return grey(path, np.atleast_3d(np.asarray(image)), layout.channel)

    notes = [lossy(path, "JPEG"), *oblong(path, per_height, per_width)]
    if n_pictures > 1:
        notes.append(
            f"{path} holds {n_pictures} pictures, and only the first is read. If they are frames, "
            "save them with a file per frame."
        )
    notes += [turned(path)] if exif.get(EXIF_ORIENTATION, 1) > 1 else []
    movie = Movie((path,), 1, shape, np.dtype(np.uint8), fetch, read_stamps=lambda: stamps)
    return movie.noting(*notes).applying(channel=mode == "RGB")


def _exif_stamps(details: dict[int, Any]) -> Stamps | None:
    """Whole seconds are too coarse, so only a time with its fraction counts."""
    try:
        taken = details[EXIF_TAKEN].replace(":", "-", 2)
        return Stamps(np.array([clock_ms(f"{taken}.{details[EXIF_TAKEN_FRACTION].strip()}")]))
    except (AttributeError, KeyError, ValueError):
        return None
