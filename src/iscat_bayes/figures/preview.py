"""A quick look at a movie and at what was found in it, before anything is fitted."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from iscat_bayes.figures.canvas import SIMULATED, canvas, heading, save
from iscat_bayes.figures.colours import ORANGE, RED, SKY
from iscat_bayes.figures.images import colour_bar, crop_box, show_contrast, show_image, tag
from iscat_bayes.figures.scales import count_limits, pitch

REPORTED, NEIGHBOUR = ("o", ORANGE, "Particle to report"), ("D", SKY, "Neighbour")
MOST_DESCRIBED = 3  # particles per frame whose depth and signal are written beside them


def save_preview(
    name: str, images: xr.Dataset, found: pd.DataFrame, simulated: bool, path: str | Path
) -> None:
    """`images` holds `raw` and `contrast` for a few frames; `found`, a row per particle in each."""
    with canvas() as figure:
        preview(figure, images, found)
        note = "" if len(found) else "no particle was found"
        heading(figure, SIMULATED if simulated else "", name, "preview", note)
        save(figure, Path(path))


def preview(figure: Figure, images: xr.Dataset, found: pd.DataFrame) -> None:
    n, height, width = images["raw"].shape
    figure.set_figheight(n * (np.clip(2.6 * height / width, 1, 3.4) + 0.35) + 0.55)
    grid = figure.subplots(n, 2, squeeze=False, gridspec_kw={"wspace": 0.06})
    for frame, (left, right) in zip(images["frame"].values, grid, strict=True):
        raw, contrast = images["raw"].sel(frame=frame), images["contrast"].sel(frame=frame)
        colour_bar(left, show_image(left, raw, count_limits(raw)), "Counts above dark")
        show_contrast(right, contrast)
        left.set_title(f"Frame {frame}: raw")
        right.set_title("Corrected")
        _mark(right, found[found["frame"] == frame], pitch(images["x_nm"]))
    keys = {str(line.get_label()): line for ax in grid[:, 1] for line in ax.lines}
    if any(ax.patches for ax in grid[:, 1]):
        keys["Region to fit"] = Line2D([], [], ls="", marker="s", mfc="none", color=RED)
    if keys:
        figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=3)


def _mark(ax: Axes, found: pd.DataFrame, pixel_nm: float) -> None:
    few = found["reported"].sum() <= MOST_DESCRIBED
    for _, row in found.iterrows():
        place = row["x_nm"] / 1e3, row["y_nm"] / 1e3
        marker, colour, text = REPORTED if row["reported"] else NEIGHBOUR
        ax.plot(*place, marker, mfc="none", color=colour, ms=7, label=text)
        if row["reported"] and few:
            if pd.notna(row["crop_top"]):
                crop_box(ax, row, pixel_nm)
            gap = 24 if place[0] < np.mean(ax.get_xlim()) else -24  # clear of the inner rings
            tag(ax, f"z {row['z_nm']:.0f} nm\nSNR {row['snr']:.0f}", place, gap)
