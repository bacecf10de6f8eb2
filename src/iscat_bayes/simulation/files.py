"""A simulation as the files that a camera would leave, and its truth beside them."""

from collections.abc import Iterator

import pandas as pd
import tifffile

from iscat_bayes.common.arrays import Array
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.sources import EMPTY_FRAMES, SIMULATED_MARK, beside, simulated_movies
from iscat_bayes.runtime.files import whole_file
from iscat_bayes.simulation.landing import landings, record_landings
from iscat_bayes.simulation.movie import record, scatterers, truth


def simulated(s: Simulation) -> tuple[pd.DataFrame, Iterator[Array], Iterator[Array]]:
    """The truth, the frames, and those of the same field with nothing in it."""
    if s.landings:
        events = landings(s)
        empty = record_landings(s, events[:0], EMPTY_FRAMES)
        return events, record_landings(s, events, s.n_frames), empty
    particles = scatterers(s)
    return truth(particles), record(s, particles), record(s, [])


def write_simulation(simulation: Simulation) -> None:
    table, *movies = simulated(simulation)
    # The truth comes first: it is what marks the movies as safe to overwrite.
    with whole_file(beside(simulation, "truth.csv")) as path:
        table.to_csv(path, index=False)
    targets = simulated_movies(simulation).items()
    for (target, n_frames), frames in zip(targets, movies, strict=True):
        with whole_file(target) as path:
            tifffile.imwrite(
                path,
                frames,
                shape=(n_frames, *simulation.shape),
                dtype="uint16",
                photometric="minisblack",
                metadata={"axes": "TYX", "origin": SIMULATED_MARK.decode()},
            )
