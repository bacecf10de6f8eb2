"""The lazy movie that every reader returns."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import COPY_AGAIN
from iscat_bayes.movies.timing import Stamps, interval_ms

type Fetch = Callable[[int], np.ndarray]
"""From a frame number to that frame as stored. The result may be a view of a reader's cache."""

type OtherTimes = Callable[[Sequence[int]], Iterable[dict[str, Any]]]
"""For each of some frames, in order: what is stated under names that suggest a time."""

STATUS_PREAMBLE = np.array([255, 0, 170, 85])


@dataclass(frozen=True)
class Movie:
    """Frames on disk, read on demand. No file stays open between reads."""

    files: tuple[Path, ...]
    """Every file that is read, starting with one that holds frames."""
    n_frames: int
    shape: tuple[int, int]
    """(rows, columns)."""
    dtype: np.dtype
    """As stored, unless the file states a conversion."""
    fetch: Fetch = field(repr=False)
    pixel_nm: float | None = None
    nominal_interval_ms: float | None = None
    read_stamps: Callable[[], Stamps | None] = field(default=lambda: None, repr=False)
    other_times: OtherTimes = field(default=lambda frames: [{} for _ in frames], repr=False)
    """They are not used, but give a warning if they are uneven."""
    read_starts: Callable[[], dict[int, dict[str, float]]] = field(default=dict, repr=False)
    """By frame, the dates in ms at which some of its files begin or end. They time no frame."""
    is_video: bool = False
    """Its times are those of playback, which need not be those of the recording."""
    crosses_time: bool = False
    """Its frames lie along another axis than the one that the file calls time."""
    applied: frozenset[str] = frozenset()
    """The keys of the layout that decided how it is read."""
    only: Mapping[str, int] = field(default_factory=dict, compare=False)
    """The number of its `channel` or `position`, where the files hold just that one of several."""
    first_notes: tuple[str, ...] = ()
    """Those of the `notes` that are known on opening."""
    read_notes: Callable[[], Sequence[str]] = field(default=tuple, repr=False)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the user should know about the files. They become warnings of the results."""
        return tuple(dict.fromkeys((*self.first_notes, *self.read_notes())))

    @cached_property
    def stamps(self) -> Stamps | None:
        """Read only when asked for, since they may lie all over the files."""
        with reading(self.files[0]):
            return self.read_stamps()

    @cached_property
    def frame_interval_ms(self) -> float | None:
        return interval_ms(self.stamps, self.nominal_interval_ms)

    def dated(self, dates_ms: dict[int, dict[str, float]]) -> "Movie":
        """With these for `read_starts`."""
        return replace(self, read_starts=lambda: dates_ms)

    def noting(self, *notes: str) -> "Movie":
        return replace(self, first_notes=tuple(dict.fromkeys((*self.first_notes, *notes))))

    def noting_later(self, find: Callable[[], Iterable[str]]) -> "Movie":
        """For notes that take long to find."""

        def read_notes() -> list[str]:
            notes = list(self.read_notes())
            # Damage is for the reading of its frames to report.
            with suppress(InputError), reading(self.files[0]):
                notes += find()
            return notes

        return replace(self, read_notes=read_notes)

    def applying(self, *keys: str, **whether: bool) -> "Movie":
        chosen = [key for key, holds in whether.items() if holds]
        return replace(self, applied=self.applied.union(keys, chosen))

    def unused(self, layout: Layout) -> list[str]:
        """The keys of the layout that ask for something other than what is read."""
        as_read = {
            "axes": ("TYX", "YX"),
            "channel": (self.only.get("channel", 0),),
            "position": (self.only.get("position", 0),),
            "shape": (self.shape[::-1] if layout.transpose else self.shape,),
            "transpose": (True,),
        }
        given = layout.model_dump(exclude_defaults=True)
        if layout.dtype and np.dtype(layout.dtype).name == self.dtype.name:
            del given["dtype"]
        return [
            k for k, v in given.items() if k not in self.applied and v not in as_read.get(k, ())
        ]

    def rescaled(self, offset: float, gain: float) -> "Movie":
        """For a file that says its values stand for `offset + gain * value`."""
        if (offset, gain) == (0, 1):
            return self
        signed = (self.dtype.name, offset, gain) == ("uint16", -(2**15), 1)
        return replace(
            self,
            dtype=np.dtype(np.int16 if signed else np.float32),
            fetch=lambda frame: offset + gain * self.fetch(frame).astype(float),
        )

    def frames_within(self, pixels: int, fewest: int) -> int:
        """How many frames to hold at once, given a budget of pixels."""
        return max(fewest, pixels // (self.shape[0] * self.shape[1]))

    def read(self, frames: Sequence[int] | np.ndarray) -> np.ndarray:
        """A new float32 array (frames, rows, columns). A camera's status line reads as NaN."""
        images = np.empty((len(frames), *self.shape), np.float32)
        with reading(self.files[0]):
            # Ascending order is the cheap one for chunked and differenced files.
            for slot in np.argsort(frames):
                frame = int(frames[slot])
                if not 0 <= frame < self.n_frames:
                    raise InputError(
                        f"{self.files[0]} has no frame {frame}: "
                        f"choose from 0 to {self.n_frames - 1}."
                    )
                images[slot] = self.fetch(frame)
        _blank_status_lines(images)
        return images


def _blank_status_lines(images: np.ndarray) -> None:
    """Photonfocus cameras overwrite the last row; some software stores it as the last column."""
    for lines in (images[:, -1, :], images[:, :, -1]):
        if lines.shape[1] >= len(STATUS_PREAMBLE):
            # Summing frames or normalising the laser power scales the line with the image.
            gain = lines[:, :1] / STATUS_PREAMBLE[0]
            with np.errstate(invalid="ignore"):
                matches = np.abs(lines[:, :4] - gain * STATUS_PREAMBLE) < 0.1 * gain
            # The floor on the gain spares dark frames that happen to start 3, 0, 2, 1.
            lines[matches.all(axis=1) & (gain[:, 0] > 0.5)] = np.nan


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a file library raises into a message that names the file."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or path} does not exist. Check the path.") from error
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Check its permissions.") from error
    except Exception as error:  # decoders report damage with every type of exception
        # HDF5 locks a file that is being written, and may also mark it.
        if isinstance(error, BlockingIOError) or "already open for" in str(error):
            raise InputError(
                f"{path} is still open in the program that writes it. Wait until the recording "
                "ends, or close the file there. After a crash, run `h5clear -s` on a copy."
            ) from error
        raise InputError(f"{path} is damaged or cut short ({error}). {COPY_AGAIN}") from error
