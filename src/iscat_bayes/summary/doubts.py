"""Reasons for doubt that apply to every analysis, in plain words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from iscat_bayes.config.model import Spread
from iscat_bayes.core.settings import PLAUSIBLE_SCALES
from iscat_bayes.fitting.paper import PAPER_ANGLES
from iscat_bayes.following.paths import StuckPath
from iscat_bayes.following.plan import Plan
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Particle

NOTABLE_MISFIT = 0.1  # the amplitude's error is then beyond that of a usual calibration
MISFIT_PER_RAD, MOST_BLUR_MISFIT = 0.2, 0.4  # what motion blur alone leaves
CLEAR_MISFIT = 2  # a reduced chi-squared that noise does not reach in most frames
# The rings contradict a fixed value if they differ by this many sd, and by enough to matter.
DISSENT_SD, NOTABLE_DISSENT = 3.5, {p.THETA: 0.3, p.PHI: 5, p.SCALE: 0.01}
RESOLVED_RAD = 5  # in units of 1/k
IN_THE_MEDIAN = (
    "The pattern changes too little over the movie, so the median background holds much of it, "
    "and the fit may be biased. Give a `background` without the particle."
)


def particle_warnings(particle: Particle) -> Iterator[str]:
    bad = Counter(particle.statuses[particle.statuses != "ok"])
    if bad:
        reasons = ", ".join(f"{status}: {n}" for status, n in bad.most_common())
        yield f"{bad.total()} of {len(particle.statuses)} frames are left out ({reasons})."
    if bad["poor fit"] > len(particle.statuses) / 2:
        yield f"Most fits are poor. {_remedy(particle.plan)}"
    if not particle.ok:
        return
    for i in () if particle.path.own_geometry else p.POSITION:
        if isinstance(particle.plan.settings.given.get(i), Spread):
            yield (
                f"`priors.{p.NAMES[i]}` has no effect, since the position is fitted to the whole "
                "movie. To impose a value, give a number."
            )
    if isinstance(particle.path, StuckPath) and particle.nearest_rad < RESOLVED_RAD:
        yield "A neighbour is closer than the optics resolve, so the errors may be understated."
    share = _misfit_share(particle)
    expected = min(MISFIT_PER_RAD * particle.plan.microscope.blur_rad, MOST_BLUR_MISFIT)
    if share > NOTABLE_MISFIT + expected and particle.plan.settings.method.keeps_rings:
        yield (
            f"The rings differ from the model's by {share:.0%}. z is in doubt, and the amplitude "
            f"may be off by as much. {_remedy(particle.plan)}"
        )


def _remedy(plan: Plan) -> str:
    """For rings that the model misses. A wrong scale or angle draws a warning of its own."""
    check = "Check the wavelength and pixel size."
    if plan.settings.dataset.has_lens:
        return (
            f"{check} If the light is linearly polarised, give `objective.polarisation_deg`. The "
            "model has no astigmatism or coma, and no particle larger than a point."
        )
    return f"{check} {_objective_advice(plan)} A particle that is no point is beyond the model."


def _objective_advice(plan: Plan) -> str:
    method = "" if plan.settings.method.full_optics else " and `method: refined`"
    return f"Give `objective: {{aperture: ...}}`{method}, with the value engraved on yours."


def focus_warnings(plan: Plan) -> Iterator[str]:
    """Within a wavelength of the focus, a pattern is that of the aperture."""
    depths_nm = [np.percentile(path.parameters[:, p.Z], 10) for path in plan.paths]
    nearest_rad = plan.microscope.k * min(depths_nm, default=np.inf)
    if nearest_rad < 2 * np.pi and not plan.settings.dataset.has_lens:
        yield (
            "A particle comes near the focus, where the model without a lens gets z and the "
            f"amplitude wrong. {_objective_advice(plan)}"
        )


def _misfit_share(particle: Particle) -> float:
    path = particle.path
    if isinstance(path, StuckPath):
        return path.misfit.share(path.snr)
    snr, misfit = (np.median(particle.ok.diagnostic(name)) for name in ("snr", "misfit"))
    return np.sqrt((misfit - 1) * path.misfits[0].dof) / snr if misfit > CLEAR_MISFIT else 0


def dataset_warnings(plan: Plan, n_frames: int) -> Iterator[str]:
    dataset = plan.settings.dataset
    if not plan.paths:
        hint = "Check the wavelength, pixel size and angles, and look at the preview."
        if dataset.background == "median" or dataset.experiment.fades:
            hint += " A particle that never changes vanishes into a background from its own movie."
        yield f"No particle was found. {hint}"
        return
    found = {path.number for path in plan.paths}
    for number, (x_nm, y_nm) in enumerate(dataset.positions_nm or ()):
        if number not in found:
            yield f"Particle {number}: none was found at [{x_nm:g}, {y_nm:g}] nm."
    if dataset.beam == "gaussian" and not plan.correction.beam.covariance.any():
        yield "The illumination shows no Gaussian profile, so it was taken to be uniform."
    if plan.settings.unfades and dataset.priors.amplitude is not None:
        yield "`priors.amplitude` has no effect, since motion blur fades each frame differently."
    if dataset.content == "raw" and dataset.dark == 0:
        yield "`dark` is 0. If the camera adds an offset, set it, or amplitudes read low."
    if dataset.background == "median":
        yield from dataset.experiment.own("analysis", "median_warnings", _lingers)(plan, n_frames)
    yield from _limit_warnings(plan)
    yield from _scale_warnings(plan)
    if plan.settings.method.keeps_rings:
        yield from _dissent_warnings(plan)


def _dissent_warnings(plan: Plan) -> Iterator[str]:
    """The position absorbs most of a wrong angle or scale, so the misfit hardly shows it."""
    settings = plan.settings
    for i, (mean, sd) in plan.preferred.items():
        if i in settings.fixed:
            given, key = settings.fixed[i], "scale" if i == p.SCALE else "misalignment"
            error = np.sqrt(sd**2 + settings.calibration_covariance[i, i])
            if abs(p.wrapped(mean - given, 360)) > max(DISSENT_SD * error, NOTABLE_DISSENT[i]):
                # A fit that would leave the plausible scales is no remedy.
                safe = i != p.SCALE or PLAUSIBLE_SCALES[0] < mean < PLAUSIBLE_SCALES[1]
                yield (
                    f"The rings give `{p.NAMES[i]}` near {mean:.3g}, not {given:.3g}, which biases "
                    f"{'z' if i == p.SCALE else 'x and y'}. Check the optics"
                    + (f", or set `{key}: fit`." if safe else ".")
                )


def _scale_warnings(plan: Plan) -> Iterator[str]:
    scale = plan.microscope.parameters[p.SCALE]
    if p.SCALE in plan.settings.fixed:
        return
    if not PLAUSIBLE_SCALES[0] < scale < PLAUSIBLE_SCALES[1]:
        yield (
            f"`scale` was fitted as {scale:.3g}, which no sound microscope gives, and z is off in "
            "proportion. Check the wavelength and pixel size, and give `scale` as a number."
        )
    elif not plan.microscope_error[p.SCALE].any():
        yield "No particle fits well enough to measure `scale`, so it is left at 1."


def _limit_warnings(plan: Plan) -> Iterator[str]:
    """The survey fits the angles without limits, and so shows where limits get in the way."""
    settings, parameters = plan.settings, plan.microscope.parameters
    if settings.angles_per_frame:
        priors = settings.free(PAPER_ANGLES)
    else:
        priors = settings.microscope_priors(parameters)
    priors.pop(p.SCALE, None)  # whose limits are not the user's
    for i, prior in priors.items():
        value = prior.mean + p.wrapped(parameters[i] - prior.mean, 360)
        if not prior.lower <= value <= prior.upper:
            yield (
                f"`{p.NAMES[i]}` is near {value:.3g}, outside the limits of its prior, so the fit "
                f"is in doubt. Widen `priors.{p.NAMES[i]}`."
            )


def _lingers(plan: Plan, n_frames: int) -> Iterator[str]:
    """A particle that moves by less than half a ring cannot be cleared from the median."""
    lasting = [plan.paths[0], *(path for path in plan.paths if len(path.frames) > n_frames / 2)]
    spread_nm = min(np.linalg.norm(path.parameters[:, :3].std(axis=0)) for path in lasting)
    whole = len(plan.settings.frames) == n_frames
    if n_frames < 12 or (whole and plan.microscope.k * spread_nm < 3):
        yield IN_THE_MEDIAN
