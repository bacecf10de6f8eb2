"""The lazy movie that every reader returns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from iscat_bayes.errors import InputError

type Fetch = Callable[[int], np.ndarray]
"""From a frame number to that frame as stored. The result may be a view of a reader's cache."""

COPY_AGAIN = "Copy or export the file again."
STATUS_PREAMBLE = np.array([255, 0, 170, 85])


@dataclass(frozen=True)
class Movie:
    """Frames on disk, read on demand. No file stays open between reads."""

    files: tuple[Path, ...]
    n_frames: int
    shape: tuple[int, int]
    """(rows, columns)."""
    dtype: np.dtype
    """As stored."""
    fetch: Fetch = field(repr=False)
    pixel_nm: float | None = None
    frame_interval_ms: float | None = None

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
        raise InputError(f"{path} is damaged or cut short ({error}). {COPY_AGAIN}") from error


def cut_short(path: Path, present: int, expected: int) -> InputError:
    return InputError(
        f"{path} is cut short: it holds {present} of its {expected} frames, "
        f"so {expected - present} are missing. {COPY_AGAIN}"
    )
