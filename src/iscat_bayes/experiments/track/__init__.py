"""A diffusing particle: its path, diffusion coefficients and hydrodynamic size."""

from typing import Any

from iscat_bayes.experiments.experiment import Experiment, Faults, PaperPriors


def _faults(dataset: Any) -> Faults:
    if dataset.procedure.models_blur and dataset.exposure_ms is None:
        yield "exposure_ms", "missing. A track needs it for motion blur; give 0 for none."


EXPERIMENT = Experiment(
    __name__,
    "Diffusion",
    figures=("trajectory", "diffusion", "msd"),
    needs=("frame_interval_ms", "exposure_ms"),
    background="median",
    paper_priors=PaperPriors(amplitude=(0.06, 0.03), noise=(0.02, 0.02), xy_sd_nm=150, z_sd_nm=150),
    calibrates=("phase_rad",),
    diffuses=True,
    faults=_faults,
)
