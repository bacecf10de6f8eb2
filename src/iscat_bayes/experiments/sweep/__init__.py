"""A stuck particle as the stage moves the focus: a test of z against a known travel."""

from typing import Any

from iscat_bayes.experiments.experiment import Experiment, Faults, PaperPriors


def _faults(dataset: Any) -> Faults:
    if not dataset.focus_step_nm:
        cause = "missing" if dataset.focus_step_nm is None else "0 is no sweep"
        yield "focus_step_nm", f"{cause}. Give the stage travel per frame, in nm."


EXPERIMENT = Experiment(
    __name__,
    "Focal sweep",
    figures=("sweep", "sections"),
    needs=("focus_step_nm",),
    background="median",
    paper_priors=PaperPriors(angles_per_frame=True),
    calibrates=("x_nm", "y_nm", "amplitude", "noise"),
    steps_focus=True,
    faults=_faults,
)
