"""Events and species beside the truth of the simulation that they came from."""

import numpy as np
import pandas as pd
from scipy import optimize

from iscat_bayes.common.errors import known
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.results.stored import Results

PER_EVENT = ("frame", "x_nm", "y_nm", "contrast", "mass_kda")
# Many times the errors of the faintest event, and yet too close for chance.
MATCH_NM, MATCH_FRAMES = 150, 15
MATCH_SPECIES = 0.25  # as a share of the contrast


def matched(events: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """The events with the columns of their true ones as NAME_true, which are empty if false."""

    def apart(column: str) -> np.ndarray:
        return events[column].to_numpy(float)[:, None] - truth[column].to_numpy(float)

    frames = np.maximum(MATCH_FRAMES, 4 * events.get("frame_sd", 0 * events.frame).to_numpy(float))
    gap = np.hypot(apart("x_nm"), apart("y_nm")) / MATCH_NM
    gap = np.hypot(gap, apart("frame") / frames[:, None])
    gap[events.kind.to_numpy()[:, None] != truth.kind.to_numpy()] = 1
    rows, columns = optimize.linear_sum_assignment(np.minimum(gap, 1))
    close = gap[rows, columns] < 1
    true = truth.iloc[columns[close]].set_axis(events.index[rows[close]])
    return events.join(true.add_suffix("_true"))


def compare_events(results: Results, truth: pd.DataFrame) -> pd.DataFrame:
    """A row per good event and quantity: `truth`, `mean` and `sd`."""
    rows = matched(results.events, truth).query("status == 'ok'").dropna(subset="frame_true")
    table = pd.concat(
        pd.DataFrame({"truth": rows[f"{q}_true"], "mean": rows[q], "sd": rows[f"{q}_sd"]})
        .astype(float)
        .assign(quantity=q, particle=0, bound=np.nan)
        for q in PER_EVENT
    )
    return table.dropna(subset="mean")


def compare_species(results: Results, simulation: Simulation) -> pd.DataFrame:
    """The rows of the summary that have a known `truth`. Here `particle` is the species."""
    keys, species = known(simulation.landings), results.tables["species"]
    masses = np.array(keys.masses_kda)
    shares = np.array(keys.shares or np.ones(len(masses)))
    seconds = len(results.frames) * simulation.frame_interval_ms / 1e3
    counts = shares / shares.sum() * keys.rate_per_s * (1 - keys.leaving) * seconds
    per_kda = abs(keys.contrast_per_kda)
    gaps = np.abs(np.log(species.contrast.to_numpy(float)[:, None] / (masses * per_kda)))
    pairs = [(i, j) for i, j in enumerate(gaps.argmin(axis=1)) if gaps[i, j] < MATCH_SPECIES]
    aperture = known(simulation.objective).aperture
    values = [(0, "contrast_per_kda", per_kda), (0, "aperture", aperture)]
    for i, j in pairs:
        true = {"mass_kda": masses[j], "contrast": masses[j] * per_kda, "count": counts[j]}
        true["share"] = counts[j] / sum(counts[j] for _, j in pairs)
        values += [(i + 1, f"species_{i + 1}_{name}", value) for name, value in true.items()]
    table = pd.DataFrame(values, columns=["particle", "quantity", "truth"])
    table = table.merge(results.summary.drop(columns="particle"), on="quantity")
    table["quantity"] = table.quantity.str.replace(r"_\d+_", "_", regex=True)
    return table[table.sd > 1e-9 * table["mean"].abs()]
