"""A stuck particle, frame by frame."""

import numpy as np
from matplotlib.figure import Figure

from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import panels, round_ticks, titles
from iscat_bayes.figures.colours import RED
from iscat_bayes.figures.quantities import label
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results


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
