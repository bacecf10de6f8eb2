"""Which axis is time, and which channel and position to take. Doubt becomes a question."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.timing import hints_time

MAX_CHANNELS = 4
"""An axis of unknown meaning that is longer than this is not taken for channels."""
OTHER = "O"
"""The letter of an axis that a file names, but not as time, slices, channels or positions."""
COUNTING = re.compile(
    r"[a-z]|np|nr|no|id|idx|index|num|number|count|counter|dim|dimension|phony|axis|unlimited|obs"
    r"|nt|(n|num)?(rec|record|image|img|frame|step|sample|slice|plane|stack|point|shot|page|repeat"
    r"|seq|sequence|acq|acquisition|trigger)s?"
)
"""Words in the name of an axis that say only that it counts images."""
IF_FRAMES = " If they are frames, set `layout.axes` to TYX."


@dataclass(frozen=True)
class Selection:
    """The movie within a stored array: its T, Y and X axes, with every other axis fixed."""

    axes: str
    sizes: tuple[int, ...]
    fixed: dict[str, int]
    applied: frozenset[str]
    """The keys of the layout that decided it."""

    @property
    def n_frames(self) -> int:
        return self.sizes[self.axes.index("T")] if "T" in self.axes else 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.sizes[self.axes.index("Y")], self.sizes[self.axes.index("X")]

    def index(self, time: int | slice) -> tuple[Any, ...]:
        along = {"T": time, "Y": slice(None), "X": slice(None)}
        return tuple(along.get(axis, self.fixed.get(axis, 0)) for axis in self.axes)

    def take(self, array: Any, start: int, stop: int) -> np.ndarray:
        """Frames `start` to `stop` of an array or HDF5 dataset, as (time, rows, columns)."""
        block = array[self.index(slice(start, stop))]
        kept = [axis for axis in self.axes if axis in "TYX"]
        if "T" not in kept:
            block, kept = block[np.newaxis], ["T", *kept]
        return block.transpose([kept.index(axis) for axis in "TYX"])

    def reversed(self) -> "Selection":
        """The same movie in an array stored in Fortran order."""
        return replace(self, axes=self.axes[::-1], sizes=self.sizes[::-1])

    def crosses_time(self, stated: str) -> bool:
        """Whether the frames lie along another axis than the T among the `stated` ones."""
        return "T" in stated and self.axes.find("T") != stated.index("T")

    def planes(self, leading: tuple[int, ...]) -> np.ndarray:
        """Each frame's number among images that are stored in order along the leading axes."""
        return np.ravel(np.arange(prod(leading)).reshape(leading)[self.index(slice(None))[:-2]])


def select(path: Path, axes: str, sizes: tuple[int, ...], layout: Layout) -> Selection:
    """Fix the channel and the position of an array whose axes are known."""
    _check_not_empty(path, sizes)
    length = dict(zip(axes, sizes, strict=True))
    fixed = {
        "C": choose(path, "channel", length.get("C", 1), layout.channel),
        "P": choose(path, "position", length.get("P", 1), layout.position),
    }
    used = {"channel": length.get("C", 1) > 1, "position": length.get("P", 1) > 1}
    # Given axes hold if they are these, but for any of length 1.
    long = "".join(axis for axis, n in zip(axes, sizes, strict=True) if n > 1)
    given = layout.axes or ""
    used["axes"] = given in (axes, long) or (
        length.get("T", 1) == 1 and given.replace("T", "") == long
    )
    return Selection(axes, sizes, fixed, frozenset(key for key in used if used[key]))


def select_planes(
    path: Path, axes: str, sizes: tuple[int, ...], shape: tuple[int, int], layout: Layout
) -> Selection:
    """The movie among images of `shape` that are arranged along `axes`.

    An image is always a frame, so `layout.axes` can only rename the axes across them.
    """
    given = layout.axes or ""
    if given.endswith("YX") and len(given) == len(axes) + 2 and prod(sizes) > 1:
        return select(path, given, sizes + shape, layout)
    if axes == "C":
        choose(path, "channel", sizes[0], layout.channel, IF_FRAMES)
    # A lone axis of slices or of no stated meaning is time, as in a focal sweep.
    taken = "".join(axis if axis in "CP" else "T" for axis in axes)
    if taken.count("T") > 1:
        raise InputError(
            f"{path} has axes {axes}YX with {sizes} pages, and it is unclear which is "
            "time. Set `layout.axes`, such as TCYX or CTYX: T for time, and C or P for an axis "
            "to be fixed by `layout.channel` or `layout.position`."
        )
    return select(path, taken + "YX", sizes + shape, layout)


