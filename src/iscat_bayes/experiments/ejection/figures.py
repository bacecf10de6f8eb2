"""The figure of a phage that ejects its DNA."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iscat_bayes.common.errors import known
from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import legend, notice, panels, titles
from iscat_bayes.figures.colours import BLUE, GREY, ORANGE, RED, SKY
from iscat_bayes.figures.population import against, number_points
from iscat_bayes.figures.quantities import stated
from iscat_bayes.results.stored import Results


def ejection(figure: Figure, results: Results) -> str:
    rows, curves = stored.good_rows(results), stored.curves(results)
    if "amplitude_fit" not in curves:
        (ax,) = panels(figure, "a", 2.6)
        marks.points(ax, rows["time_s"], rows["amplitude"], rows["amplitude_sd"])
        marks.level(ax, stored.estimate(results, "amplitude"))
        ax.set(xlabel="Time (s)", ylabel="Amplitude")
        ax.set_title("No ejection was detected for this particle.")
        return ""

    axes = panels(figure, "a;b;c", 6.0, sharex=True)
    half = known(stored.estimate(results, "half_time_s"))
    duration = known(stored.estimate(results, "duration_s"))
    gain = stored.estimate(results, "gain_over_central_spot")
    titles(
        axes,
        "Scattering amplitude",
        f"Half time {stated(half, 's')}; duration {stated(duration, 's')}",
        "Summing the central spot" + (f": {gain.mean:.1f} times the fit's noise" if gain else ""),
    )
    _kinetics(axes[0], rows, curves, "amplitude")
    axes[0].set_ylabel("Amplitude")
    legend(axes[0], 4)
    _kinetics(axes[1], rows, curves, "dna_fraction")
    axes[1].set_ylabel("Fraction of DNA left")
    marker = axes[1].axvline(half.mean, color=RED, ls="--", lw=0.8, label="Half time")
    axes[1].axvspan(half.lo95, half.hi95, color=RED, alpha=0.15, lw=0)
    axes[1].legend(handles=[marker], loc="upper right")

    spot = curves["central_spot_amplitude"]
    axes[2].plot(spot["spot_time_s"], spot, color=ORANGE, lw=0.7, label="Central-spot sum, scaled")
    same = rows.iloc[pd.Index(rows["time_s"]).get_indexer(spot["spot_time_s"].values, "nearest")]
    axes[2].plot(same["time_s"], same["amplitude"], color=BLUE, lw=0.7, label="Fit per frame")
    axes[2].set(xlabel="Time (s)", ylabel="Amplitude")
    legend(axes[2])
    return ""


def _kinetics(ax: Axes, rows: pd.DataFrame, curves: xr.Dataset, name: str) -> None:
    marks.points(ax, rows["time_s"], rows[name], rows[f"{name}_sd"], "Fit per frame", GREY)
    time_s, bands = curves["curve_time_s"].values, curves[f"{name}_fit"].values
    ax.plot(time_s, bands[2], color=BLUE, label="Kinetics", zorder=5)
    ax.fill_between(time_s, bands[1], bands[3], color=SKY, alpha=0.7, lw=0, label="67 %", zorder=4)
    ax.fill_between(time_s, bands[0], bands[4], color=SKY, alpha=0.3, lw=0, label="95 %", zorder=3)


def population_panels(axes: list[Axes], results: Results) -> list[str]:
    half_times = stored.estimates(results, "half_time_s")["mean"]
    _ejections(axes[0], results, half_times)
    against(axes[1], results, "half_time_s", "duration_s", "No ejection was detected.")
    return [f"Ejections: {len(half_times)} of {len(stored.particles(results))}", "Times"]


def _ejections(ax: Axes, results: Results, half_times: pd.Series) -> None:
    if half_times.empty:
        return notice(ax, "No ejection was detected.")
    for particle in half_times.index:
        curve = stored.group(results, f"curves_{particle}")["dna_fraction_fit"].sel(percentile=50)
        ax.plot(curve["curve_time_s"], curve, color=BLUE, lw=0.9, alpha=0.7)
    number_points(ax, half_times, pd.Series(0.5, half_times.index))
    ax.set(xlabel="Time (s)", ylabel="Fraction of DNA left")
