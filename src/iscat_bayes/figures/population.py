"""The figure of all particles in a field."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iscat_bayes.figures import marks, stored
from iscat_bayes.figures.canvas import notice, panels, round_ticks, titles
from iscat_bayes.figures.colours import BLUE, GREEN, ORANGE, PURPLE, RED, SKY, YELLOW
from iscat_bayes.figures.images import show_contrast, tag
from iscat_bayes.figures.quantities import label
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

SIZES = ("optical_diameter_nm", "mass_kda", "uncalibrated_diameter_nm")
PALETTE = (ORANGE, SKY, GREEN, YELLOW, BLUE, RED, PURPLE)
MOST_NUMBERED = 15  # points of a plot; the map numbers all


def population(figure: Figure, results: Results) -> str:
    if not (found := stored.particles(results)):
        raise NothingToShow(stored.why_no_particle(results))
    field = stored.examples(results)["contrast"][0]
    name, sizes = _sizes(results)
    noun = "Amplitude" if name == "amplitude" else "Size"
    own_panels = results.dataset.experiment.own("figures", "population_panels")
    mosaic, height = ("ab;cd", 5.4) if own_panels else ("ab;ac", 3.5)
    axes = panels(figure, mosaic, height, gridspec_kw={"wspace": 0.08})
    show_contrast(axes[0], field)
    _mark_particles(axes[0], results)
    distribution(axes[1], sizes, name, "No size was measured.")
    if own_panels:
        last_titles = own_panels(axes[2:], results)
    else:
        last_titles = [f"{noun} of each particle"]
        _each(axes[2], sizes, name)
    moves = results.dataset.experiment.diffuses
    titles(axes, "Trajectories" if moves else "Particles", f"{noun}s", *last_titles)
    return f"{len(found)} particle{'s' * (len(found) > 1)}"


def _sizes(results: Results) -> tuple[str, pd.DataFrame]:
    """The most telling measure of size that there is."""
    for name in SIZES:
        if len(sizes := stored.estimates(results, name)):
            return name, sizes
    # A phage that ejects has an amplitude from before; one that does not has just the one.
    full, plain = (stored.estimates(results, name) for name in ("amplitude_full", "amplitude"))
    return "amplitude", full.combine_first(plain)


def _mark_particles(ax: Axes, results: Results) -> None:
    fitted = results.frames.dropna(subset="x_nm").groupby("particle")
    for particle, rows in fitted:
        good = rows[rows["status"] == "ok"]
        path = (good if len(good) else rows)[["x_nm", "y_nm"]].to_numpy() / 1e3
        if results.dataset.experiment.diffuses:
            colour, place = PALETTE[particle % len(PALETTE)], path[0]
            beside = path[path[:, 0].argmax()]  # where the number hides none of the track
            for ink, width in (("black", 1.5), (colour, 0.8)):  # outlined, to show on any grey
                ax.plot(*path.T, color=ink, lw=width, rasterized=len(path) > marks.MOST_BARS)
        else:
            colour = ORANGE
            place = beside = np.median(path, axis=0)
        ax.plot(*place, "o", mfc="none", color=colour, ms=6, mew=1)
        # A track may leave the field, but its number must stay inside.
        x, y = np.clip(beside, ax.viewLim.min, ax.viewLim.max)
        gap = -6 if x > ax.viewLim.x1 - 0.08 * ax.viewLim.width else 6
        tag(ax, str(particle), (x, y), gap, size=7 if len(fitted) < 40 else 5)


def distribution(ax: Axes, values: pd.DataFrame, name: str, otherwise: str) -> None:
    if values.empty:
        return notice(ax, otherwise)
    # Finer bins would show the error of like particles as if it were a spread of sizes.
    marks.histogram(ax, values["mean"], narrowest_bin=values["sd"].fillna(0).median() / 2)
    ax.xaxis.set_major_locator(round_ticks(5, min_n_ticks=3))
    ax.set(xlabel=label(name), ylabel="Particles")


def _each(ax: Axes, sizes: pd.DataFrame, name: str) -> None:
    if sizes.empty:
        return notice(ax, "No size was measured.")
    ax.vlines(sizes.index, sizes["lo95"], sizes["hi95"], BLUE, lw=0.7)
    marks.points(ax, sizes.index, sizes["mean"])
    ax.xaxis.set_major_locator(round_ticks(8, integer=True, min_n_ticks=1))
    ax.set(xlabel="Particle", ylabel=label(name).replace(" diameter", "\ndiameter"))


def against(ax: Axes, results: Results, x_name: str, y_name: str, otherwise: str) -> None:
    x, y = stored.estimates(results, x_name).align(stored.estimates(results, y_name), "inner")
    if x.empty:
        return notice(ax, otherwise)
    ax.hlines(y["mean"], x["lo95"], x["hi95"], BLUE, lw=0.6, alpha=0.5)
    ax.vlines(x["mean"], y["lo95"], y["hi95"], BLUE, lw=0.6, alpha=0.5)
    marks.points(ax, x["mean"], y["mean"])
    number_points(ax, x["mean"], y["mean"])
    ax.set(xlabel=label(x_name), ylabel=label(y_name))


def number_points(ax: Axes, x: pd.Series, y: pd.Series) -> None:
    """Each particle's number beside its point, if they are few enough to read."""
    if len(x) <= MOST_NUMBERED:
        for particle in x.index:
            place = x[particle], y[particle]
            ax.annotate(str(particle), place, (2, 2), textcoords="offset points", size=7)
