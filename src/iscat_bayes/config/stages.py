"""The part of a dataset's config that each stage reads, so that a change redoes little."""

from typing import Any

from iscat_bayes.config.load import STAND_INS
from iscat_bayes.config.model import Dataset, Spread

# Each stage also reads the keys of those before it. The last one reads everything.
_KEYS = {
    "correct": "name movie layout method content dark saturation background filters "
    "beam pixel_nm frames",
    "survey": "analysis wavelength_nm medium_index scale misalignment crop particles positions_nm "
    "false_alarms stage_nm frame_interval_ms frame_times exposure_ms priors objective",
    "fit": "sampler seed focus_step_nm",
    "analyse": " ".join(Dataset.model_fields),
}
_SURVEYED = ("theta_deg", "phi_deg", "above_glass_nm", "focus_nm")
STAGES = tuple(_KEYS)


def stage_config(dataset: Dataset, stage: str) -> dict[str, Any]:
    keys = {key for s in STAGES[: STAGES.index(stage) + 1] for key in _KEYS[s].split()}
    if dataset.has_lens and "objective" in keys:
        keys |= {"side", "focus_step_nm"}  # they tell a pupil from its mirror image
    config = dataset.model_dump(mode="json", include=keys)
    for quantity, prior in dataset.priors if "priors" in keys else ():
        # The survey needs what is fixed, and what it fits itself.
        per_frame = isinstance(prior, Spread) and quantity not in _SURVEYED
        first = "analyse" if quantity.startswith("d_") else "fit" if per_frame else "survey"
        if prior is None or STAGES.index(first) > STAGES.index(stage):
            del config["priors"][quantity]
    return config


def stage_dataset(config: dict[str, Any]) -> Dataset:
    """The dataset again. Keys of later stages hold defaults or stand-ins."""
    return Dataset.model_validate(STAND_INS | config)
