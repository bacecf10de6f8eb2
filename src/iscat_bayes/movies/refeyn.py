"""Refeyn's movies, which may store each frame as its wrapped difference from the one before."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import h5py
import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.hdf5_metadata import text_of
from iscat_bayes.movies.messages import COPY_AGAIN
from iscat_bayes.movies.metadata import positive
from iscat_bayes.movies.movie import Fetch, Movie

VOTERS = 8
HOLDS_DIFFERENCES = {"BASIC": False, "TIME_DIFFERENCE": True}  # by encoding
# Below `configuration`, in the versions of the format.
RATES = ("acq_camera/frame_rate", "Devices/AcqCam/FrameRate")
BINNINGS = (
    "acq_camera/frame_binning",
    "Devices/AcqCam/SoftwareFrameBinning",
    "Engines/AcqMovieEngine/FrameBinning",
)


def frames_in(path: Path, file: h5py.File) -> h5py.Dataset | None:
    """The movie, if this is one of Refeyn's files."""
    marked = "movie/keyframe" in file or "movie/configuration" in file
    if path.suffix.lower() not in (".mp", ".mpr") and not marked:
        return None
    frames = file.get("movie/frame", file.get("frame"))
    if getattr(frames, "ndim", 0) == 3:
        return frames
    if path.suffix.lower() == ".mpr":
        raise InputError(
            f"{path} holds results but no movie. Name the .mp file that they are from."
        )
    return None


def recorded(frames: h5py.Dataset, as_stored: Callable[[h5py.Dataset], Movie]) -> Movie:
    """The frames as recorded, checked against the keyframes, which are whole copies of some."""
    stored = _timed(as_stored(frames), frames.file)
    keyframes = frames.parent.get("keyframe")
    keys = as_stored(keyframes) if keyframes is not None and keyframes.size else None
    encoding = text_of(frames.attrs.get("encoding")).upper()
    if encoding and encoding not in HOLDS_DIFFERENCES:
        raise InputError(f"{stored.files[0]} has the unknown encoding {encoding}. Export as TIFF.")
    if not (HOLDS_DIFFERENCES[encoding] if encoding else _holds_differences(stored, keys)):
        return stored
    if keys is None:
        return replace(stored, fetch=_running_sum(stored, None, []))

    stated = np.ravel(keyframes.attrs.get("indices", [])).astype(int).tolist()
    if stated and (len(stated) != keys.n_frames or stated != sorted(set(stated))):
        raise _mismatch(stored)
    indices = [i for i in stated if i < stored.n_frames] or _even_indices(stored, keys)
    fetch = _running_sum(stored, keys, indices)
    # Summing the last stretch shows a wrong decoding at once; the others are checked when read.
    stretch = range(indices[-2] if len(indices) > 1 else 0, stored.n_frames)
    last_key = keys.fetch((len(indices) if stated else keys.n_frames) - 1).copy()
    if not any(np.array_equal(fetch(i), last_key) for i in stretch):
        raise _mismatch(stored)
    return replace(stored, fetch=fetch)


def _timed(movie: Movie, file: h5py.File) -> Movie:
    """A stored frame is the sum of several of the camera's."""
    rate_hz, binning = _setting(file, RATES), _setting(file, BINNINGS)
    if rate_hz and not binning:
        movie = movie.noting(f"{movie.files[0]} states no frame binning, so none is assumed.")
    return replace(movie, nominal_interval_ms=1e3 * (binning or 1) / rate_hz if rate_hz else None)


def _setting(file: h5py.File, names: Sequence[str]) -> float | None:
    for name in (f"{root}configuration/{name}" for root in ("movie/", "") for name in names):
        group, _, key = name.rpartition("/")
        if group in file:
            value = file[name][()] if name in file else file[group].attrs.get(key, [])
            if np.size(value) == 1 and (number := positive(np.ravel(value)[0])):
                return number
    return None


def _holds_differences(stored: Movie, keys: Movie | None) -> bool:
    """Older files do not say, but a difference lies nearer to zero than to the first frame."""
    if stored.n_frames < 2 or stored.dtype.kind == "f":
        return False
    if keys and np.array_equal(stored.fetch(stored.n_frames - 1), keys.fetch(keys.n_frames - 1)):
        return False
    # A blank frame looks like a difference, and among differences leaves two that do not.
    shown = list(islice(filter(np.any, map(stored.fetch, range(stored.n_frames))), VOTERS))
    margin = 1 if keys else 4  # without keyframes, nothing would catch a mistake
    votes = [
        margin * np.abs(frame.astype(f"i{frame.itemsize}").astype(float)).mean()
        < np.abs(frame.astype(float) - shown[0]).mean()
        for frame in shown[1:]
    ]
    return 2 * sum(votes) >= len(votes)


def _even_indices(stored: Movie, keys: Movie) -> Sequence[int]:
    """The frames that the keyframes copy, if they are evenly spaced. Older files do not say."""
    if keys.n_frames < 2 or not np.array_equal(keys.fetch(0), stored.fetch(0)):
        return []
    fetch, second_key = _running_sum(stored, None, []), keys.fetch(1)
    for spacing in range(1, stored.n_frames):
        # The last frame may have a keyframe of its own.
        indices = range(0, stored.n_frames, spacing)
        if (extra := keys.n_frames - len(indices)) > 1:
            break
        if extra >= 0 and np.array_equal(fetch(spacing), second_key):
            return indices
    return []


def _running_sum(stored: Movie, keys: Movie | None, indices: Sequence[int]) -> Fetch:
    """Carry on from the last frame read, or from the nearest keyframe if that is shorter."""
    at, total = stored.n_frames, np.empty(0)

    def fetch(frame: int) -> np.ndarray:
        nonlocal at, total
        key = bisect_right(indices, frame) - 1
        # The first frame is stored whole, so it serves where there is no earlier keyframe.
        start, source = (indices[key], keys) if keys and key >= 0 else (0, stored)
        if not start - 1 <= at <= frame:
            at, total = start, source.fetch(max(key, 0)).astype(stored.dtype)
        while at < frame:
            following = total + stored.fetch(at + 1)  # wraps, as the differences did
            if at + 1 == start and not np.array_equal(following, source.fetch(key)):
                raise _mismatch(stored)
            at, total = at + 1, following
        return total

    return fetch


def _mismatch(stored: Movie) -> InputError:
    return InputError(
        f"{stored.files[0]} is damaged: its frame differences do not add up to its keyframes. "
        + COPY_AGAIN
    )
