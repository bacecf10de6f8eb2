"""From the scanned blocks to a dataset's results."""

import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.clock import clock_of
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.recording import recording_warnings
from iscat_bayes.experiments.landing import doubts, pictures, tables
from iscat_bayes.experiments.landing.events import inner_share, joined, landing_sign, statuses
from iscat_bayes.experiments.landing.instrument import Instrument
from iscat_bayes.experiments.landing.scan import Scanned
from iscat_bayes.experiments.landing.species import DRAWS, FEWEST_EVENTS, Line, Species, calibrate
from iscat_bayes.movies import Movie
from iscat_bayes.results.calibrations import Calibrations
from iscat_bayes.results.stored import Results
from iscat_bayes.summary.draws import summary_group
from iscat_bayes.summary.particle import Estimates
from iscat_bayes.summary.tables import summary_table


def conclude(
    dataset: Dataset,
    calibrations: Calibrations,
    movie: Movie,
    instrument: Instrument,
    scanned: Iterable[Scanned],
) -> Results:
    rng = np.random.default_rng([dataset.seed, zlib.crc32(dataset.name.encode())])
    blocks, clock = sorted(scanned, key=lambda block: block.core.start), clock_of(dataset, movie)
    nm_per_rad = dataset.pixel / instrument.view.cutoff_rad_px
    events = joined(blocks, 2 * np.pi * nm_per_rad)
    sign, sure = landing_sign(events.contrast[events.snr > instrument.least_snr].to_numpy())
    if "landing_sign" in calibrations:
        sign, sure = int(calibrations["landing_sign"][0]), True
    events["kind"] = np.where(sign * events.contrast < 0, "landing", "leaving")
    events["contrast"] = events.contrast.abs()
    # Those just under the threshold are not reported, but may show that another did not stay.
    events["status"] = statuses(events, instrument, dataset.pixel)
    events = events[events.snr > instrument.least_snr]
    frames = tables.frame_table(dataset, clock, blocks, events)

    landings = events[events.kind == "landing"]
    good = landings[landings.status == "ok"]
    species = _species(good, instrument.least_snr, rng)
    standard = dataset.standard
    line = calibrate(species, known(standard.masses_kda), rng) if species and standard else None
    factor = 1 + instrument.lens.factor_sd * rng.standard_normal(DRAWS)
    per_kda = _contrast_per_kda(dataset, calibrations, line, factor, rng)

    searched = frames.noise.notna()
    # A molecule that lands while frames are dropped is seen all the same.
    seconds = np.gradient(frames.time_s)[searched].sum()
    error = float(np.median(instrument.errors[instrument.view.good]) * frames.noise.median())
    estimates: Estimates = {
        "landings": len(landings),
        "leavings": len(events) - len(landings),
        "events_ok": int((events.status == "ok").sum()),
        "landing_rate_per_s": rng.gamma(len(landings) + 0.5, 1 / seconds, DRAWS),
        "false_events": dataset.false_alarms,
        "detection_limit_contrast": instrument.least_snr * error,
        "precision_contrast": error,
    }
    if per_kda is not None:
        estimates["contrast_per_kda"] = per_kda * factor
        estimates["detection_limit_kda"] = instrument.least_snr * error / per_kda.mean()
        estimates["precision_mass_kda"] = error / per_kda.mean()
    if line:
        estimates |= {"linearity_p": line.p_value, "nonlinearity": line.departure}
    # Faint events are often missed at the edge, so its share is taken from its area.
    per_good = (landings.status != "edge").sum() / max(len(good), 1) / inner_share(instrument.view)
    by_species = _by_species(species, factor, per_kda, per_good)
    for number, own in enumerate(by_species, 1):
        estimates |= {f"species_{number}_{name}": draws for name, draws in own.items()}
    if species:
        estimates["scatter_over_error"] = species.inflation
    estimates |= _of_instrument(dataset, instrument, rng)
    estimates |= {"landing_sign": sign, "frames_ok": int((frames.status == "ok").sum())}

    table = tables.event_table(dataset, clock, events, instrument.lens, per_kda)
    summary = summary_group({0: estimates})
    groups = {"summary": summary, "posterior": summary}
    groups |= pictures.pictures(dataset, instrument, blocks, events)
    warnings = [*recording_warnings(dataset, movie), *clock.warnings]
    warnings += doubts.of_movie(instrument, frames, events, sign, sure)
    warnings += doubts.of_masses(dataset, calibrations, estimates, species, line)
    return Results(
        dataset,
        frames,
        summary_table({0: estimates}),
        xr.DataTree.from_dict(groups),
        tuple(warnings),
        tables={"events": table, "species": tables.species_table(by_species, line)},
    )


def _species(good: pd.DataFrame, least_snr: float, rng: np.random.Generator) -> Species | None:
    if len(good) < FEWEST_EVENTS:
        return None
    from iscat_bayes.experiments.landing.mixture import fit_species  # PyMC is slow to import

    return fit_species(good.contrast.to_numpy(), good.contrast_sd.to_numpy(), least_snr, rng)


def _contrast_per_kda(
    dataset: Dataset,
    calibrations: Calibrations,
    line: Line | None,
    factor: Array,
    rng: np.random.Generator,
) -> Array | None:
    """Draws, for contrasts as they were fitted. The pattern's `factor` cancels within a standard's
    own movie, but not between two movies."""
    noise = rng.standard_normal(DRAWS)
    noise = (noise - noise.mean()) / noise.std()
    if line:
        return line.slope * (1 + known(dataset.standard).uncertainty * noise)
    if "contrast_per_kda" in calibrations:
        mean, sd = calibrations["contrast_per_kda"]
        return (mean + sd * noise) / factor
    return None


def _by_species(
    species: Species | None, factor: Array, per_kda: Array | None, per_good: float
) -> list[dict[str, Array]]:
    """The mixture saw only good events. The others are taken to be of the same species."""
    if species is None:
        return []
    columns = {} if per_kda is None else {"mass_kda": species.contrast / per_kda[:, None]}
    columns |= {
        "contrast": species.contrast * factor[:, None],
        "count": species.share * species.total[:, None] * per_good,
        "share": species.share / species.share.sum(axis=1, keepdims=True),
        "found": species.found,
        "width": species.width,
    }
    count = species.share.shape[1]
    return [{name: draws[:, i] for name, draws in columns.items()} for i in range(count)]


def _of_instrument(dataset: Dataset, instrument: Instrument, rng: np.random.Generator) -> Estimates:
    lens, pattern = instrument.lens, instrument.pattern
    found: Estimates = {"threshold_snr": instrument.least_snr, "memory_frames": instrument.memory}
    if not lens.draws:
        return found
    found["spot_width_nm"] = pattern.width_rad * dataset.pixel / instrument.view.cutoff_rad_px
    found["glass_coupling"] = rng.normal(pattern.coupling, lens.coupling_sd, DRAWS)
    # There are few refits, so they are smoothed into a Gaussian, within the limits.
    names = [name for name in lens.draws if name not in ("size", "phase_rad")]
    refits = np.array([lens.draws[name] for name in names])
    draws = rng.multivariate_normal(refits.mean(axis=1), np.cov(refits), DRAWS, method="eigh")
    pupil = {name: np.clip(draws[:, i], *lens.limits[name]) for i, name in enumerate(names)}
    pupil["fade_nm"] = np.exp(pupil.pop("log_fade_nm"))
    return found | pupil
