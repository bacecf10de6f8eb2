"""Results beside the truth of the simulation that they came from."""

import numpy as np
import pandas as pd

from iscat_bayes.config.model import BackgroundFrames
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.optics.physics import stokes_einstein_diameter_nm
from iscat_bayes.results.stored import Results
from iscat_bayes.simulation.compare_events import compare_events, compare_species

PER_FRAME = ("x_nm", "y_nm", "z_nm", "amplitude")
MATCH_NM = 500  # about a wavelength: many times any error, and less than particles are apart


def matches(results: Results, truth: pd.DataFrame) -> dict[int, int]:
    """For each particle of the results, the simulated one that it stays nearest to, if any."""
    pairs = results.frames.merge(truth, on="frame", suffixes=("", "_true"))
    pairs["distance"] = np.hypot(pairs.x_nm - pairs.x_nm_true, pairs.y_nm - pairs.y_nm_true)
    distances = pairs.groupby(["particle", "particle_true"]).distance.median()
    nearest = distances[distances < MATCH_NM].groupby("particle").idxmin()
    return {int(found): int(true) for found, true in nearest}


def compare_frames(results: Results, truth: pd.DataFrame) -> pd.DataFrame:
    """A row per good frame and quantity: `truth`, `mean`, `sd` and `bound`."""
    frames = results.frames[results.frames.status == "ok"]
    frames = frames.assign(true=frames.particle.map(matches(results, truth)))
    true = _against_background(results, truth).rename(columns={"particle": "true"})
    rows = frames.merge(true, on=["true", "frame"], suffixes=("", "_true"))
    endings = {"truth": "_true", "mean": "", "sd": "_sd", "bound": "_bound"}
    rows = rows.assign(above_glass_nm_bound=rows.z_nm_bound)
    lens = results.dataset.has_lens and "above_glass_nm" in truth
    quantities = (*PER_FRAME, "above_glass_nm") if lens else PER_FRAME
    return pd.concat(
        rows[["particle", "frame"]].assign(
            quantity=q, **{k: rows[q + e] for k, e in endings.items()}
        )
        for q in quantities
    )


def compare_summary(results: Results, simulation: Simulation, truth: pd.DataFrame) -> pd.DataFrame:
    """The rows of the summary that have an uncertainty and a known `truth`."""
    known = [
        (found, quantity, value)
        for found, true in matches(results, truth).items()
        for quantity, value in _true_values(results, simulation, truth, true).items()
    ]
    table = pd.DataFrame(known, columns=["particle", "quantity", "truth"])
    table = table.astype({"particle": int, "quantity": str, "truth": float})
    table = table.merge(results.summary, on=["particle", "quantity"])
    return table[table.sd > 1e-9 * table["mean"].abs()]


def truth_table(results: Results, simulation: Simulation, truth: pd.DataFrame) -> pd.DataFrame:
    """The summary against the truth, then how the frames' intervals fare."""
    if "events" in results.tables:
        summary, frames = compare_species(results, simulation), compare_events(results, truth)
        row = " per event"
    else:
        summary = compare_summary(results, simulation, truth)
        frames, row = compare_frames(results, truth), " per frame"
    summary["inside_95"] = summary.truth.between(summary.lo95, summary.hi95).astype(float)
    error = frames["mean"] - frames.truth
    frames = frames.assign(square=error**2, inside_95=error.abs() < 1.96 * frames.sd)
    per_frame = frames.groupby("quantity", sort=False).agg(
        rms_error=("square", lambda s: np.sqrt(s.mean())),
        sd=("sd", lambda s: np.sqrt(np.mean(s**2))),
        inside_95=("inside_95", "mean"),
    )
    per_frame = per_frame.reset_index().assign(quantity=lambda t: t.quantity + row)
    table = pd.concat([summary, per_frame]).assign(dataset=results.dataset.name, data="simulated")
    return table[
        ["dataset", "data", "particle", "quantity", "truth", "mean", "sd", "rms_error", "inside_95"]
    ]


def _against_background(results: Results, truth: pd.DataFrame) -> pd.DataFrame:
    """A background from an ejection's own frames holds what was there of the phage."""
    background = results.dataset.background
    if not results.dataset.experiment.fades or not isinstance(background, BackgroundFrames):
        return truth
    left = truth[truth.frame.isin(range(*background.frames))].groupby("particle").amplitude.mean()
    return truth.assign(amplitude=truth.amplitude - truth.particle.map(left))


def _true_values(
    results: Results, s: Simulation, truth: pd.DataFrame, number: int
) -> dict[str, float]:
    dataset, particle = results.dataset, (s, *s.others)[number]
    truth = _against_background(results, truth)
    own = truth[(truth.particle == number) & truth.frame.isin(results.frames.frame)]
    values = {"theta_deg": s.misalignment.theta_deg, "phi_deg": s.misalignment.phi_deg % 360}
    values |= {"scale": s.scale, "pixel_nm": s.pixel_nm}
    values |= {f"beam_{key}": value for key, value in s.beam or ()}
    if s.objective:
        values |= {key: value for key, value in s.objective if value is not None}
        focus_nm = own.focus_nm if dataset.experiment.diffuses else own.focus_nm.iloc[:1]
        values["focus_nm"] = focus_nm.mean()
    if dataset.experiment.diffuses:
        d = particle.d_um2_s
        values |= {"d_xy_um2_s": d, "amplitude": particle.amplitude}
        if particle.d_z_um2_s != 0:  # no interval of a positive quantity holds zero itself
            values["d_z_um2_s"] = particle.d_z_um2_s or d
        if d:
            size = stokes_einstein_diameter_nm(d, dataset.temperature_k, dataset.viscosity_mpa_s)
            values["diameter_nm"] = float(size)
        return values
    values |= own[["x_nm", "y_nm", "z_nm", "amplitude"]].mean().to_dict()
    values |= {"z_slope": 1.0, "z_absolute_nm": own.z_nm.iloc[0]}
    if s.objective and dataset.has_lens:
        values |= own[["height_nm", "above_glass_nm"]].mean().to_dict()
        values["z_absolute_nm"] = own.height_nm.iloc[0]
        first_number = next(iter(matches(results, truth).values()))
        if first := (s, *s.others)[first_number].amplitude:
            values["relative_amplitude"] = particle.amplitude / first
    full, empty = own.amplitude.iloc[[0, -1]]
    if full > empty:
        time_s = own.frame * s.frame_interval_ms / 1e3
        gone = (full - own.amplitude) / (full - empty)
        early, half, late = np.interp([0.1, 0.5, 0.9], gone, time_s)
        values |= {"half_time_s": half, "duration_s": late - early}
        values |= {"amplitude_full": full, "amplitude_empty": empty}
    return values
