"""A simulation as the files that a camera would leave, and its truth beside them."""

from pathlib import Path

import tifffile

from iscat_bayes.config.model import Simulation
from iscat_bayes.config.sources import EMPTY_FRAMES, SIMULATED_MARK, beside
from iscat_bayes.runtime.files import whole_file
from iscat_bayes.simulation.movie import record, scatterers, truth


def write_simulation(simulation: Simulation) -> None:
    particles = scatterers(simulation)
    # The truth comes first: it is what marks the movies as safe to overwrite.
    with whole_file(beside(simulation, "truth.csv")) as path:
        truth(particles).to_csv(path, index=False)
    movies = [
        (simulation.movie, particles, simulation.n_frames),
        (beside(simulation, "empty.tif"), [], EMPTY_FRAMES),
    ]
    for target, shown, n_frames in movies:
        with whole_file(Path(target)) as path:
            tifffile.imwrite(
                path,
                record(simulation, shown),
                shape=(n_frames, *simulation.shape),
                dtype="uint16",
                photometric="minisblack",
                metadata={"axes": "TYX", "origin": SIMULATED_MARK.decode()},
            )
