"""What many plots draw: points with their intervals, histograms and densities."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from iscat_bayes.common.arrays import Array
from iscat_bayes.figures.canvas import round_ticks
from iscat_bayes.figures.colours import BLUE, SKY
from iscat_bayes.figures.quantities import Estimate

MOST_BARS = 500  # beyond this, error bars only blot out the points
Z95 = 1.96


def points(ax: Axes, x: Any, y: Any, sd: Any = None, text: str = "", colour: str = BLUE) -> None:
    """Values with their 95 % intervals."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    dense = len(x) > MOST_BARS
    if sd is not None and not dense:
        half = Z95 * np.asarray(sd, float)
        ax.vlines(x, y - half, y + half, colour, lw=0.6, alpha=0.45)
    size = 1.0 if dense else 1.8 if len(x) > 60 else 3
    ax.plot(x, y, "o", color=colour, ms=size, mew=0, label=text, rasterized=dense)


def level(ax: Axes, estimate: Estimate | None) -> None:
    """A value for the whole movie, with its 95 % interval."""
    if estimate is not None:
        ax.axhline(estimate.mean, color="black", lw=0.7)
        ax.axhspan(estimate.lo95, estimate.hi95, color="black", alpha=0.12, lw=0)


def histogram(ax: Axes, values: Any, narrowest_bin: float = 0, **options: Any) -> None:
    values = np.asarray(values, float)
    bins = int(np.clip(2 * np.sqrt(len(values)), 12, 40))
    low, high = values.min(), values.max()
    span = max(high - low, bins * narrowest_bin) or 0.2 * abs(low) or 2.0
    start = (low + high - span) / 2
    start = np.clip(start, 0 if low > 0 else None, low)  # a size's axis stays above zero
    counts, edges = np.histogram(values, bins, (start, max(start + span, high)))
    ax.stairs(counts, edges, fill=True, color=SKY, **options)
    whole = ax.xaxis if options.get("orientation") == "horizontal" else ax.yaxis
    whole.set_major_locator(round_ticks(4, integer=True))


def contours(ax: Axes, x: Array, y: Array) -> None:
    """Lines around 67 % and 95 % of some draws, from a kernel density estimate.

    The estimate is made where the draws are uncorrelated, so that a thin ridge stays thin.
    """
    draws = np.array([x, y], float)
    centre = draws.mean(axis=1, keepdims=True)
    covariance = np.cov(draws)
    root = np.linalg.cholesky(covariance + 1e-6 * np.diag(np.diag(covariance)))
    width = 1.2 * len(x) ** (-1 / 6)
    # Drawn in by as much as the kernel spreads them, the draws keep their variance.
    white = np.linalg.solve(root, draws - centre) * np.sqrt(max(1 - width**2, 0.5))
    grids = np.linspace(white.min(axis=1) - 1, white.max(axis=1) + 1, 50, axis=1)
    u, v = np.exp(-0.5 * ((grids[..., None] - white[:, None]) / width) ** 2)
    density = v @ u.T
    ordered = np.sort(density, axis=None)
    levels = ordered[np.searchsorted(ordered.cumsum() / ordered.sum(), [0.05, 0.33])]
    mesh = np.tensordot(root, np.meshgrid(*grids), 1) + centre[..., None]
    limits = ax.dataLim.frozen()
    ax.contour(*mesh, density, np.unique(levels), colors="black", linewidths=0.6)
    ax.dataLim.set(limits)  # the sheared grid reaches far beyond the draws
    ax.autoscale_view()
