"""A dataset's figures, as files."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from iscat_bayes.figures import frame, objective, pairs, population, stored
from iscat_bayes.figures.canvas import SIMULATED, canvas, heading, notice, panels, save
from iscat_bayes.figures.names import figure_names
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

# Each, like an experiment's own, draws on an empty figure and returns a note for its heading.
FIGURES: dict[str, Callable[[Figure, Results], str]] = {
    "population": population.population,
    "fit": frame.fit,
    "beam": frame.beam,
    "objective": objective.objective,
    "pairs": pairs.pairs,
}
WHOLE_FIELD = ("population", "objective", "beam")


def save_figures(results: Results, folder: str | Path) -> None:
    """Write NAME.png and NAME.pdf for each of `figure_names`, even with nothing to show."""
    for name in figure_names(results.dataset):
        with canvas() as figure:
            draw(figure, name, results)
            save(figure, Path(folder, f"{name}.png"), Path(folder, f"{name}.pdf"))


def draw(figure: Figure, name: str, results: Results) -> None:
    drawer = FIGURES.get(name) or results.dataset.experiment.own("figures", name)
    try:
        note = drawer(figure, results)
    except NothingToShow as reason:
        note = ""
        notice(panels(figure, "a", 1.0)[0], str(reason), 100)
    found = stored.particles(results)
    single = len(found) > 1 and name not in WHOLE_FIELD
    heading(
        figure,
        SIMULATED if results.simulated else "",
        results.dataset.name,
        f"particle {found[0]}, the first of {len(found)}" if single else "",
        note,
    )
