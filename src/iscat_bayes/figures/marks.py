"""What many panels draw: images with their scale, points with their intervals, densities."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from iscat_bayes.arrays import Array
from iscat_bayes.figures.canvas import BLUE, GREEN, RED, SKY
from iscat_bayes.figures.quantities import Estimate

MOST_BARS = 500  # beyond this, error bars only blot out the points
Z95 = 1.96


def contrast_limits(*images: Any) -> tuple[float, float]:
    """Symmetric about zero, and wide enough for all but a few hot pixels."""
    sizes = [np.abs(values[np.isfinite(values)]) for values in map(np.asarray, images)]
    limit = max((float(np.percentile(s, 99.95)) for s in sizes if s.size), default=0) or 1.0
    return -limit, limit


def count_limits(image: Any) -> tuple[float, float]:
    values = np.asarray(image)[np.isfinite(np.asarray(image))]
    low, high = np.percentile(values, [0.1, 99.9]) if values.size else (0, 1)
    return float(low), float(high if high > low else low + 1)


def pitch(coordinate: Any) -> float:
    values = np.asarray(coordinate)
    return float(values[1] - values[0]) if len(values) > 1 else 1.0


def show_image(ax: Axes, image: xr.DataArray, limits: tuple[float, float]) -> AxesImage:
    """As the camera sees it, with y downwards and positions in µm. Masked pixels are green."""
    x, y = image["x_nm"].values / 1e3, image["y_nm"].values / 1e3
    half = pitch(x) / 2
    extent = (x[0] - half, x[-1] + half, y[-1] + half, y[0] - half)
    greys = colormaps["gray"].with_extremes(bad=GREEN)
    shown = ax.imshow(image.values, greys, vmin=limits[0], vmax=limits[1], extent=extent)
    ax.set(xticks=[], yticks=[], autoscale_on=False)
    ax.spines[:].set_visible(True)
    _scale_bar(ax, extent[1] - extent[0])
    return shown


def _scale_bar(ax: Axes, width_um: float) -> None:
    decade = 10 ** np.floor(np.log10(width_um / 3.5))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width_um / 3.49)
    text = f"{length:g} µm" if length >= 1 else f"{length * 1e3:g} nm"
    bar = AnchoredSizeBar(
        ax.get_xaxis_transform(), length, text, "lower right", pad=0.25, borderpad=0.3, sep=2,
        size_vertical=0.012, fontproperties={"size": 7}, label_top=True,
    )  # fmt: skip
    bar.patch.set(alpha=0.8, linewidth=0)
    ax.add_artist(bar)


def colour_bar(ax: Axes, shown: Any, text: str) -> None:
    """Beside a panel and exactly as tall, whatever the image's shape."""
    ax.figure.colorbar(shown, ax.inset_axes((1.04, 0, 0.045, 1)), label=text, ticks=MaxNLocator(5))


def crop_edges_um(row: pd.Series, pixel_nm: float) -> Array:
    """Left, right, top and bottom."""
    edges = [row[f"crop_{edge}"] for edge in ("left", "right", "top", "bottom")]
    return (np.array(edges, float) - 0.5) * pixel_nm / 1e3


def crop_box(ax: Axes, row: pd.Series, pixel_nm: float) -> None:
    left, right, top, bottom = crop_edges_um(row, pixel_nm)
    ax.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, color=RED, lw=1))


def points(ax: Axes, x: Any, y: Any, sd: Any = None, text: str = "", colour: str = BLUE) -> None:
    """Values with their 95 % intervals."""
    x, y = np.asarray(x, float), np.asarray(y, float)
    dense = len(x) > MOST_BARS
    if sd is not None and not dense:
        half = Z95 * np.asarray(sd, float)
        ax.vlines(x, y - half, y + half, colour, lw=0.6, alpha=0.45)
    size = 1.0 if dense else 1.8 if len(x) > 60 else 3
    ax.plot(x, y, "o", color=colour, ms=size, mew=0, label=text, rasterized=dense)


def tag(ax: Axes, text: str, place: tuple[float, float], gap: float = 6, size: float = 7) -> None:
    """Text beside a point of an image, legible on any grey. A negative gap puts it left."""
    box = {"boxstyle": "square,pad=0.12", "color": "white", "alpha": 0.8, "lw": 0}
    ax.annotate(
        text, place, (gap, 0), textcoords="offset points", size=size, bbox=box,
        ha="left" if gap > 0 else "right", va="center", in_layout=False,
    )  # fmt: skip


def level(ax: Axes, estimate: Estimate | None) -> None:
    """A value for the whole movie, with its 95 % interval."""
    if estimate is not None:
        ax.axhline(estimate.mean, color="black", lw=0.7)
        ax.axhspan(estimate.lo95, estimate.hi95, color="black", alpha=0.12, lw=0)


def histogram(ax: Axes, values: Any, **options: Any) -> None:
    values = np.asarray(values, float)
    bins = int(np.clip(2 * np.sqrt(len(values)), 12, 40))
    span = None if np.ptp(values) else tuple(values[0] + np.array([-1, 1]) * _margin(values[0]))
    counts, edges = np.histogram(values, bins, span)
    ax.stairs(counts, edges, fill=True, color=SKY, **options)
    whole = ax.xaxis if options.get("orientation") == "horizontal" else ax.yaxis
    whole.set_major_locator(MaxNLocator(4, integer=True))


def _margin(value: float) -> float:
    return 0.1 * abs(value) or 1.0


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
