"""Figures of a stuck particle: frame by frame, through a focal sweep, and moved by the stage."""

import numpy as np
from matplotlib.figure import Figure

from iscat_bayes.common.errors import known
from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import legend, panels, round_ticks, titles
from iscat_bayes.figures.colours import RED
from iscat_bayes.figures.images import GREYS, colour_bar
from iscat_bayes.figures.quantities import label, stated
from iscat_bayes.figures.scales import contrast_limits
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

TRAVEL = "Stage travel (µm)"


def quality(figure: Figure, results: Results) -> str:
    rows = stored.own_rows(results)
    if len(rows) < 2:
        raise NothingToShow("There is a single frame, so there are no frames to compare.")
    good, bad = rows[rows["status"] == "ok"], rows[rows["status"] != "ok"]
    axes = panels(figure, "ab;cd;ef", 4.8, sharex=True)
    names = {name: label(name) for name in ("x_nm", "y_nm", "z_nm", "amplitude")}
    names |= {"snr": "Signal-to-noise ratio", "misfit": "Misfit"}
    titles(axes, *[""] * len(axes))
    for ax, (name, text) in zip(axes, names.items(), strict=True):
        marks.points(ax, good["frame"], good[name], good.get(f"{name}_sd"))
        marks.level(ax, stored.estimate(results, name))
        ax.set_ylabel(text)
        ax.xaxis.set_major_locator(round_ticks(6, integer=True))
        ax.plot(
            bad["frame"], np.full(len(bad), 0.03), "|", color=RED, ms=5,
            transform=ax.get_xaxis_transform(), rasterized=len(bad) > marks.MOST_BARS,
        )  # fmt: skip
    axes[-1].axhline(1, color="black", lw=0.7, ls=":")  # the misfit of a model that holds
    for ax in axes[-2:]:
        ax.set_xlabel("Frame")
    figure.align_ylabels()
    return f"{len(bad)} of {len(rows)} frames left out (red marks)" if len(bad) else ""


def sweep(figure: Figure, results: Results) -> str:
    rows = stored.good_rows(results)
    axes = panels(figure, "a;b;c", 5.4)
    travel_um = rows["travel_nm"].to_numpy() / 1e3
    slope, absolute, amplitude = (
        stored.estimate(results, name) for name in ("z_slope", "z_absolute_nm", "amplitude")
    )
    titles(
        axes,
        "Distance from the focal plane" + (f": slope {stated(slope)}" if slope else ""),
        "Distance from the first focal plane" + (f": {stated(absolute, 'nm')}" if absolute else ""),
        "Amplitude" + (f": {stated(amplitude)}" if amplitude else ""),
    )
    # Through an objective the height has a sign, and the focal plane lags the stage.
    name = "height_nm" if results.dataset.has_lens else "z_nm"
    marks.points(axes[0], travel_um, rows[name] / 1e3, rows["z_nm_sd"] / 1e3, "Fit per frame")
    if absolute:
        expected = (absolute.mean - rows["z_absolute_nm"] + rows[name]).to_numpy() / 1e3
        axes[0].plot(
            travel_um, expected, color="black", lw=0.7, label="If z follows the stage", zorder=1
        )
    axes[0].set(xlabel=TRAVEL, ylabel="z (µm)")
    legend(axes[0])
    marks.points(axes[1], travel_um, rows["z_absolute_nm"], rows["z_nm_sd"])
    marks.level(axes[1], absolute)
    axes[1].set(xlabel=TRAVEL, ylabel=label("z_absolute_nm"))
    marks.points(axes[2], travel_um, rows["amplitude"], rows["amplitude_sd"])
    marks.level(axes[2], amplitude)
    axes[2].set(xlabel=TRAVEL, ylabel="Amplitude")
    return ""


def sections(figure: Figure, results: Results) -> str:
    rows, lines = stored.good_rows(results, 2), stored.group(results, "sections")
    if not lines:
        raise NothingToShow("No section is stored for this particle.")
    # Frames that were left out stay as gaps, unless the movie was thinned anyway.
    frames = lines["frame"].values
    if len(frames) == len(rows):
        lines = lines.reindex(frame=np.arange(frames[0], frames[-1] + 1))
    steps = lines["frame"].values - rows["frame"].iloc[0]
    travel_um = (rows["travel_nm"].iloc[0] + steps * known(results.dataset.focus_step_nm)) / 1e3
    axes = panels(figure, "ab", 3.2, sharey=True)
    titles(axes, "Data", "Best fit")
    low, high = contrast_limits(lines["contrast"], lines["fit"])
    for ax, name in zip(axes, ("contrast", "fit"), strict=True):
        shown = ax.pcolormesh(
            lines["x_nm"].values / 1e3, travel_um, lines[name].values,
            cmap=GREYS, vmin=low, vmax=high, rasterized=True,
        )  # fmt: skip
        ax.set_xlabel("x (µm)")
    axes[0].set_ylabel("Stage travel along z (µm)")
    colour_bar(axes[1], shown, "Contrast")
    return ""


def stage(figure: Figure, results: Results) -> str:
    rows, pixel = stored.good_rows(results, 2), stored.estimate(results, "pixel_nm")
    if pixel is None:
        raise NothingToShow("The pixel size could not be measured.")
    stage_nm, shift, sd = rows[["stage_nm", "shift_px", "shift_px_sd"]].to_numpy().T
    line = np.copysign(1 / pixel.mean, np.cov(stage_nm, shift)[0, 1]) * stage_nm
    line += np.average(shift - line, weights=sd**-2 if np.all(sd > 0) else None)
    axes = panels(figure, "a;b", 3.8, sharex=True, height_ratios=[2, 1])
    titles(axes, f"Pixel size: {stated(pixel, 'nm')}", "Residuals")
    marks.points(axes[0], stage_nm / 1e3, shift, sd, "Fit per frame")
    axes[0].plot(stage_nm / 1e3, line, color="black", lw=0.7, label="Straight line", zorder=1)
    axes[0].set_ylabel("Shift (pixels)")
    legend(axes[0], room=0.1)
    marks.points(axes[1], stage_nm / 1e3, shift - line, sd)
    axes[1].axhline(0, color="black", lw=0.7)
    axes[1].set(xlabel="Stage position (µm)", ylabel="Residual (pixels)")
    figure.align_ylabels()
    return ""
