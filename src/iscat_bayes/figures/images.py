"""Images as panels, with their scale bars, colour bars and marks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colorizer import ColorizingArtist
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.transforms import ScaledTranslation, blended_transform_factory
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from iscat_bayes.common.arrays import Array
from iscat_bayes.figures.canvas import round_ticks
from iscat_bayes.figures.colours import MASKED, RED
from iscat_bayes.figures.scales import Limits, contrast_limits, pitch

if TYPE_CHECKING:  # the model's figures need neither, and importing them takes as long as drawing
    import pandas as pd
    import xarray as xr

GREYS = colormaps["gray"].with_extremes(bad=MASKED)


def show_pixels(ax: Axes, values: Array, x_nm: Array, y_nm: Array, limits: Limits) -> AxesImage:
    """As the camera sees them, with y downwards and positions in µm."""
    x, y = x_nm / 1e3, y_nm / 1e3
    half = pitch(x) / 2
    extent = (x[0] - half, x[-1] + half, y[-1] + half, y[0] - half)
    shown = ax.imshow(values, GREYS, vmin=limits[0], vmax=limits[1], extent=extent)
    ax.set_autoscale_on(False)
    ax.xaxis.set_visible(False)
    ax.yaxis.set_visible(False)
    ax.spines[:].set_visible(True)
    _scale_bar(ax, extent[1] - extent[0])
    return shown


def show_image(ax: Axes, image: xr.DataArray, limits: Limits) -> AxesImage:
    return show_pixels(ax, image.values, image["x_nm"].values, image["y_nm"].values, limits)


def show_contrast(ax: Axes, image: xr.DataArray) -> None:
    """A corrected frame, on a grey scale of its own."""
    colour_bar(ax, show_image(ax, image, contrast_limits(image)), "Contrast")


def _scale_bar(ax: Axes, width_um: float) -> None:
    decade = 10 ** np.floor(np.log10(width_um / 3.5))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= width_um / 3.49)
    text = f"{length:g} µm" if length >= 1 else f"{length * 1e3:g} nm"
    bar = AnchoredSizeBar(
        ax.get_xaxis_transform(), length, text, "lower right", pad=0.25, borderpad=0.3, sep=2,
        size_vertical=0.012, fontproperties={"size": 7}, label_top=True,
    )  # fmt: skip
    bar.patch.set(alpha=0.8, linewidth=0)
    bar.set_in_layout(False)
    ax.add_artist(bar)


def colour_bar(ax: Axes, shown: ColorizingArtist, text: str, **options: Any) -> None:
    """Beside a panel and as tall, unless the image is too flat to hold the numbers."""
    height = max(1, 0.35 / ax.get_data_ratio()) if ax.get_aspect() == 1 else 1
    edge = ScaledTranslation(1, 0, ax.transAxes)  # type: ignore[arg-type]
    inches_from_edge = ax.figure.dpi_scale_trans + edge
    place = blended_transform_factory(inches_from_edge, ax.transAxes)
    beside = ax.inset_axes((0.07, (1 - height) / 2, 0.09, height), transform=place)
    ax.figure.colorbar(shown, beside, label=text, ticks=round_ticks(6), **options)


def crop_edges_um(row: pd.Series, pixel_nm: float) -> Array:
    """Left, right, top and bottom."""
    edges = [row[f"crop_{edge}"] for edge in ("left", "right", "top", "bottom")]
    return (np.array(edges, float) - 0.5) * pixel_nm / 1e3


def crop_box(ax: Axes, row: pd.Series, pixel_nm: float) -> None:
    left, right, top, bottom = crop_edges_um(row, pixel_nm)
    ax.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, color=RED, lw=1))


def tag(ax: Axes, text: str, place: tuple[float, float], gap: float = 6, size: float = 7) -> None:
    """Text beside a point of an image, legible on any grey. A negative gap puts it left."""
    box = {"boxstyle": "square,pad=0.12", "color": "white", "alpha": 0.8, "lw": 0}
    ax.annotate(
        text, place, (gap, 0), textcoords="offset points", size=size, bbox=box,
        ha="left" if gap > 0 else "right", va="center", in_layout=False,
    )  # fmt: skip
