"""The array type, and rectangles of pixels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Window:
    """A rectangle in the full frame; `bottom` and `right` are excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Window":
        return cls(0, shape[0], 0, shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def cut(self, images: Array) -> Array:
        return images[..., self.top : self.bottom, self.left : self.right]

    def axes_nm(self, pixel_nm: float) -> tuple[Array, Array]:
        """x of each column and y of each row."""
        columns, rows = np.arange(self.left, self.right), np.arange(self.top, self.bottom)
        return columns * pixel_nm, rows * pixel_nm

    def offsets_nm(self, centre_nm: Array, pixel_nm: float) -> tuple[Array, Array]:
        """From a point (x, y, ...) to each column, and as a column vector to each row."""
        x_nm, y_nm = self.axes_nm(pixel_nm)
        return x_nm - centre_nm[0], y_nm[:, None] - centre_nm[1]

    def grown(self, margin: int) -> "Window":
        return Window(
            self.top - margin, self.bottom + margin, self.left - margin, self.right + margin
        )

    def within(self, other: "Window") -> "Window":
        """The part that lies in another. Its shape is not positive if there is none."""
        top, left = max(self.top, other.top), max(self.left, other.left)
        return Window(top, min(self.bottom, other.bottom), left, min(self.right, other.right))

    def holds(self, row: float, column: float) -> bool:
        return self.top <= row + 0.5 < self.bottom and self.left <= column + 0.5 < self.right

    def around(self, row: float, column: float, size: int) -> "Window":
        """The square of `size` pixels nearest to a point, cut only where it cannot fit inside."""
        height, width = (min(size, n) for n in self.shape)
        top = min(max(round(row - (height - 1) / 2), self.top), self.bottom - height)
        left = min(max(round(column - (width - 1) / 2), self.left), self.right - width)
        return Window(top, top + height, left, left + width)


def spread_over(items: range, most: int) -> list[int]:
    """At most `most` of the items, evenly spaced."""
    return [items[round(i)] for i in np.linspace(0, len(items) - 1, min(most, len(items)))]


def softmax(logs: ArrayLike, axis: int | tuple[int, ...] | None = None) -> Array:
    """Shares that add up to 1, from their logarithms. SciPy's takes longer to call than to run."""
    logs = np.asarray(logs)
    shares = np.exp(logs - logs.max(axis, keepdims=True))
    return shares / shares.sum(axis, keepdims=True)


def robust_sd(values: Array) -> float:
    """The standard deviation, from the median absolute deviation; NaN is ignored."""
    values = values[np.isfinite(values)]
    return 1.4826 * _median(np.abs(values - _median(values))) if values.size else np.nan


def robust_line(x: Array, y: Array) -> Array:
    """The values at `x` of the line whose slope is the median over pairs (Theil and Sen)."""
    few = spread_over(range(len(x)), 200)  # the pairs grow as the square of their number
    across, up = x[few] - x[few, None], y[few] - y[few, None]
    slope = np.median(up[across > 0] / across[across > 0])
    return slope * x + np.median(y - slope * x)


def _median(values: Array) -> float:
    """`np.median` takes several times as long on a few thousand values."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
