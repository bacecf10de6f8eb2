"""A particle that is stuck to the glass: its position, phase and amplitude."""

from typing import Any

from iscat_bayes.experiments.experiment import Experiment, Faults, PaperPriors


def _faults(dataset: Any) -> Faults:
    if dataset.background == "median":
        fix = "Use `none`, or `{movie: path}` with a movie without the particle."
        yield "background", f"`median` would erase a particle that does not move. {fix}"


EXPERIMENT = Experiment(
    __name__,
    "Stuck particle",
    figures=("quality",),
    fewest_frames=1,
    paper_priors=PaperPriors(angles_per_frame=True),
    calibrates=("x_nm", "y_nm", "z_nm", "amplitude", "noise", "phase_rad"),
    at_rest=True,
    faults=_faults,
)
