"""The scores of both methods, side by side."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from iscat_bayes.figures.canvas import SIMULATED, canvas, heading, log_ticks, panels, save
from iscat_bayes.figures.colours import BLUE, ORANGE
from iscat_bayes.figures.quantities import number
from iscat_bayes.simulation.compare import PER_FRAME
from iscat_bayes.validation.scenarios import SCENARIOS

STYLES = {"paper": (ORANGE, -0.17), "refined": (BLUE, 0.17)}
OPEN_MARKS = {"ls": "", "mfc": "none", "ms": 4}
QUANTITIES = (*PER_FRAME, "above_glass_nm", "frame", "contrast", "mass_kda")
MARKERS = dict(zip(QUANTITIES, "os^Dv<Pp", strict=True))


def save_figure(scores: pd.DataFrame, *paths: str) -> None:
    with canvas() as figure:
        _scores(figure, scores[scores.level == "frame"])
        notes = "per-frame estimates", "grey bands are the targets", "* outside the model"
        heading(figure, SIMULATED, *notes)
        save(figure, *map(Path, paths))


def _scores(figure: Figure, frames: pd.DataFrame) -> None:
    scenarios = list(frames.scenario.unique())
    coverage, spread, bias = panels(figure, "abc", 0.36 * len(scenarios) + 1.6, sharey=True)
    for (method, quantity), rows in frames.groupby(["method", "quantity"]):
        colour, shift = STYLES[str(method)]
        y = rows.scenario.map(scenarios.index) + shift
        style: dict[str, Any] = {"marker": MARKERS[str(quantity)], "color": colour, **OPEN_MARKS}
        name = f"{method}, {str(quantity).removesuffix('_nm').replace('_', ' ')}"
        coverage.plot(100 * rows.coverage, y, label=name, **style)
        spread.plot(rows.rms_over_sd, y, **style)
        bias.errorbar(rows.bias_percent, y, xerr=rows.bias_percent_se, lw=0.6, **style)
    for ax, low, high in ((coverage, 90, 99), (spread, 1 / 1.3, 1.3), (bias, -2, 2)):
        ax.axvspan(low, high, color="0.88", zorder=0)
        for edge in np.arange(len(scenarios) - 1) + 0.5:
            ax.axhline(edge, color="0.8", lw=0.4)
    names = [s.replace("_", " ") + ("" if SCENARIOS[s].exact else " *") for s in scenarios]
    coverage.set_yticks(range(len(names)), names)
    coverage.set_ylim(len(names) - 0.5, -0.5)
    coverage.set(xlabel="95 % intervals that hold (%)", xlim=(-3, 103))
    spread.set(xlabel="rms error / stated sd", xscale="log")
    log_ticks(spread.xaxis, *spread.get_xlim())
    bias.set_xscale("symlog", linthresh=5)
    ticks = [-50, -5, 0, 5, 50]
    bias.set_xticks(ticks, [number(tick) for tick in ticks])
    bias.set_xlabel("Amplitude bias (%)\nlogarithmic beyond ±5")
    figure.legend(loc="outside lower center", ncols=5)
