"""Whether the shape and type given for bare pixels make an image.

Neighbours in an image are alike, and so are its successive frames. Noise alone shows neither, so
a layout is questioned only where another one makes a clearly better image of the same bytes.
"""

from collections.abc import Iterator
from math import prod
from pathlib import Path

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.movie import Movie

SAMPLE_PIXELS, SAMPLE_FRAMES = 2**16, 4
NARROWEST, WIDEST = 8, 4096
SMOOTHER = 4  # the factor by which another pixel type must reduce the steps between neighbours
CHANCE_SD = 6  # a correlation must stand this far above that of noise
CLEAR_REPEAT = 0.25  # a correlation between frames that chance and motion do not give


def layout_notes(movie: Movie, layout: Layout) -> Iterator[str]:
    """Raises InputError where the right layout is evident."""
    path, (rows, columns) = movie.files[0], movie.shape
    # From the middle, where a particle or the beam's centre is likeliest.
    kept = min(rows, max(SAMPLE_PIXELS // columns, 8))
    top = (rows - kept) // 2
    count = min(movie.n_frames, SAMPLE_FRAMES, max(SAMPLE_PIXELS // (kept * columns), 1))
    sample = np.concatenate([movie.fetch(i)[top : top + kept].ravel() for i in range(count)])
    sample = sample.astype(movie.dtype)  # joining drops the byte order
    if "dtype" in movie.applied:
        _check_type(path, sample)
    width = _better_width(_slopes(sample), columns, kept * columns)
    if width == rows:
        raise InputError(
            f"{path} makes an image with rows of {rows} pixels, not {columns}. `layout.shape` is "
            f"[rows, columns]: set it to [{columns}, {rows}]."
        )
    if width:
        yield (
            f"{path} makes a better image with rows of {width} pixels than of {columns}. Look at "
            "the preview, and check `layout.shape` and `layout.dtype`."
        )
    elif "dtype" in movie.applied and (stride := _better_stride(path, movie, layout)):
        yield (
            f"The picture in {path} repeats every {stride} bytes, which is not the size of a frame "
            "as given. Look at the preview, and check `layout.shape`, `layout.frame_header_bytes` "
            "and `layout.frame_footer_bytes`."
        )


def _check_type(path: Path, sample: np.ndarray) -> None:
    given = sample.dtype
    if given.kind == "f":
        wrong, better = _is_absurd(sample), "the other byte order, or a type of whole numbers"
    elif given.itemsize >= 4 and _looks_like_floats(sample):
        wrong, better = True, f"{given.str[0]}f{given.itemsize}"
    else:
        other_sign = np.dtype(given.str.translate(str.maketrans("ui", "iu")))
        better = min(given.newbyteorder().str, other_sign.str, key=lambda t: _rough(sample.view(t)))
        wrong = SMOOTHER * _rough(sample.view(better)) < _rough(sample)
        if wrong and better != other_sign.str and not (sample % 256).any():
            wrong = False  # eight bits at the top of sixteen are as good an image either way
    if wrong:
        raise InputError(
            f"{path} does not make an image with `layout.dtype` {given.str}. Try {better}; "
            "< is little-endian and > big-endian. Also check the bytes that are skipped."
        )


def _is_absurd(values: np.ndarray) -> bool:
    """Other bytes, taken as floats, have exponents of any size."""
    with np.errstate(invalid="ignore"):
        size = np.abs(values[np.isfinite(values) & (values != 0)].astype(float))
    return bool(size.size and np.mean((size < 1e-20) | (size > 1e20)) > 0.1)


def _looks_like_floats(values: np.ndarray) -> bool:
    """Floats, taken as whole numbers, fill the top bits, as no camera's counts do."""
    high = np.median(np.abs(values.astype(float))) > 2.0 ** (8 * values.itemsize - 4)
    return bool(high) and not _is_absurd(values.view(f"{values.dtype.str[0]}f{values.itemsize}"))


def _rough(values: np.ndarray) -> float:
    return float(np.abs(np.diff(values.astype(float))).mean()) if len(values) > 1 else 0.0


def _slopes(values: np.ndarray) -> np.ndarray:
    """Differences along the stream, of unit length. They lack the beam and any row's offset."""
    with np.errstate(invalid="ignore"):
        values = np.nan_to_num(values.astype(float), posinf=0, neginf=0).clip(-1e30, 1e30)
    slopes = values[2:] - values[:-2]
    if not slopes.size:
        return slopes
    limit = np.quantile(np.abs(slopes), 0.99)  # or a few hot pixels would decide
    slopes = slopes.clip(-limit, limit)
    return slopes / (np.linalg.norm(slopes) or 1)


def _better_width(slopes: np.ndarray, columns: int, n_independent: int) -> int | None:
    """The distance along the stream at which pixels are most alike, unless a row is as good."""
    widest = min(WIDEST, len(slopes) // 4)
    if not NARROWEST <= columns < widest:
        return None
    likeness = np.fft.irfft(np.abs(np.fft.rfft(slopes, len(slopes) // 2 * 2 + 2 * WIDEST)) ** 2)
    best = NARROWEST + int(likeness[NARROWEST:widest].argmax())
    margin = max(likeness[best] / 4, CHANCE_SD / np.sqrt(n_independent))
    return best if likeness[best] - likeness[columns] > margin else None


def _better_stride(path: Path, movie: Movie, layout: Layout) -> int | None:
    """Another number of bytes from frame to frame that fits the file's size and its picture."""
    (rows, columns), dtype, size = movie.shape, movie.dtype, path.stat().st_size
    pixel_bytes, start = prod(movie.shape) * dtype.itemsize, layout.header_bytes
    given = layout.frame_header_bytes + pixel_bytes + layout.frame_footer_bytes
    n_frames = (size - start) // given
    counts = np.arange(max(n_frames // 4, 3), 4 * n_frames + 1)
    totals = {size, size - start}
    strides = sorted({int(total // n) for total in totals for n in counts[total % counts == 0]})

    def repeat(stride: int) -> float:
        """The likeness at this distance, beyond what stripes give at any."""
        length = min(stride // dtype.itemsize, SAMPLE_PIXELS // 4)
        aside = max(rows // 8, 1) * columns * dtype.itemsize
        first, second, other = (
            _slopes(np.fromfile(path, dtype, length, offset=start + at))
            for at in (0, stride, stride + aside)
        )
        return float(first @ (second - other)) if len(first) == len(other) else 0.0

    own = repeat(given) if n_frames >= 3 else 0.0
    for stride in strides:
        # Frames that are stacked in twos repeat as well as single ones do.
        needed = 0.8 * own if given % stride == 0 else 3 * own
        chance = CHANCE_SD * np.sqrt(2 * dtype.itemsize / stride)
        if stride != given and repeat(stride) > max(needed, CLEAR_REPEAT, chance):
            return stride
    return None
