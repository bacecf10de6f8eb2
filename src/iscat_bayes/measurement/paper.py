"""The paper's choices for one frame: its crop, its start and the centres of its priors."""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.correction.noise import white
from iscat_bayes.errors import known
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.modes import find_mode, fringe_modes
from iscat_bayes.inference.posterior import Problem
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.paths import Path
from iscat_bayes.measurement.plan import Plan
from iscat_bayes.optics import parameters as p

VISIBLE = 1 / 4  # rings count as visible down to this share of the noise in one pixel
FADED_AMPLITUDE = 0.01  # a fainter frame does not move the next one's prior


@dataclass(frozen=True)
class PaperFrames:
    """Makes the problems of one particle."""

    plan: Plan
    path: Path
    size_px: int
    phase_rad: float  # of a track
    centres_nm: Array  # at `path.frames`, for the position's prior

    def problem(self, image: Array, frame: int, start: Array) -> Problem:
        settings, microscope = self.plan.settings, self.plan.microscope
        window = microscope.window(start, self.size_px)
        contrast = window.cut(image).copy()
        patch = Patch(microscope.optics, window, contrast, white(np.isfinite(contrast)))
        start = p.updated(start, [p.AMPLITUDE], abs(start[p.AMPLITUDE]))
        start[p.PHI] = (
            45 + p.wrapped(start[p.PHI] - 45, 360) if p.PHI not in settings.fixed else start[p.PHI]
        )
        if settings.dataset.analysis == "track":
            start[p.PHASE] = self.phase_rad
            centre = self.centres_nm[max(int(np.searchsorted(self.path.frames, frame)) - 1, 0)]
        else:
            centre = self.path.at(frame, self.centres_nm)
        priors = settings.paper_priors(centre)
        start = settings.with_fixed(start)
        if p.NOISE in priors:
            start = find_mode(patch, start, {p.NOISE: priors[p.NOISE]}).parameters
        return Problem(patch, priors, fringe_modes(patch, start, priors))


def paper_crop_px(microscope: Microscope, vectors: Array) -> int:
    """The side of the square in which a particle's rings are visible."""
    z_nm, amplitude = np.median(vectors[:, p.Z]), np.percentile(np.abs(vectors[:, p.AMPLITUDE]), 75)
    noise = np.median(microscope.window(vectors[0]).cut(microscope.noise.sd))
    radius_nm = max(2 * amplitude / (microscope.k * VISIBLE * noise), 2 * z_nm)
    return int(np.clip(2 * radius_nm / microscope.optics.pixel_nm, 17, microscope.window_px(z_nm)))


def paper_frames(plan: Plan, path: Path) -> PaperFrames:
    dataset = plan.settings.dataset
    vectors = path.parameters
    amplitude = np.median(vectors[:, p.AMPLITUDE])
    centres, phase = vectors[:, :3].copy(), 0.0
    if dataset.analysis == "track":
        # Any fixed phase will do, but the particle's own keeps the fringes of z apart best.
        phase = plan.settings.fixed.get(p.PHASE, np.angle(np.exp(1j * vectors[:, p.PHASE]).sum()))
        for i in np.flatnonzero(vectors[1:, p.AMPLITUDE] < FADED_AMPLITUDE * (amplitude > 0.02)):
            centres[i + 1] = centres[i]
    else:
        centres[:] = np.median(centres, axis=0)
        if dataset.analysis == "sweep":
            travel = known(dataset.focus_step_nm) * path.frames
            centres[:, 2] = np.median(vectors[:, p.Z] + travel) - travel
        elif path.step_nm:
            centres = vectors[:, :3]
    return PaperFrames(plan, path, paper_crop_px(plan.microscope, vectors), float(phase), centres)
