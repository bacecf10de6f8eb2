"""The spool files of Andor's sCMOS cameras, and the description that Solis leaves beside them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.messages import COPY_AGAIN
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.raw import record_reader
from iscat_bayes.movies.timing import Stamps

SPOOL = re.compile(r"\d{10}spool\.dat", re.IGNORECASE)
DESCRIPTION = "acquisitionmetadata.ini"
BITS = {"mono12packed": 12, "mono12": 16, "mono16": 16, "mono32": 32}
SIZES = ("aoiheight", "aoiwidth", "aoistride", "imagesizebytes")


def is_spool(path: Path) -> bool:
    return bool(SPOOL.fullmatch(path.name))


def is_described(path: Path) -> bool:
    return is_spool(path) and path.with_name(DESCRIPTION).is_file()


def counting_stem(path: Path) -> str:
    """The name without its suffix. A spool file's number is written backwards, and is turned."""
    return path.stem[9::-1] + path.stem[10:] if is_spool(path) else path.stem


def open_spool(path: Path) -> Movie:
    """Rows may be padded, and each frame is followed by a footer."""
    description = path.with_name(DESCRIPTION)
    text = description.read_bytes().replace(b"\0", b"").decode("latin-1").lower()
    stated = dict(re.findall(r"(\w+)[ \t]*=[ \t]*(\w+)", text))
    try:
        rows, columns, row_bytes, stride = (int(stated[key]) for key in SIZES)
        bits = BITS[stated["pixelencoding"]]
    except (KeyError, ValueError) as error:
        raise InputError(
            f"{description} is not understood ({error}). Export the movie as TIFF, or move this "
            "file away and give the `layout`."
        ) from None
    n_frames, rest = divmod(path.stat().st_size, stride)
    if rest or not n_frames:
        raise InputError(
            f"{path} holds no whole number of the {stride}-byte frames that {description.name} "
            f"states. {COPY_AGAIN}"
        )
    dtype = np.dtype("<u4" if bits == 32 else "<u2")

    def unpack(records: np.ndarray) -> np.ndarray:
        lines = records[:, : rows * row_bytes].reshape(-1, rows, row_bytes)
        if bits == 12:
            return _unpacked(lines)[..., :columns]
        return np.ascontiguousarray(lines[..., : columns * dtype.itemsize]).view(dtype)

    fetch = record_reader(path, 0, stride, unpack)
    return Movie((path, description), n_frames, (rows, columns), dtype, fetch)


def _unpacked(lines: np.ndarray) -> np.ndarray:
    """Two pixels in three bytes, of which the middle one holds the low bits of both."""
    padded = np.pad(lines, [(0, 0), (0, 0), (0, -lines.shape[2] % 3)]).astype(np.uint16)
    first, low, second = (padded[..., i::3] for i in range(3))
    pairs = np.stack([first << 4 | low & 15, second << 4 | low >> 4], axis=-1)
    return pairs.reshape(*lines.shape[:2], -1)


def without_spare_frames(movie: Movie) -> Movie:
    """The last file has room for as many frames as the others, and what is unused stays blank."""
    n_frames = movie.n_frames
    while n_frames > 1 and not movie.fetch(n_frames - 1).any():
        n_frames -= 1

    def read_stamps() -> Stamps | None:
        return movie.stamps and replace(movie.stamps, values=movie.stamps.values[:n_frames])

    return replace(movie, n_frames=n_frames, read_stamps=read_stamps)