def axis_words(name: str) -> list[str]:
    """Those of `x_um` or `frameWidth`, in lower case."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def may_be_time(name: str) -> bool:
    """True for an axis called `n`, `dim_0` or `camera_time`, but not `lifetime` or `camera`."""
    return hints_time(name) or all(map(COUNTING.fullmatch, axis_words(name)))


def choose(path: Path, key: str, count: int, choice: int | None, hint: str = "") -> int:
    """The channel or position. A file with only one, such as a dark image, needs no choice."""
    if count == 1:
        return 0
    if choice is None or choice >= count:
        choices = ", ".join(map(str, range(count))) if count <= 8 else f"0 to {count - 1}"
        raise InputError(
            f"{path} holds {count} {key}s. Set `layout.{key}` to one of {choices}.{hint}"
        )
    return choice


def choose_array(path: Path, shapes: dict[str, tuple[int, ...]], layout: Layout) -> str:
    """The name of the movie among a file's numeric arrays."""
    wanted = (layout.array or "").strip("/")
    if wanted in shapes:
        return wanted
    images = [name for name, sizes in shapes.items() if len(squeezed(sizes)) >= 2]
    stacks = [name for name in images if len(squeezed(shapes[name])) >= 3]
    if len(images) == 1:  # the name may be meant for another file of the dataset
        return images[0]
    if len(stacks) == 1 and not wanted:
        return stacks[0]
    if not images:
        raise InputError(
            f"{path} holds no image. If it links to one in another file, name that link in "
            "`layout.array`. Otherwise save the movie as a plain numeric array."
        )
    cause = f"has no array `{wanted}`" if wanted else "holds several arrays"
    choices = ", ".join(f"`{name}` {shapes[name]}" for name in images[:12])
    raise InputError(f"{path} {cause}. Set `layout.array` to one of {choices}.")


def select_unlabelled(
    path: Path,
    sizes: tuple[int, ...],
    layout: Layout,
    convention: Callable[[tuple[int, ...]], str | None],
) -> Selection:
    """The movie in a bare array, by `layout.axes` or else by the format's convention."""
    _check_not_empty(path, sizes)
    if layout.axes and len(layout.axes) == len(sizes):
        return select(path, layout.axes, sizes, layout)
    long = squeezed(sizes)
    if len(long) < 2:
        raise InputError(f"{path} holds an array of shape {sizes}, not images. Check the path.")
    if layout.axes is None and len(long) == 3:
        axes = convention(long)
    else:
        axes = _adapt(layout.axes or "YX", long)
    if axes is None:
        choices = "TYX (time first) or YXT (time last)" if len(long) == 3 else "TCYX or TYXC"
        raise InputError(
            f"{path} holds an array of shape {sizes}, and it is unclear which axis is time. "
            f"Set `layout.axes` to a letter per axis, such as {choices}: "
            "T time, Y rows, X columns, C channel, P position."
        )
    letters = iter(axes)
    unsqueezed = "".join("-" if n == 1 else next(letters) for n in sizes)
    return select(path, unsqueezed, sizes, layout)


def squeezed(sizes: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n for n in sizes if n != 1)


def _check_not_empty(path: Path, sizes: tuple[int, ...]) -> None:
    if 0 in sizes:
        raise InputError(f"{path} holds no frames. Record or export the movie again.")


def _adapt(axes: str, sizes: tuple[int, ...]) -> str | None:
    """The movie's axes for an array that may have fewer, as a dark or background often has."""
    if len(sizes) == len(axes):
        return axes
    if len(sizes) == 2:
        return "".join(axis for axis in axes if axis in "YX")
    plain = "".join(axis for axis in axes if axis in "TYX")
    if len(sizes) == len(plain) and sizes[plain.index("T")] > MAX_CHANNELS:
        return plain
    return None


def time_first(sizes: tuple[int, ...]) -> str | None:
    """Python's convention, unless the first two axes look more like a frame than the last two."""
    front, back = _aspects(sizes)
    doubtful = back > front and (front == 1 or back > 2)
    return None if doubtful or sizes[2] <= MAX_CHANNELS else "TYX"


def surely_time_first(sizes: tuple[int, ...]) -> str | None:
    """For arrays that are found in either order: the last two axes must look like the frame."""
    front, back = _aspects(sizes)
    return "TYX" if back == 1 < front or back <= 2 < front else None


def time_last(sizes: tuple[int, ...]) -> str | None:
    """MATLAB's convention. The shape must agree, since Python programs write .mat files too."""
    front, back = _aspects(sizes)
    return "YXT" if front == 1 or front <= 2 < back else None


def colour_notes(path: Path, sizes: tuple[int, ...], dtype: np.dtype, layout: Layout) -> list[str]:
    """MATLAB holds a colour picture just as it holds three frames."""
    note = (
        f"{path} is read as 3 frames, but may be the colours of one picture. Set `layout.axes` to "
        "YXT if they are frames, or else to YXC."
    )
    return [note] if sizes[2:] == (3,) and dtype == np.uint8 and layout.axes is None else []


def _aspects(sizes: tuple[int, ...]) -> list[float]:
    """How far from square the first two and the last two of three axes are."""
    return [max(pair) / min(pair) for pair in (sizes[:2], sizes[1:])]


def grey(path: Path, colours: np.ndarray, channel: int | None, hint: str = "") -> np.ndarray:
    """One plane of a (rows, columns, colours) image. Equal colours need no choice."""
    if (colours == colours[..., :1]).all():
        return colours[..., 0]
    return colours[..., choose(path, "channel", colours.shape[-1], channel, hint)]
