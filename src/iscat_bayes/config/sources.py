"""The movies that a config names, whether on disk or still to be simulated or fetched."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.clock import times_file
from iscat_bayes.config.model import BackgroundMovie, Dataset, Dataverse
from iscat_bayes.config.parse import Problem
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.movies import Layout, Movie, open_movie

EMPTY_FRAMES = 40
SIMULATED_MARK = b"simulated by iscat-bayes"


class Source(NamedTuple):
    """What is known of a movie without reading its frames."""

    path: str
    n_frames: int
    shape: tuple[int, int]
    pixel_nm: float | None
    frame_interval_ms: float | None


# Movies that are not files on disk, by their resolved path.
Planned = Mapping[Path, Source]


def input_files(source: str, layout: Layout) -> list[str]:
    """The files behind a file, folder or glob of a loaded config, for a rule's `input`."""
    try:
        return [str(file) for file in open_movie(source, layout).files]
    except InputError:
        # A file of times, or a movie still to be simulated: `load_config` has refused the rest.
        return [source]


def movie_keys(dataset: Dataset) -> dict[str, str]:
    """The keys of a dataset that name files to be read, and their paths."""
    times = times_file(dataset)
    return image_keys(dataset) | ({"frame_times": times.file} if times else {})


def image_keys(dataset: Dataset) -> dict[str, str]:
    """The keys of a dataset that name a movie, and their paths."""
    paths = {"movie": dataset.movie}
    if isinstance(dataset.dark, str):
        paths["dark"] = dataset.dark
    if isinstance(dataset.background, BackgroundMovie):
        paths["background"] = dataset.background.movie
    return paths


def planned_sources(simulations: Sequence[Simulation]) -> Planned:
    return {
        Path(path).resolve(): Source(path, n_frames, s.shape, s.pixel_nm, s.frame_interval_ms)
        for s in simulations
        for path, n_frames in simulated_movies(s).items()
    }


def awaited(sources: Iterable[str], dataverse: Dataverse | None) -> list[str]:
    """The files still to be fetched, among those behind some files, folders or globs."""
    patterns = [Path(source).expanduser().resolve() for source in sources]
    files = [Path(file).expanduser() for file in dataverse.files] if dataverse else []
    return [
        str(file)
        for file in dict.fromkeys(files)
        if not os.path.lexists(file)  # even a broken link is the user's, and stays
        and any(_belongs(file.resolve(), pattern) for pattern in patterns)
    ]


def _belongs(file: Path, pattern: Path) -> bool:
    return pattern in (file, file.parent) or file.match(str(pattern))


def marked_simulated(file: str | Path) -> bool:
    """Whether the header says so, in any format: a simulation stays one wherever it is copied."""
    with Path(file).open("rb") as stream:
        return SIMULATED_MARK in stream.read(2**16)


def source_of(path: str, movie: Movie) -> Source:
    return Source(path, movie.n_frames, movie.shape, movie.pixel_nm, movie.frame_interval_ms)


def inspect(path: str, layout: Layout, planned: Planned) -> Source:
    if source := planned.get(Path(path).resolve()):
        return source  # with the rule's own spelling: Snakemake matches files by their text
    return source_of(expanded(path), open_movie(path, layout))


def expanded(path: str) -> str:
    return str(Path(path).expanduser()) if path.startswith("~/") else path


def check_overwrite(simulation: Simulation, datasets: Sequence[Dataset]) -> Iterator[Problem]:
    """A movie without its truth table is somebody's data, which must not be simulated over."""
    targets = planned_sources([simulation])
    used = any(Path(path).resolve() in targets for d in datasets for path in movie_keys(d).values())
    truth = beside(simulation, "truth.csv")
    if used and not Path(truth).exists():
        for output in simulated_movies(simulation):
            if Path(output).exists():
                yield Problem(
                    "movie",
                    f"{output} exists without {truth}, so it is no simulation and would be "
                    "overwritten. Move it, or simulate to another path.",
                )


def beside(simulation: Simulation, ending: str) -> str:
    return f"{Path(simulation.movie).with_suffix('')}-{ending}"


def simulated_movies(simulation: Simulation) -> dict[str, int]:
    """The paths of its movie and of the empty field, and their numbers of frames."""
    return {simulation.movie: simulation.n_frames, beside(simulation, "empty.tif"): EMPTY_FRAMES}
