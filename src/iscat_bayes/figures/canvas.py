"""The look that all figures share, and how they reach the disk."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any, cast

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from PIL import Image

from iscat_bayes.figures.font import font_families
from iscat_bayes.runtime.files import whole_file

WIDTH = 7.0  # inches: two columns of a journal
PNG_DPI, PDF_DPI = 200, 300  # in a PDF, only for clouds of points
SIMULATED = "Simulated data"
STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or every drawing measures all the ticks, to see if a title must move
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-12, 12),  # no factor above an axis, where the title is
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.2,
    "figure.constrained_layout.h_pad": 0.05,
    "figure.constrained_layout.w_pad": 0.05,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def canvas() -> Iterator[Figure]:
    """A figure to draw and save inside the block, whatever the user's own Matplotlib settings."""
    with style.context(["default", STYLE, {"font.family": font_families()}]):
        figure = Figure((WIDTH, 3), PNG_DPI, layout="constrained")
        FigureCanvasAgg(figure)  # one renderer, so that the layout and the PNG measure text once
        yield figure


def panels(figure: Figure, mosaic: str, height: float, **options: Any) -> list[Axes]:
    """Axes in the order of their letters in a mosaic such as "ab;cc"."""
    figure.set_figheight(height)
    axes = figure.subplot_mosaic(mosaic, **options)
    return [axes[letter] for letter in sorted(axes)]


def titles(axes: list[Axes], *texts: str) -> None:
    for ax, letter, text in zip(axes, ascii_lowercase, texts, strict=False):
        ax.set_title(f"({letter}) {text}", loc="left", parse_math=False)  # 3D axes would centre it


def heading(figure: Figure, *parts: str) -> None:
    """One line above the panels. It may hold a user's text, so `$` is not mathematics."""
    text = textwrap.fill("  ·  ".join(part for part in parts if part), 110)
    figure.suptitle(text, x=0.008, ha="left", size=7, color="0.3", parse_math=False)


def notice(ax: Axes, text: str, width: int = 28) -> None:
    ax.set_axis_off()
    text = textwrap.fill(text, width)
    ax.text(0.5, 0.5, text, ha="center", va="center", color="0.3", transform=ax.transAxes)


def round_ticks(most_steps: int, **options: Any) -> MaxNLocator:
    """Ticks 1, 2 or 5 apart, times a power of ten."""
    return MaxNLocator(most_steps, steps=[1, 2, 5, 10], **options)


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """Plain numbers: at 1, 2 and 5 over less than two decades, else at each decade."""
    short = high < 100 * low
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if short else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator() if short else LogLocator(subs="auto"))
    axis.set_minor_formatter(NullFormatter())


def legend(ax: Axes, columns: int = 3, room: float = 0.18) -> None:
    """A legend in room made for it above the data, so that it hides none."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + room * (high - low))
    ax.legend(loc="upper left", ncols=columns, borderaxespad=0.1)


def save(figure: Figure, *paths: Path) -> None:
    # Left to `savefig`, each file would cost a layout and a trial drawing of its own.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    for path in paths:
        with whole_file(path) as partial:
            (_write_pdf if path.suffix == ".pdf" else _write_png)(figure, partial)


def _write_png(figure: Figure, path: Path) -> None:
    """Opaque and lightly compressed, which takes less than half the time of `savefig`'s."""
    agg = cast(FigureCanvasAgg, figure.canvas)
    agg.draw()
    pixels = Image.fromarray(np.asarray(agg.buffer_rgba())).convert("RGB")
    pixels.save(path, dpi=(PNG_DPI, PNG_DPI), compress_level=2)


def _write_pdf(figure: Figure, path: Path) -> None:
    for ax in figure.axes:
        for image in ax.images:
            image.set_interpolation("none")  # the camera's own pixels, not a resampled copy
    # With no date in it, the same results give the same file.
    figure.savefig(path, dpi=PDF_DPI, metadata={"CreationDate": None})
