"""What every analysis reports: the microscope, and the precision reached."""

import numpy as np

from iscat_bayes.analyses.particle import Estimates, Particle
from iscat_bayes.analyses.tables import BOUNDED, bound_sd, total_sd
from iscat_bayes.inference.modes import square_root
from iscat_bayes.optics import parameters as p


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
