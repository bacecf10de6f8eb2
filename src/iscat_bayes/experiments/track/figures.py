"""Figures of a diffusing particle."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.common.errors import known
from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import legend, log_ticks, panels, round_ticks, titles
from iscat_bayes.figures.colours import BLUE, SKY
from iscat_bayes.figures.population import against, distribution
from iscat_bayes.figures.quantities import label, stated
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

TOO_FEW = "Too few frames were fitted to measure diffusion."
MOST_STEPS = 2000  # of a drawn path; more are finer than the print
CLOSE_UP = 25  # frames


def trajectory(figure: Figure, results: Results) -> str:
    rows = stored.good_rows(results, 2)
    axes = panels(
        figure, "ab;ac;ad", 4.4, width_ratios=[3, 1], per_subplot_kw={"a": {"projection": "3d"}}
    )
    titles(axes, "Trajectory", "", "", "")
    lens = results.dataset.has_lens
    up, up_name = ("above_glass_nm", "Above glass") if lens else ("z_nm", "z")
    everywhere = rows[["x_nm", "y_nm", up]].to_numpy() / 1e3
    for side, axis, values in zip(axes[1:], ("x", "y", up_name), everywhere.T, strict=True):
        marks.histogram(side, values)
        side.set(xlabel=f"{axis} (µm)", ylabel="Frames")

    chosen = spread_over(range(len(rows)), MOST_STEPS)
    steps = _path_in_space(axes[0], everywhere[chosen], rows["time_s"].to_numpy()[chosen])
    axes[0].set(zlabel=f"{up_name} (µm)")
    bar = figure.colorbar(steps, ax=axes[0], location="left", shrink=0.5, pad=0, label="Time (s)")
    bar.set_ticks(round_ticks(6))
    return ""


def _path_in_space(ax: Any, path: Array, time_s: Array) -> Line3DCollection:
    # The same scale on all three axes, with no side too thin for its labels.
    spans = np.ptp(path, axis=0)
    sides = 1.15 * np.maximum(spans, max(0.5 * spans.max(), 0.01))
    low = path.min(axis=0) - (sides - spans) / 2
    ax.computed_zorder = False
    dense = len(path) > marks.MOST_BARS
    for i, wall in enumerate(low + sides * [0, 1, 0]):
        shadow = np.where(np.arange(3) == i, wall, path)
        ax.plot(*shadow.T, ".", color="0.7", ms=2.5, mew=0, zorder=1, rasterized=dense)
    steps = Line3DCollection(np.stack([path[:-1], path[1:]], 1), lw=1.1, capstyle="round")
    steps.set(array=time_s[:-1], clim=(time_s[0], time_s[-1]), zorder=2)
    ax.add_collection3d(steps)
    xlim, ylim, zlim = zip(low, low + sides, strict=True)
    ax.set(xlim=xlim, ylim=ylim, zlim=zlim, xlabel="x (µm)", ylabel="y (µm)")
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(round_ticks(5))
        axis.set_pane_color((0.97, 0.97, 0.97))
    ax.set_box_aspect(sides, zoom=0.88)
    ax.tick_params(pad=0)
    ax.grid(False)
    return steps


def diffusion(figure: Figure, results: Results) -> str:
    rows, curves = stored.good_rows(results), stored.curves(results)
    if "x_paths_nm" not in curves:
        raise NothingToShow(TOO_FEW)
    figure.set_figheight(3.7)
    grid = figure.add_gridspec(1, 2, width_ratios=[1.1, 1])
    left, beside = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    whole, close = left.subplots(2)
    titles([whole, close], "Path along x", "First frames, minus the most credible path")
    time_s, best_nm = rows["time_s"].to_numpy(), rows["x_path_nm"].to_numpy()
    paths_nm = curves["x_paths_nm"].values
    shown = spread_over(range(len(rows)), MOST_STEPS)
    dense = len(shown) > marks.MOST_BARS
    drawn = whole.plot(time_s[shown], paths_nm.T[shown] / 1e3, color=SKY, lw=0.4, rasterized=dense)
    drawn[0].set_label("Draws")
    whole.plot(time_s[shown], best_nm[shown] / 1e3, color=BLUE, lw=0.8, label="Most credible")
    whole.set(xlabel="Time (s)", ylabel="x (µm)")
    legend(whole)
    # The draws differ by nanometres on a path of micrometres, so they need a panel of their own.
    first = slice(CLOSE_UP)
    close.plot(time_s[first], (paths_nm - best_nm).T[first], color=SKY, lw=0.4)
    close.axhline(0, color=BLUE, lw=0.8)
    offsets = (rows["x_nm"].to_numpy() - best_nm)[first]
    marks.points(close, time_s[first], offsets, None, "Fit per frame", "black")
    close.set(xlabel="Time (s)", ylabel="Δx (nm)")
    legend(close)

    _joint(beside, stored.group(results, "summary").sel(particle=stored.first_particle(results)))
    return ""


def _joint(figure: SubFigure, summary: xr.Dataset) -> None:
    axes = figure.subplot_mosaic("t.;jr", width_ratios=[5, 1], height_ratios=[1, 5])
    top, joint, right = (axes[key] for key in "tjr")
    d_xy, d_z = (summary[name].values.ravel() for name in ("d_xy_um2_s", "d_z_um2_s"))
    joint.plot(d_xy, d_z, ".", color=SKY, ms=2.5, mew=0, zorder=0)
    if np.ptp(d_xy) and np.ptp(d_z):
        marks.contours(joint, d_xy, d_z)
    joint.set(xlabel=label("d_xy_um2_s"), ylabel=label("d_z_um2_s"))
    joint.locator_params(nbins=6)
    marks.histogram(top, d_xy)
    marks.histogram(right, d_z, orientation="horizontal")
    top.set(xlim=joint.get_xlim(), xticks=[], yticks=[], title="(c) Posterior of D")
    right.set(ylim=joint.get_ylim(), xticks=[], yticks=[])
    top.spines["left"].set_visible(False)
    right.spines["bottom"].set_visible(False)


def msd(figure: Figure, results: Results) -> str:
    curves = stored.curves(results)
    if "msd_um2" not in curves or not curves.sizes["lag_s"]:
        raise NothingToShow(TOO_FEW)
    axes = panels(figure, "ab", 2.9, sharey=True)
    lag_s, texts = curves["lag_s"].values, []
    lags = np.round(1e3 * lag_s / known(results.dataset.frame_interval_ms))
    n_frames = len(stored.good_rows(results))
    for ax, axis, name in zip(axes, ("xy", "z"), ("Lateral", "Axial"), strict=True):
        low, middle, high = curves["msd_fit_um2"].sel(axis=axis).values
        marks.points(ax, lag_s, curves["msd_um2"].sel(axis=axis), None, "Measured", "black")
        ax.plot(lag_s, middle, color=BLUE, label="Random walk", zorder=1)
        ax.fill_between(lag_s, low, high, color=SKY, alpha=0.4, lw=0, label="95 % interval of D")
        scatter = middle * _msd_scatter(lags, n_frames, len(axis))
        ax.plot(lag_s, scatter[0], ":", color=BLUE, lw=0.8, label="95 % scatter of one track")
        ax.plot(lag_s, scatter[1], ":", color=BLUE, lw=0.8)
        ax.set(xscale="log", yscale="log", xlabel="Lag (s)")
        log_ticks(ax.xaxis, lag_s.min(), lag_s.max())
        log_ticks(ax.yaxis, middle.min(), middle.max())
        d = stored.estimate(results, f"d_{axis}_um2_s")
        texts.append(f"{name}: D = {stated(d, 'µm²/s')}" if d else name)
    titles(axes, *texts)
    axes[0].set_ylabel("MSD per axis (µm²)")
    axes[0].legend(loc="upper left")
    return ""


def _msd_scatter(lags: Array, n_frames: int, n_axes: int) -> Array:
    """The 95 % range of one Brownian track's MSD, as factors on its expected value.

    Steps of n frames that start k apart have correlation 1 - k/n. That gives the variance; the
    range is that of a chi-squared variable, in Wilson and Hilferty's approximation.
    """
    variances = []
    for lag in lags:
        count = max(n_frames - lag, 1)
        apart = np.arange(1, min(lag, count))
        overlap = np.sum((1 - apart / count) * (1 - apart / lag) ** 2)
        variances.append(2 * (1 + 2 * overlap) / (count * n_axes))
    spread = np.array(variances) / 9
    return np.maximum(1 - spread + np.outer([-marks.Z95, marks.Z95], np.sqrt(spread)), 0.1) ** 3


def population_panels(axes: list[Axes], results: Results) -> list[str]:
    against(axes[0], results, "amplitude", "d_xy_um2_s", "No diffusion was measured.")
    diameters = stored.estimates(results, "diameter_nm")
    distribution(axes[1], diameters, "diameter_nm", "No diameter was measured.")
    return ["Diffusion against amplitude", "Sizes from D"]
