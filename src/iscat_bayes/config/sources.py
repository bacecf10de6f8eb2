"""The movies that a config names, whether on disk or still to be simulated."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from iscat_bayes.config.model import BackgroundMovie, Dataset, Simulation
from iscat_bayes.config.parse import Problem
from iscat_bayes.errors import InputError
from iscat_bayes.movies import Layout, open_movie

EMPTY_FRAMES = 40


class Source(NamedTuple):
    """What is known of a movie without reading its frames."""

    path: str
    n_frames: int
    shape: tuple[int, int]
    pixel_nm: float | None
    frame_interval_ms: float | None


def input_files(source: str, layout: Layout) -> list[str]:
    """The files behind a file, folder or glob of a loaded config, for a rule's `input`."""
    try:
        return [str(file) for file in open_movie(source, layout).files]
    except InputError:
        return [source]  # still to be simulated: `load_config` has refused every other fault


def movie_keys(dataset: Dataset) -> dict[str, str]:
    """The keys of a dataset that name a movie, and their paths."""
    paths = {"movie": dataset.movie}
    if isinstance(dataset.dark, str):
        paths["dark"] = dataset.dark
    if isinstance(dataset.background, BackgroundMovie):
        paths["background"] = dataset.background.movie
    return paths


def inspect(path: str, layout: Layout, simulations: Sequence[Simulation]) -> Source:
    for s in simulations:
        if output := _output_at(path, s):
            n_frames = s.n_frames if output == s.movie else EMPTY_FRAMES
            return Source(output, n_frames, s.shape, s.pixel_nm, s.frame_interval_ms)
    path = str(Path(path).expanduser()) if path.startswith("~/") else path
    movie = open_movie(path, layout)
    if braced := [file for file in movie.files if {"{", "}"} & set(str(file))]:
        raise InputError(f"Snakemake cannot handle the braces in {braced[0]}. Rename it.")
    return Source(path, movie.n_frames, movie.shape, movie.pixel_nm, movie.frame_interval_ms)


def check_overwrite(simulation: Simulation, datasets: Sequence[Dataset]) -> Iterator[Problem]:
    """A movie without its truth table is somebody's data, which must not be simulated over."""
    used = any(_output_at(path, simulation) for d in datasets for path in movie_keys(d).values())
    truth = _beside(simulation, "truth.csv")
    if used and not Path(truth).exists():
        for output in _outputs(simulation):
            if Path(output).exists():
                yield Problem(
                    "movie",
                    f"{output} exists without {truth}, so it is no simulation and would be "
                    "overwritten. Move it, or simulate to another path.",
                )


def _beside(simulation: Simulation, ending: str) -> str:
    return f"{Path(simulation.movie).with_suffix('')}-{ending}"


def _outputs(simulation: Simulation) -> tuple[str, str]:
    return simulation.movie, _beside(simulation, "empty.tif")


def _output_at(path: str, simulation: Simulation) -> str | None:
    """The simulation's own spelling of `path`: Snakemake matches files by their text."""
    target = Path(path).resolve()
    return next((o for o in _outputs(simulation) if Path(o).resolve() == target), None)
