"""The pixel size, from a straight line through the fitted position against the stage's.

Positions are fitted in units of the guessed pixel, so the true one is the guess over the slope.
The stage may move in any direction on the camera.
"""

import numpy as np

from iscat_bayes.common.errors import known
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Findings, Particle


def analyse(particle: Particle) -> Findings:
    if not particle.ok:
        return Findings()
    if len(particle.ok) < 3:
        return Findings(warnings=["Too few frames were fitted to measure the pixel size."])
    dataset = particle.dataset
    stage_nm = np.array(dataset.stage_nm)[particle.frame_numbers - known(dataset.frames)[0]]
    design = np.column_stack([np.ones(len(stage_nm)), stage_nm - stage_nm.mean()])
    slopes = np.array([particle.regress(*particle.values(i), design, i)[:, 1] for i in (p.X, p.Y)])
    direction = slopes.mean(axis=1) / np.linalg.norm(slopes.mean(axis=1))
    values, sds = np.array([particle.values(i) for i in (p.X, p.Y)]).swapaxes(0, 1) / dataset.pixel
    columns = {
        "stage_nm": stage_nm,
        "shift_px": direction @ (values - values[:, :1]),
        "shift_px_sd": np.sqrt(direction**2 @ sds**2),
    }
    pixel_nm = dataset.pixel / (direction @ slopes)
    warnings = []
    if not 0.7 < np.median(pixel_nm) / dataset.pixel < 1.4 or pixel_nm.std() > 0.03 * dataset.pixel:
        warnings.append(
            "The particle does not follow the stage as `pixel_nm` suggests. Check the unit and the "
            "order of `stage_nm`, and that one particle stays in view."
        )
    return Findings({"pixel_nm": pixel_nm}, columns, warnings=warnings)
