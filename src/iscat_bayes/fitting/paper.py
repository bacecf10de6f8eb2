"""The `paper` method's fit of one frame: its crop, its white noise and the priors of Table S1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.correction.noise import white
from iscat_bayes.fitting.fits import Fits, frame_fit
from iscat_bayes.fitting.separation import Sighting
from iscat_bayes.fitting.verdict import judge
from iscat_bayes.following.paths import ParticlePath, StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.inference.posterior import FrameProblem
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.inference.sampling import sample
from iscat_bayes.optics import parameters as p

PAPER_ANGLES = {p.THETA: Prior("normal", 5, 3, 0, 15), p.PHI: Prior("normal", 45, 20, 0, 90)}

VISIBLE = 1 / 4  # rings count as visible down to this share of the noise in one pixel
FADED_AMPLITUDE = 0.01  # a fainter frame of a track does not move the next one's prior


@dataclass(frozen=True)
class PaperFitter:
    plan: Plan
    path: ParticlePath

    @cached_property
    def crop_px(self) -> int:
        return paper_crop_px(self.plan.microscope, self.path.parameters)

    @cached_property
    def phase_rad(self) -> float:
        """Any fixed phase will do for a track, but its own keeps the fringes of z apart best."""
        return float(np.angle(np.exp(1j * self.path.parameters[:, p.PHASE]).sum()))

    @cached_property
    def centres_nm(self) -> Array:
        """Of the position's prior, at the path's frames."""
        vectors, frames = self.path.parameters, self.path.frames
        centres = vectors[:, p.POSITION]
        if self.plan.settings.experiment.diffuses:
            amplitudes = vectors[:, p.AMPLITUDE]
            faded = FADED_AMPLITUDE if np.median(amplitudes) > 2 * FADED_AMPLITUDE else 0
            for i in np.flatnonzero(amplitudes[1:] < faded):
                centres[i + 1] = centres[i]
        elif self.plan.settings.experiment.steps_focus:
            travel = np.outer(known(self.plan.settings.dataset.focus_step_nm) * frames, [0, 0, 1])
            centres = np.median(centres + travel, axis=0) - travel
        elif isinstance(self.path, StuckPath):
            centres[:] = np.median(centres, axis=0)
        return centres

    def fit(self, seen: Sighting) -> Fits:
        settings, microscope = self.plan.settings, self.plan.microscope
        problem = self._problem(seen)
        patch = microscope.patch(seen.image, problem.start, problem.patch.window)
        verdict = judge(self.plan, patch, problem, lenient=True)
        rng = settings.generator(self.path.number, seen.frame)
        posterior = sample(problem, settings.dataset.sampler, rng)
        fit = frame_fit(self.plan, self.path, seen.frame, problem, posterior, verdict)
        # What a frame fits takes no error from what it holds fixed.
        fit.shared[:, list(problem.free)] = 0
        return fit

    def _problem(self, seen: Sighting) -> FrameProblem:
        settings, microscope = self.plan.settings, self.plan.microscope
        window = microscope.window(seen.start, self.crop_px)
        contrast = window.cut(seen.image).copy()
        patch = Patch(microscope.optics, window, contrast, white(np.isfinite(contrast)))
        start = p.updated(seen.start, [p.AMPLITUDE], abs(seen.start[p.AMPLITUDE]))
        middle_deg = PAPER_ANGLES[p.PHI].mean
        start[p.PHI] = middle_deg + p.wrapped(start[p.PHI] - middle_deg, 360)
        if settings.experiment.diffuses:
            start[p.PHASE] = self.phase_rad
        start, priors = settings.with_fixed(start), self._priors(seen.frame)
        if p.NOISE in priors:
            start = find_mode(patch, start, {p.NOISE: priors[p.NOISE]}).parameters
        return FrameProblem.climbed(patch, priors, start)

    def _priors(self, frame: int) -> Priors:
        settings, column = self.plan.settings, self.plan.settings.experiment.paper_priors
        if settings.experiment.diffuses:
            previous = max(int(np.searchsorted(self.path.frames, frame)) - 1, 0)
            x_nm, y_nm, z_nm = self.centres_nm[previous]
            # The table's widths are for one frame interval, and a stall lets the particle go on.
            wider = max(float(self.path.when(frame) - self.path.when(max(frame - 1, 0))), 1) ** 0.5
            xy_sd_nm = wider * column.xy_sd_nm
            depth = {p.Z: Prior("normal", z_nm, wider * column.z_sd_nm, 0)}
        else:
            x_nm, y_nm, z_nm = self.path.at(frame, self.centres_nm)
            xy_sd_nm, z_nm = column.xy_sd_nm, column.z_nm or max(z_nm, column.z_sd_nm)
            depth = {p.Z: Prior("gamma", z_nm, column.z_sd_nm), p.PHASE: FLAT}
        priors = {
            p.X: Prior("normal", x_nm, xy_sd_nm),
            p.Y: Prior("normal", y_nm, xy_sd_nm),
            **depth,
            p.AMPLITUDE: Prior("gamma", *column.amplitude),
            p.NOISE: Prior("gamma", *column.noise),
        }
        return settings.free(priors | (PAPER_ANGLES if settings.angles_per_frame else {}))


def paper_crop_px(microscope: Microscope, vectors: Array) -> int:
    """The side of the square in which a particle's rings are visible."""
    z_nm, amplitude = np.median(vectors[:, p.Z]), np.percentile(np.abs(vectors[:, p.AMPLITUDE]), 75)
    noise = np.median(microscope.window(vectors[0]).cut(microscope.noise.sd))
    radius_nm = max(2 * amplitude / (microscope.k * VISIBLE * noise), 2 * z_nm)
    return int(np.clip(2 * radius_nm / microscope.optics.pixel_nm, 17, microscope.window_px(z_nm)))
