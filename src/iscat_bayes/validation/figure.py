"""The scores of both methods, side by side."""

from pathlib import Path

import numpy as np
import pandas as pd

from iscat_bayes.figures.canvas import SIMULATED, canvas, heading, save
from iscat_bayes.figures.colours import BLUE, ORANGE
from iscat_bayes.simulation.compare import PER_FRAME
from iscat_bayes.validation.scenarios import SCENARIOS

STYLES = {"paper": (ORANGE, -0.17), "refined": (BLUE, 0.17)}
MARKERS = dict(zip(PER_FRAME, "os^D", strict=True))


def save_figure(scores: pd.DataFrame, *paths: str) -> None:
    frames = scores[scores.level == "frame"]
    scenarios = list(frames.scenario.unique())
    with canvas() as figure:
        figure.set_figheight(0.36 * len(scenarios) + 1.6)
        coverage, spread, bias = figure.subplots(1, 3, sharey=True)
        for (method, quantity), rows in frames.groupby(["method", "quantity"]):
            colour, shift = STYLES[str(method)]
            y = rows.scenario.map(scenarios.index) + shift
            style = {
                "marker": MARKERS[str(quantity)],
                "color": colour,
                "ls": "",
                "mfc": "none",
                "ms": 4,
            }
            coverage.plot(
                100 * rows.coverage,
                y,
                label=f"{method}, {str(quantity).removesuffix('_nm')}",
                **style,
            )
            spread.plot(rows.rms_over_sd, y, **style)
            bias.errorbar(rows.bias_percent, y, xerr=rows.bias_percent_se, lw=0.6, **style)
        for ax, low, high in ((coverage, 90, 99), (spread, 1 / 1.3, 1.3), (bias, -2, 2)):
            ax.axvspan(low, high, color="0.88", zorder=0)
            for edge in np.arange(len(scenarios) - 1) + 0.5:
                ax.axhline(edge, color="0.8", lw=0.4)
        names = [s.replace("_", " ") + ("" if SCENARIOS[s].exact else " *") for s in scenarios]
        coverage.set_yticks(range(len(scenarios)), names)
        coverage.set(
            xlabel="95 % intervals that hold (%)", xlim=(-3, 103), ylim=(len(names) - 0.5, -0.5)
        )
        spread.set(xlabel="rms error / stated sd", xscale="log")
        bias.set_xscale("symlog", linthresh=5)
        bias.set_xticks([-50, -5, 0, 5, 50], ["-50", "-5", "0", "5", "50"])
        bias.set_xlabel("Amplitude bias (%)")
        figure.legend(loc="outside lower center", ncols=4)
        heading(figure, SIMULATED, "per-frame estimates", "* outside the model")
        save(figure, *map(Path, paths))
