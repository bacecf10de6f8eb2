"""The look that all figures share, and how they reach the disk."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iscat_bayes.files import whole_file

# Okabe and Ito's colours, which stay apart in every common form of colour blindness.
BLUE, SKY, ORANGE, RED, GREEN, GREY = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "0.45"
WIDTH = 7.0  # inches: two columns of a journal
SIMULATED = "Simulated data"
STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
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


class NothingToShow(Exception):
    """Why a figure is empty. The reason is printed in its place."""


@contextmanager
def canvas() -> Iterator[Figure]:
    """A figure to draw and save inside the block, whatever the user's own Matplotlib settings."""
    with style.context(["default", STYLE]):
        yield Figure((WIDTH, 3), layout="constrained")


def panels(figure: Figure, mosaic: str, height: float, **options: Any) -> list[Axes]:
    """Axes in the order of their letters in a mosaic such as "ab;cc"."""
    figure.set_figheight(height)
    axes = figure.subplot_mosaic(mosaic, **options)
    return [axes[letter] for letter in sorted(axes)]


def titles(axes: list[Axes], *texts: str) -> None:
    for ax, letter, text in zip(axes, ascii_lowercase, texts, strict=False):
        ax.set_title(f"({letter}) {text}", parse_math=False)


def heading(figure: Figure, *parts: str) -> None:
    """One line above the panels. It may hold a user's text, so `$` is not mathematics."""
    text = textwrap.fill("  ·  ".join(part for part in parts if part), 110)
    figure.suptitle(text, x=0.008, ha="left", size=7, color="0.3", parse_math=False)


def notice(ax: Axes, text: str, width: int = 28) -> None:
    ax.set_axis_off()
    text = textwrap.fill(text, width)
    ax.text(0.5, 0.5, text, ha="center", va="center", color="0.3", transform=ax.transAxes)


def legend(ax: Axes, columns: int = 3, room: float = 0.18) -> None:
    """A legend in room made for it above the data, so that it hides none."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + room * (high - low))
    ax.legend(loc="upper left", ncols=columns, borderaxespad=0.1)


def save(figure: Figure, *paths: Path) -> None:
    for path in paths:
        pdf = path.suffix == ".pdf"
        with whole_file(path) as partial:
            # With no date in it, the same results give the same file.
            metadata = {"CreationDate": None} if pdf else {}
            figure.savefig(partial, dpi=300 if pdf else 200, metadata=metadata)
        figure.set_layout_engine(None)  # laying out is the slow part, and once is enough
