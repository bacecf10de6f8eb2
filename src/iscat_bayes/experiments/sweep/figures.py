"""Figures of a focal sweep."""

import numpy as np
from matplotlib.figure import Figure

from iscat_bayes.common.errors import known
from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import legend, panels, titles
from iscat_bayes.figures.images import GREYS, colour_bar
from iscat_bayes.figures.quantities import label, stated
from iscat_bayes.figures.scales import contrast_limits
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

TRAVEL = "Stage travel (µm)"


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
    axes[0].set(xlabel=TRAVEL, ylabel=f"{name.removesuffix('_nm')} (µm)")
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
