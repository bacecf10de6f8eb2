"""The pair plot of one frame's posterior."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from iscat_bayes.common.arrays import Array
from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import panels, round_ticks
from iscat_bayes.figures.colours import SKY
from iscat_bayes.figures.quantities import label, number, varies
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

PARAMETERS = ("x_nm", "y_nm", "z_nm", "phase_rad", "amplitude", "theta_deg", "phi_deg", "noise")
CELL = 0.93  # of the grid's spacing


def pairs(figure: Figure, results: Results) -> str:
    """All cells share one Axes, in which cell (i, j) is a unit square: 36 Axes take seconds."""
    row = stored.typical_row(results)
    draws = _free_draws(results, row["particle"], row["frame"])
    n = len(draws)
    side = max(0.72 * n + 1.0, 3.6)
    figure.set_figwidth(side)
    (ax,) = panels(figure, "a", side + 0.2)
    spans = [(v.min() - 0.06 * np.ptp(v), v.max() + 0.06 * np.ptp(v)) for v in draws.values()]
    scaled = [np.interp(v, s, (0, CELL)) for v, s in zip(draws.values(), spans, strict=True)]
    for i, x in enumerate(scaled):
        for j, y in enumerate(scaled[i:], i):
            bottom = n - 1 - j
            ax.add_artist(Rectangle((i, bottom), CELL, CELL, fill=False, lw=0.5, zorder=3))
            if i == j:
                counts, edges = np.histogram(x, 24, (0, CELL))
                heights = bottom + 0.9 * CELL * counts / counts.max()
                ax.stairs(heights, i + edges, baseline=bottom, fill=True, color=SKY)
            else:
                ax.plot(i + x, bottom + y, ".", color=SKY, ms=1.6, mew=0, rasterized=True, zorder=0)
                marks.contours(ax, i + x, bottom + y)
    _label(ax, list(draws), spans)
    return stored.frame_note(row)


def _free_draws(results: Results, particle: int, frame: int) -> dict[str, Array]:
    posterior = stored.group(results, "posterior")
    if "row" not in posterior.dims:
        raise NothingToShow("No draws are stored for single frames.")
    index = np.flatnonzero(
        (results.frames["particle"] == particle) & (results.frames["frame"] == frame)
    )
    draws = {n: posterior[n].isel(row=index).values.ravel().astype(float) for n in PARAMETERS}
    free = {name: v for name, v in draws.items() if v.size > 2 and varies(v.mean(), np.ptp(v))}
    if not free:
        raise NothingToShow("Every parameter is fixed, so there is no posterior to show.")
    return free


def _label(ax: Axes, names: list[str], spans: list[tuple[float, float]]) -> None:
    n = len(names)
    write = partial(ax.annotate, textcoords="offset points", annotation_clip=False, size=7.5)
    x_ticks, y_ticks = {}, {}
    for i, (name, (low, high)) in enumerate(zip(names, spans, strict=True)):
        inset = 0.07 * (high - low)  # keeps the labels of neighbouring cells apart
        locator = round_ticks(3)
        values = np.asarray(locator.tick_values(low + inset, high - inset))
        decimals = max(-int(np.floor(np.log10(values[1] - values[0]) + 1e-6)), 0)
        for value in values:
            if 0.04 < (place := CELL * (value - low) / (high - low)) < CELL - 0.04:
                x_ticks[i + place] = number(value, decimals)
                if i:  # the first row holds only a histogram
                    y_ticks[n - 1 - i + place] = number(value, decimals)
        write(label(name), (i + CELL / 2, 0), (0, -36), ha="center", va="top")
        if i:
            at = (0, n - 1 - i + CELL / 2)
            write(label(name), at, (-36, 0), ha="right", va="center", rotation=90)
    ax.set_xticks(list(x_ticks), list(x_ticks.values()), rotation=90)
    ax.set_yticks(list(y_ticks), list(y_ticks.values()))
    ax.set(xlim=(-0.005, n), ylim=(-0.005, n))
    ax.spines[:].set_visible(False)
