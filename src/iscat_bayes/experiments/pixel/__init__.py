"""A stuck particle at known stage positions, which gives the pixel size."""

from typing import Any

from iscat_bayes.experiments.experiment import Experiment, Faults


def _faults(dataset: Any) -> Faults:
    if len(set(dataset.stage_nm or ())) < 3:
        yield "stage_nm", "list the stage position of each frame: three or more different."


EXPERIMENT = Experiment(
    __name__,
    "Pixel calibration",
    figures=("stage",),
    needs=("stage_nm",),
    calibrates=("pixel_nm",),
    takes_standard=False,
    steps_sample=True,
    faults=_faults,
)
