"""Masses, their calibration, and the events behind them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from iscat_bayes.figures import stored
from iscat_bayes.figures.canvas import legend, log_ticks, panels, round_ticks, titles
from iscat_bayes.figures.colours import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY
from iscat_bayes.figures.images import GREYS
from iscat_bayes.figures.quantities import number
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

PERCENT = "Contrast (%)"
MOST_BINS = 200  # narrower bars would not show in the picture
# Colour and marker.
STATUSES = {
    "ok": (BLUE, "."),
    "edge": (GREY, "."),
    "left again": (ORANGE, "v"),
    "moved": (GREEN, ">"),
    "crowded": (PURPLE, "s"),
    "poor fit": (RED, "x"),
}


def masses(figure: Figure, results: Results) -> str:
    events, summary, species = _events(results), _summary(results), results.tables["species"]
    (ax,), (scale, label) = panels(figure, "a", 2.9), _axis(results)
    lands, error = events.kind == "landing", summary["precision_contrast"] * scale
    good, values = lands & (events.status == "ok"), events.contrast * scale
    top = max([values.quantile(0.995), *species.contrast * scale]) + 5 * error
    step = max(error / 2, top / MOST_BINS)
    edges = np.arange(0, top + step, step)
    parts, names = [values[good], values[lands & ~good]], ["Landings", "Flagged landings"]
    heights = ax.hist(parts, edges.tolist(), stacked=True, color=[SKY, "0.8"], label=names)[0][-1]
    if not lands.all():
        ax.hist(values[~lands], edges.tolist(), histtype="step", color=ORANGE, label="Leavings")

    for i, (_, row) in enumerate(species.iterrows()):
        centre = row["contrast"] * scale
        sds = np.quantile((values / events.snr)[good], np.linspace(0.05, 0.95, 19))
        spread = np.hypot(summary["scatter_over_error"] * sds, centre * row["width"])
        x = centre + np.linspace(-4, 4, 200)[:, None] * spread.mean()
        peaks = stats.norm.pdf(x, centre, spread) * row["count"] * good.sum() / lands.sum() * step
        seen = stats.norm.cdf(x, summary["threshold_snr"] * sds, 0.1 * sds)  # a step, rounded off
        ax.plot(x, peaks.mean(axis=1), "k:", lw=0.8, label=None if i else "With those missed")
        ax.plot(x, (peaks * seen).mean(axis=1), "k", lw=0.9, label=None if i else "Species")
        near = np.asarray(heights)[np.abs(edges[1:] - centre) < 2 * error]
        place = centre, near.max(initial=peaks.mean(axis=1).max())
        text = f"{number(centre, figures=3)}\n{row['share']:.0%}"
        ax.annotate(text, place, (0, 3), textcoords="offset points", ha="center", size=7)
    limit = summary["detection_limit_contrast"] * scale
    ax.axvline(limit, 0, 0.8, color=RED, lw=0.7, ls="--", label="Limit")
    ax.set(xlabel=label, ylabel="Events per bin", xlim=(0, top))
    legend(ax, 6, 0.25)
    beyond = int((values > edges[-1]).sum())
    return f"{len(events):,} events" + (f", {beyond} beyond the axis" if beyond else "")


def calibration(figure: Figure, results: Results) -> str:
    known, summary = results.tables["species"].dropna(subset="standard_kda"), _summary(results)
    if known.empty:
        if source := results.dataset.calibration:
            raise NothingToShow(f"The calibration is that of {source.dataset}.")
        if results.dataset.standard:
            raise NothingToShow("The standard's species were not recognised.")
        raise NothingToShow("With no standard or calibration, only contrasts are given.")
    line, departures = axes = panels(figure, "ab", 2.4)
    slope, mass = summary["contrast_per_kda"], known.standard_kda
    ends = np.array([0, 1.1 * mass.max()])
    line.plot(ends, 100 * slope * ends, color=GREY, lw=0.8)
    line.errorbar(mass, 100 * known.contrast, 196 * known.contrast_sd, fmt="o", ms=4, color=BLUE)
    line.set(xlabel="Stated mass (kDa)", ylabel=PERCENT, xlim=ends, ylim=(0, None))
    departures.axhline(0, color=GREY, lw=0.8)
    off, error = 100 * (known.mass_kda / mass - 1), 196 * known.mass_kda_sd / mass
    departures.errorbar(mass, off, error, fmt="o", ms=4, color=BLUE)
    departures.set(xlabel="Stated mass (kDa)", ylabel="Measured less stated (%)", xlim=ends)
    check = "one species: not checked" if len(known) < 2 else f"p = {summary['linearity_p']:.2g}"
    titles(axes, f"{number(100 * slope, figures=3)} % per kDa", f"Linearity ({check})")
    return ""


def landings(figure: Figure, results: Results) -> str:
    events, (scale, label) = _events(results), _axis(results)
    limit = stored.group(results, "instrument")["detection_limit"]
    tall = float(np.clip(5.8 * limit.shape[0] / limit.shape[1], 1, 3.2))
    by_time, count, places = axes = panels(figure, "ab;cc", 2.9 + tall, height_ratios=[2, tall])
    show_limit(places, limit * scale, label)
    size = 5 if len(events) < 1000 else 2.5
    for status, own in events.groupby("status"):
        colour, marker = STATUSES[str(status)]
        style: dict[str, Any] = {"color": colour, "marker": marker, "ls": "", "rasterized": True}
        style |= {"ms": size if marker == "." else 3, "mew": 0.6 if marker == "x" else 0}
        signed = own.contrast * scale * np.where(own.kind == "landing", 1, -1)
        by_time.plot(own.time_s, signed, label=f"{status}: {len(own):,}", **style)
        places.plot(own.x_nm / 1e3, own.y_nm / 1e3, **style)
    span = results.frames.time_s.iloc[[0, -1]].to_numpy()
    by_time.set(xlabel="Time (s)", ylabel=label, xlim=span)
    for kind, colour in (("landing", BLUE), ("leaving", ORANGE)):
        times = np.r_[span[0], events.time_s[events.kind == kind], span[1]]
        total = np.minimum(np.arange(len(times)), len(times) - 2)
        count.step(times, total, where="post", color=colour, label=f"{kind.capitalize()}s")
    count.set(xlabel="Time (s)", ylabel="Events so far", xlim=span)
    count.legend(loc="upper left")
    figure.legend(*by_time.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    titles(axes, "Over time, leavings below zero", "Count", "Over the field")
    return ""


def events(figure: Figure, results: Results) -> str:
    examples, (scale, label) = stored.group(results, "event_examples"), _axis(results)
    if not examples:
        raise NothingToShow("No event was found.")
    figure.set_figheight(4.5)
    grid = figure.subplots(4, max(examples.sizes["event"], 4), squeeze=False)
    for ax in grid[:, examples.sizes["event"] :].flat:
        ax.set_axis_off()
    for i, row in enumerate(examples["event"].values):
        event, example = results.events.iloc[row], examples.isel(event=i)
        data, fit, size = example["contrast"].values, example["fit"].values, event.contrast
        images = {"Data": data, "Fit": fit, "Residual": data - fit}
        for ax, (name, image) in zip(grid[:3, i], images.items(), strict=True):
            ax.imshow(image, GREYS, vmin=-size, vmax=size)
            ax.set(xticks=[], yticks=[], ylabel="" if i else name)
            ax.spines[:].set_visible(True)
        value = f"{number(size * scale, figures=3)} ± {number(size * scale / event.snr, figures=2)}"
        unit = "%" if label == PERCENT else "kDa"
        grid[0, i].set_title(f"{value} {unit}\n{event.kind}, {event.status}", size=7, loc="center")
        _trace(grid[3, i], example, event, scale)
    grid[3, 0].set_ylabel(label)
    figure.supxlabel("Frames from the event", size=8)
    return "from faint to bright"


def pattern(figure: Figure, results: Results) -> str:
    instrument = stored.group(results, "instrument")
    show_instrument(panels(figure, "ab", 2.5), instrument)
    return "" if instrument.attrs["learned"] else "too few events: a stock pattern"


def show_instrument(axes: list[Axes], instrument: xr.Dataset) -> None:
    profile, noise = axes[:2]
    profile.axhline(0, color="0.8", lw=0.6)
    profile.plot(instrument["radius_nm"], instrument["pattern"], color=BLUE, label="Used")
    if instrument.attrs["learned"]:
        stacked = instrument["knot_nm"], instrument["stacked"]
        profile.plot(*stacked, "o", ms=2.5, color="k", label="Events, stacked")
    profile.set(xlabel="Radius (nm)", ylabel="Contrast over its peak")
    profile.legend(loc="lower right")
    for spectrum, colour in zip(instrument["noise"].T, (BLUE, GREEN, ORANGE, GREY), strict=True):
        period = f"{float(spectrum['period_nm']):.0f} nm"
        noise.loglog(spectrum["rate_hz"], 100 * spectrum, color=colour, label=period)
    noise.set(xlabel="Frequency (Hz)", ylabel="Noise per frame (%)")
    log_ticks(noise.xaxis, *noise.get_xlim())
    log_ticks(noise.yaxis, *noise.get_ylim())
    noise.legend(title="Period in the image", title_fontsize=7)
    titles(axes, "A molecule's pattern", "Shot noise and wander")


def show_limit(ax: Axes, limit: xr.DataArray, label: str) -> None:
    x, y = limit["x_nm"].values / 1e3, limit["y_nm"].values / 1e3
    half, (low, high) = (x[1] - x[0]) / 2, np.nanpercentile(limit, [0, 99])
    extent = x[0] - half, x[-1] + half, y[-1] + half, y[0] - half
    # Pale, so that the events show on it.
    shown = ax.imshow(limit, "Greys", vmin=low, vmax=low + 2.5 * (high - low), extent=extent)
    text = f"Limit: {label[0].lower()}{label[1:]}"
    bar = ax.figure.colorbar(shown, ax=ax, label=text, aspect=12, pad=0.02)
    bar.ax.set_ylim(low, high)
    ax.set_anchor("C")
    ax.set(xlabel="x (µm)", ylabel="y (µm)")


def _trace(ax: Axes, example: xr.Dataset, event: pd.Series, scale: float) -> None:
    trace = example["trace"].dropna("step").values
    frames = int(example["first_frame"]) + np.arange(len(trace)) + 0.5 - event.frame
    step = np.clip(frames + 0.5, 0, 1) * event.contrast
    trace = trace * np.sign(np.cov(trace, step)[0, 1])  # upwards, whatever its kind and sign
    ax.plot(frames, (trace - np.mean(trace - step)) * scale, color=SKY, lw=0.6)
    ax.plot(frames, step * scale, color="k", lw=0.9)
    ax.yaxis.set_major_locator(round_ticks(3))


def _events(results: Results) -> pd.DataFrame:
    if results.events.empty:
        raise NothingToShow("No event was found.")
    return results.events


def _summary(results: Results) -> pd.Series:
    return results.summary.set_index("quantity")["mean"]


def _axis(results: Results) -> tuple[float, str]:
    """The factor on a contrast, and the label: a mass if there is a calibration."""
    per_kda = _summary(results).get("contrast_per_kda")
    return (1 / per_kda, "Mass (kDa)") if per_kda else (100, PERCENT)
