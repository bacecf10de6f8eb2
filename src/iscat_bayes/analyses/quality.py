"""What every analysis reports: the microscope, the precision reached, and reasons for doubt."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from iscat_bayes.analyses.particle import Estimates, Particle
from iscat_bayes.analyses.tables import BOUNDED, bound_sd, total_sd
from iscat_bayes.inference.modes import square_root
from iscat_bayes.measurement.plan import Plan
from iscat_bayes.measurement.settings import PAPER_ANGLES
from iscat_bayes.optics import parameters as p

NOTABLE_MISFIT = 0.1


def microscope_estimates(particle: Particle) -> Estimates:
    plan = particle.plan
    draws = p.stepped(plan.microscope.parameters, particle.shared(plan.root))
    estimates: Estimates = {p.NAMES[i]: draws[:, i] for i in (p.THETA, p.PHI, p.SCALE)}
    if plan.settings.angles_per_frame:
        estimates |= {p.NAMES[i]: particle.average(i) for i in (p.THETA, p.PHI)}
    if p.PHI not in plan.settings.fixed:
        estimates["phi_deg"] -= 360 * np.floor(np.mean(estimates["phi_deg"]) / 360)
    beam = plan.correction.beam
    if beam.covariance.any():
        errors = particle.xi[:, p.BEAM] @ square_root(beam.covariance).T
        estimates |= {p.NAMES[i]: v for i, v in zip(p.BEAM, (beam.values + errors).T, strict=True)}
    return estimates | {"noise": particle.average(p.NOISE)}


def precision(particle: Particle) -> Estimates:
    """Medians over the good frames: the posterior sd beside its Cramér-Rao bound."""
    reached = np.median([total_sd(fit) for fit in particle.ok], axis=0)
    bound = np.median([bound_sd(fit) for fit in particle.ok], axis=0)
    estimates: Estimates = {}
    for i in BOUNDED:
        estimates |= {f"precision_{p.NAMES[i]}": reached[i], f"bound_{p.NAMES[i]}": bound[i]}
    return estimates


def particle_warnings(particle: Particle) -> Iterator[str]:
    bad = Counter(fit.status for fit in particle.fits if fit.status != "ok")
    if bad:
        reasons = ", ".join(f"{status}: {n}" for status, n in bad.most_common())
        yield f"{bad.total()} of {len(particle.fits)} frames are left out ({reasons})."
    if not particle.ok:
        return
    snr, misfit = (np.median([f.diagnostics[k] for f in particle.ok]) for k in ("snr", "misfit"))
    path = particle.path
    if path.roots is not None:
        share = path.misfits[0].share(path.snr)
    else:
        share = np.sqrt(max(misfit - 1, 0) * path.misfits[0].dof) / snr if misfit > 2 else 0
    blurred = particle.plan.microscope.blurred
    if share > (4 if blurred else 1) * NOTABLE_MISFIT and not particle.plan.settings.paper:
        yield (
            f"The rings differ from the model's by {share:.0%}. The intervals are widened, but the "
            "amplitude is an average over the rings, and may be off by as much: calibrate it on "
            "known particles. Check the wavelength, pixel size and angles, or try `scale: fit`."
        )


def dataset_warnings(plan: Plan) -> Iterator[str]:
    settings, dataset = plan.settings, plan.settings.dataset
    if not plan.paths:
        hint = "Check the wavelength, pixel size and angles, and look at the preview."
        if dataset.background == "median" or dataset.analysis == "ejection":
            hint += " A particle that never changes vanishes into a background from its own movie."
        yield f"No particle was found. {hint}"
        return
    found = {path.number for path in plan.paths}
    for number, (x_nm, y_nm) in enumerate(dataset.positions_nm or ()):
        if number not in found:
            yield f"Particle {number}: none was found at [{x_nm:g}, {y_nm:g}] nm."
    if dataset.beam == "gaussian" and not plan.correction.beam.covariance.any():
        yield "The illumination shows no Gaussian profile, so it was taken to be uniform."
    if (
        dataset.background == "median"
        and dataset.analysis == "track"
        and plan.survey.coherence > 0.3
    ):
        yield (
            "The particle barely moves, so the median background holds part of it, which biases "
            "the fit. Give a `background` without the particle."
        )
    if settings.angles_per_frame:
        theta, phi = plan.microscope.parameters[[p.THETA, p.PHI]]
        values = {p.THETA: theta, p.PHI: 45 + p.wrapped(phi - 45, 360)}
        for i, prior in settings.free(PAPER_ANGLES).items():
            if not prior.lower <= values[i] <= prior.upper:
                yield (
                    f"`{p.NAMES[i]}` is near {values[i]:.0f}, outside the limits of the paper's "
                    f"prior, so the fit is wrong. Set `priors.{p.NAMES[i]}`, or `method: refined`."
                )
