"""A focus that drifts during a track.

The rings' curvature gives the distance z from the focal plane. The phase at their centre is 2 k
times the height above the glass, which reflects the reference. So where the focal plane moves by d,
the phase that goes with a given z changes by 2 k d, and a track's phase, measured stretch by
stretch, follows the focus to a few nanometres.
"""

import numpy as np
from scipy.special import chdtrc

from iscat_bayes.common.arrays import Array

FEWEST_FRAMES = 60  # in a stretch, whose phase is then good to about 0.1 rad
STRETCHES = 4, 64  # fewer cannot tell drift from a trend with z, and more only cost time
DRIFT_P = 1e-4  # the chance that a steady focus is taken to drift
NOTABLE_RAD = 0.5  # about 20 nm; real rings bend enough to fake less


def stretches_of(n_frames: int) -> list[Array]:
    """Rows of consecutive frames; none if the track is too short."""
    count = min(n_frames // FEWEST_FRAMES, STRETCHES[1])
    return np.array_split(np.arange(n_frames), count) if count >= STRETCHES[0] else []


def phase_drift(
    stretches: list[Array], phases: Array, sds: Array, ticks: Array, z_nm: Array
) -> tuple[Array, Array]:
    """Each frame's change of phase from the mean, and its sd; zero unless it surely drifts.

    Imperfect optics make the phase depend on z, so only what a line in z leaves counts as evidence.
    """
    phases = np.unwrap(phases)
    design = np.column_stack([np.ones(len(phases)), [z_nm[rows].mean() for rows in stretches]])
    left = phases - design @ np.linalg.lstsq(design / sds[:, None], phases / sds)[0]
    if np.ptp(left) < NOTABLE_RAD or chdtrc(len(left) - 2, np.sum((left / sds) ** 2)) > DRIFT_P:
        return np.zeros(len(ticks)), np.zeros(len(ticks))
    centres = np.array([ticks[rows].mean() for rows in stretches])
    # The outermost lines go on to the ends of the track.
    after = np.searchsorted(centres, ticks).clip(1, len(centres) - 1)
    share = (ticks - centres[after - 1]) / np.diff(centres)[after - 1]
    drift = (1 - share) * phases[after - 1] + share * phases[after]
    return drift - drift.mean(), np.hypot((1 - share) * sds[after - 1], share * sds[after])
