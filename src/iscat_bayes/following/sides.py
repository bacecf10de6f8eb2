"""Which side of the focus a particle is on in each frame.

Through a good lens a particle above the focus looks much like one below it, so a frame may have
rival fits. The other frames decide: the choices are a hidden Markov chain, in which a state costs
its fit's chi-squared and that of its amplitude against the track's, and a change of state costs the
step in z that it takes.
"""

import numpy as np
from scipy import ndimage

from iscat_bayes.common.arrays import Array, robust_line, softmax
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.following.linking import Track
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import FOCUS_RAD

MEDIAN_FRAMES = 7  # their median outvotes three strays in a row
BELOW_GLASS_CHI2 = 4  # per frame; no more, since the focus is known only so well


def on_best_sides(
    track: Track, microscope: Microscope, ticks: Array, step_nm: float, drift_nm: float
) -> tuple[Track, dict[int, float]]:
    """The track by Viterbi's most probable chain, and each frame's rms doubt of that in z.

    `drift_nm` is the known change of z per frame, as in a sweep.
    """
    width = max(len(spot.options) for spot in track.values())
    if width == 1:
        return track, {}
    options = [(spot.options * width)[:width] for spot in track.values()]  # repeats fill the row
    vectors = microscope.optics.completed(np.array([[s.parameters for s in a] for a in options]))
    errors = np.array([[s.covariance.diagonal() for s in row] for row in options])
    z_nm, height_nm = vectors[..., p.Z], vectors[..., p.ABOVE_GLASS]
    own = np.array([[(s.chi2 - a[0].chi2) / a[0].misfit.inflation for s in a] for a in options])
    own += np.minimum((np.minimum(height_nm, 0) / step_nm) ** 2, BELOW_GLASS_CHI2)
    usual = np.median(vectors[:, 0, p.AMPLITUDE])
    spread2 = errors[..., p.AMPLITUDE] + (microscope.amplitude_spread * usual) ** 2
    own += (vectors[..., p.AMPLITUDE] - usual) ** 2 / spread2
    own[np.arange(width) >= np.array([[len(spot.options)] for spot in track.values()])] = np.inf

    gaps = np.diff(ticks[list(track)])[:, None, None]
    variance = gaps * step_nm**2 + errors[:-1, :, None, p.Z] + errors[1:, None, :, p.Z]
    moves = -0.5 * (z_nm[1:, None] - z_nm[:-1, :, None] - gaps * drift_nm) ** 2 / variance

    best, forward, backward = -own / 2, -own / 2, np.zeros_like(own)
    for i, move in enumerate(moves):
        best[i + 1] += np.max(best[i, :, None] + move, axis=0)
        forward[i + 1] += np.logaddexp.reduce(forward[i, :, None] + move, axis=0)
    sides = [int(best[-1].argmax())]
    for i in reversed(range(len(moves))):
        sides.append(int(np.argmax(best[i] + moves[i, :, sides[-1]])))
        backward[i] = np.logaddexp.reduce(moves[i] - own[i + 1] / 2 + backward[i + 1], axis=1)
    sides.reverse()

    # Depths within the focus are weighed again by the frame's own posterior.
    away_nm = z_nm - z_nm[np.arange(len(sides)), sides, None]
    away_nm *= microscope.optics.wavenumber * np.abs(away_nm) > FOCUS_RAD
    doubts_nm = np.sqrt(np.vecdot(softmax(forward + backward, axis=1), away_nm**2))
    chosen = {frame: row[side] for frame, row, side in zip(track, options, sides, strict=True)}
    return chosen, dict(zip(track, doubts_nm, strict=True))


def without_strays(track: Track, step_nm: float) -> Track:
    """Without the frames whose z is three steps off that of the frames around them.

    A pattern that is dark in the focus can fit a false depth better, while its amplitude is still
    free. Such a frame is searched again where the track leads.
    """
    z_nm = np.array([spot.parameters[p.Z] for spot in track.values()])
    strays = np.abs(z_nm - ndimage.median_filter(z_nm, MEDIAN_FRAMES, mode="mirror")) > 3 * step_nm
    return {frame: track[frame] for frame, stray in zip(track, strays, strict=True) if not stray}


def with_the_stage(parameters: Array, frames: Array, k: float) -> Array:
    """A sweep's fits, with any that is half a fringe off the others' line put back on it.

    These are only starts, so a frame that really lies there can still go back.
    """
    if len(frames) < 5:
        return parameters
    line_nm = robust_line(frames, parameters[:, p.Z])
    # A running median, since a real stage may creep.
    line_nm += ndimage.median_filter(parameters[:, p.Z] - line_nm, MEDIAN_FRAMES, mode="mirror")
    off = k * np.abs(parameters[:, p.Z] - line_nm) > np.pi / 2
    pairs = zip(parameters, line_nm, off, strict=True)
    return np.array([p.moved_along_beam(v, z_nm) if far else v for v, z_nm, far in pairs])
