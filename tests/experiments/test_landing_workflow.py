"""`landing` through the workflow, on a movie with too few events for PyMC to be needed."""

from contextlib import chdir

import pandas as pd
from workflow_runs import command, snakemake

import iscat_bayes
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.simulation.files import write_simulation

CAMERA = {"wavelength_nm": 525, "medium_index": 1.33, "pixel_nm": 84, "frame_interval_ms": 5}
KEYS = CAMERA | {"analysis": "landing", "dark": 100, "objective": {"aperture": 1.42}}
SIMULATION = CAMERA | {
    "n_frames": 1200,
    "shape": [20, 28],
    "objective": {"aperture": 1.4, "fade_nm": 500},
    "counts": 5e5,
    "speckle": 0.001,
    "speckle_memory": 0.999,
    "landings": {"masses_kda": [200], "rate_per_s": 1.2},
    "seed": 1,
}


def test_chunks_give_the_events_of_one_process(tmp_path):
    dataset = KEYS | {"name": "few", "movie": "few.tif"}
    write_simulation(Simulation(movie=str(tmp_path / "few.tif"), **SIMULATION))
    config = {"datasets": [dataset], "chunk_frames": 25}
    terminal = snakemake(command(tmp_path, config, "results/few/events.csv", "--cores=2"))
    assert "few/scan-0-600" in terminal and "few/scan-600-1200" in terminal

    stored = iscat_bayes.open_results(tmp_path / "results" / "few")
    with chdir(tmp_path):
        whole = iscat_bayes.analyse("few.tif", name="few", **KEYS)
    pd.testing.assert_frame_equal(stored.events, whole.events, check_dtype=False, rtol=1e-6)
    truth = pd.read_csv(tmp_path / "few-truth.csv")
    assert len(stored.events) == len(truth) and truth.frame.min() < 600 < truth.frame.max()
    assert stored.simulated and stored.events.mass_kda.isna().all()
