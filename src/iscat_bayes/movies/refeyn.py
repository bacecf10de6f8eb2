"""Refeyn movies that store each frame as its wrapped difference from the one before."""

from dataclasses import replace

import numpy as np

from iscat_bayes.errors import InputError
from iscat_bayes.movies.movie import COPY_AGAIN, Fetch, Movie


def undo_differences(stored: Movie, keys: Movie | None) -> Movie:
    """The recorded frames, checked against the keyframes, which are whole copies of some."""
    if not _holds_differences(stored, keys):
        return stored
    spacing = _key_spacing(stored, keys) if keys else None
    fetch = _running_sum(stored, keys, spacing) if keys and spacing else _sum_from_start(stored)
    if keys:
        # Even keyframes let the check, like any later read, start near the frames it needs.
        first = max(((stored.n_frames - 1) // spacing - 1) * spacing, 0) if spacing else 0
        last_key = keys.fetch(keys.n_frames - 1).copy()
        if not any(np.array_equal(fetch(i), last_key) for i in range(first, stored.n_frames)):
            raise _mismatch(stored)
    return replace(stored, fetch=fetch)


def _holds_differences(stored: Movie, keys: Movie | None) -> bool:
    """No flag says so, but a difference lies nearer to zero than to the first frame."""
    if stored.n_frames < 2 or stored.dtype.kind == "f":
        return False
    if keys and np.array_equal(stored.fetch(stored.n_frames - 1), keys.fetch(keys.n_frames - 1)):
        return False
    first, second = stored.fetch(0), stored.fetch(1)
    from_zero = np.abs(second.astype(f"i{second.itemsize}").astype(float)).mean()
    from_first = np.abs(second.astype(float) - first).mean()
    margin = 1 if keys else 4  # without keyframes, nothing would catch a mistake
    return bool(margin * from_zero < from_first)


def _key_spacing(stored: Movie, keys: Movie) -> int | None:
    """Frames from one keyframe to the next, if they are even. The file does not record it."""
    if keys.n_frames < 2 or not np.array_equal(keys.fetch(0), stored.fetch(0)):
        return None
    fetch, second_key = _sum_from_start(stored), keys.fetch(1)
    for spacing in range(1, stored.n_frames):
        # The last frame may have a keyframe of its own.
        extra = keys.n_frames - len(range(0, stored.n_frames, spacing))
        if extra > 1:
            break
        if extra >= 0 and np.array_equal(fetch(spacing), second_key):
            return spacing
    return None


def _running_sum(stored: Movie, keys: Movie, spacing: int) -> Fetch:
    """Carry on from the last frame read, or from the nearest keyframe if that is shorter."""
    at, total = 0, stored.fetch(0).copy()

    def fetch(frame: int) -> np.ndarray:
        nonlocal at, total
        key = frame // spacing
        if not key * spacing - 1 <= at <= frame:
            at, total = key * spacing, keys.fetch(key).astype(stored.dtype)
        while at < frame:
            following = total + stored.fetch(at + 1)  # wraps, as the differences did
            if at + 1 == key * spacing and not np.array_equal(following, keys.fetch(key)):
                raise _mismatch(stored)
            at, total = at + 1, following
        return total

    return fetch


def _sum_from_start(stored: Movie) -> Fetch:
    """The first frame is stored whole, so it can serve as the only keyframe."""
    return _running_sum(stored, stored, stored.n_frames)


def _mismatch(stored: Movie) -> InputError:
    return InputError(
        f"{stored.files[0]} is damaged: its frame differences do not add up to its keyframes. "
        + COPY_AGAIN
    )
