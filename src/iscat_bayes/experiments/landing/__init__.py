"""Molecules that bind to the glass or leave it: mass photometry. docs/landing.md has the method."""

from typing import Any

from iscat_bayes.experiments.experiment import Experiment, Faults

# Keys that steer only the fits of particles in single frames, and the values that leave them idle.
_UNREAD = {"method": "refined", "sampler": "auto", "scale": 1, "positions_nm": None}


def _faults(dataset: Any) -> Faults:
    if dataset.objective is None:
        yield "objective", "missing. Give the aperture engraved on it, as `{aperture: 1.42}`."
    if dataset.background not in (None, "none"):
        yield "background", "the frames around each event are its background. Remove this key."
    unread = [key for key, idle in _UNREAD.items() if getattr(dataset, key) != idle]
    for key in unread + [f"priors.{name}" for name, prior in dataset.priors if prior is not None]:
        yield key, "does not apply to `landing`. Remove it."
    if dataset.standard and not dataset.standard.masses_kda:
        yield "standard", "list the masses of its species, as `{masses_kda: [66, 132]}`."


EXPERIMENT = Experiment(
    __name__,
    "Landing molecules",
    figures=("masses", "calibration", "landings", "events", "pattern"),
    needs=("objective", "frame_interval_ms"),
    faults=_faults,
    fewest_frames=100,  # to measure how the noise changes in time
    beam="uniform",  # each pixel is divided by its own brightness, so no profile is fitted
    false_alarms=0.2,  # one buffer movie in a thousand then has more than two events
    scans=True,
    tables=("events", "species"),
    chunk_factor=24,
)
