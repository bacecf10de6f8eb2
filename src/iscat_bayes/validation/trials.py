"""Running one scenario's cases as a user would, and keeping estimate beside truth."""

import tempfile
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import tifffile

from iscat_bayes import api
from iscat_bayes.common.arrays import Array
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.sources import beside
from iscat_bayes.results.stored import Results
from iscat_bayes.simulation.compare import compare_frames, compare_summary, matches
from iscat_bayes.simulation.compare_events import compare_events, compare_species, matched
from iscat_bayes.simulation.files import write_simulation
from iscat_bayes.simulation.landing import landings
from iscat_bayes.simulation.movie import intensity, scatterers, truth
from iscat_bayes.validation.instruments import Keys
from iscat_bayes.validation.rolling_ratio import rolling_noise
from iscat_bayes.validation.scenarios import SCENARIOS

METHODS = ("paper", "refined")
CLEAR_KDA = 66  # from which landings should be found; the scenes' lighter species is at the limit


def run_case(
    scenario: str, case: int, methods: Sequence[str] = METHODS, real_frame: Path | None = None
) -> pd.DataFrame:
    """Rows of `level` frame and summary, with `truth`, `mean` and `sd`, and one row of counts."""
    rng = np.random.default_rng([zlib.crc32(scenario.encode()), case])
    simulated, settings = SCENARIOS[scenario].draw(rng)
    with tempfile.TemporaryDirectory() as folder:
        simulation = Simulation(movie=f"{folder}/movie.tif", **simulated)
        if scenario == "real_residuals":
            assert real_frame is not None
            planted = intensity(simulation, scatterers(simulation), 0) - 1
            noise = np.rot90(_residual(real_frame), case % 4)
            tifffile.imwrite(simulation.movie, (planted + noise).astype(np.float32))
        else:
            write_simulation(simulation)
        if settings.get("background") == "empty":
            settings["background"] = {"movie": beside(simulation, "empty.tif")}
        if case >= SCENARIOS[scenario].paper_cases:
            methods = [method for method in methods if method != "paper"]
        tables = [t.assign(method=m) for m in methods for t in _tables(simulation, settings, m)]
    return pd.concat(tables).assign(scenario=scenario, case=case)


def _tables(simulation: Simulation, settings: Keys, method: str) -> Iterator[pd.DataFrame]:
    results = api.analyse(simulation.movie, method=method, **settings)
    if simulation.landings:
        yield from _event_tables(results, simulation)
        return
    true = truth(scatterers(simulation))
    present = true[true.groupby("particle").amplitude.transform("max") > 0]
    frames = compare_frames(results, present)
    yield frames.assign(level="frame")
    yield compare_summary(results, simulation, present).assign(level="summary")
    reported = results.frames[results.frames.status != "no particle"].particle.nunique()
    counts = {
        "frames_possible": len(present),
        "frames_ok": int((frames.quantity == "x_nm").sum()),
        "false_particles": reported - len(set(matches(results, present).values())),
    }
    yield _count_table(counts)


def _event_tables(results: Results, simulation: Simulation) -> Iterator[pd.DataFrame]:
    """An event counts as a frame. The `bound` of its contrast is an ideal rolling ratio's noise."""
    true = landings(simulation)
    rows = compare_events(results, true)
    if len(rows):
        rows["bound"] = np.where(rows.quantity == "contrast", rolling_noise(simulation)[0], np.nan)
    yield rows.assign(level="frame")
    yield compare_species(results, simulation).assign(level="summary")
    events = matched(results.events, true)
    counts = {
        "frames_possible": int((true.mass_kda >= CLEAR_KDA).sum()),
        "frames_ok": int((events.mass_kda_true >= CLEAR_KDA).sum()),
        # The truth lists a slide once, and not the hops as which it is fitted.
        "false_particles": int((events.frame_true.isna() & (events.status != "moved")).sum()),
    }
    yield _count_table(counts)


def _count_table(counts: dict[str, int]) -> pd.DataFrame:
    return pd.DataFrame({"level": "count", "quantity": list(counts), "mean": list(counts.values())})


@cache
def _residual(frame: Path) -> Array:
    """The paper's real frame less its best fit: speckle, fringes and the model's own error."""
    beam = {"x_nm": 8356.7, "y_nm": 9000.8, "width_nm": 6207.1, "stray": 0.06615}
    optics = {"wavelength_nm": 635, "medium_index": 1.33, "pixel_nm": 73.367, "scale": 0.92293}
    image = api.load_movie(frame).read([0])[0]
    crop = {"rows": [60, 160], "columns": [60, 160]}
    results = api.fit_frame(image, method="paper", beam=beam, crop=crop, **optics)
    return image - np.asarray(results.posterior["examples/fit"])[0]
