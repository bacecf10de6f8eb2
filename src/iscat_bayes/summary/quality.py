"""What every analysis reports: the microscope, and the precision reached."""

import numpy as np

from iscat_bayes.common.algebra import square_root
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary import lens
from iscat_bayes.summary.particle import Estimates, Particle
from iscat_bayes.summary.tables import BOUNDED


def estimates(particle: Particle) -> Estimates:
    count: Estimates = {"frames_ok": float(len(particle.ok))}
    return count | _microscope(particle) | _precision(particle) if particle.ok else count


def _microscope(particle: Particle) -> Estimates:
    plan = particle.plan
    # A pattern's mirror image has the opposite azimuth, which is no small step in the tilt.
    pooled = particle.shared(plan.root)
    draws = p.stepped(plan.microscope.parameters, pooled)
    draws += particle.shared(plan.microscope_error) - pooled
    found: Estimates = {p.NAMES[i]: draws[:, i] for i in p.RINGS}
    if plan.settings.angles_per_frame:
        found |= {p.NAMES[i]: particle.average(i) for i in (p.THETA, p.PHI)}
    if p.PHI not in plan.settings.fixed:
        found["phi_deg"] -= 360 * np.floor(np.mean(found["phi_deg"]) / 360)
    if changes := plan.correction.changes:
        found["backgrounds"] = float(len(changes.frames))
    beam = plan.correction.beam
    if beam.covariance.any():
        errors = particle.xi[:, -len(p.BEAM) :] @ square_root(beam.covariance).T
        found |= {p.NAMES[i]: v for i, v in zip(p.BEAM, (beam.values + errors).T, strict=True)}
        found["beam_stray"] = np.maximum(found["beam_stray"], 0)
    return found | lens.estimates(particle, draws) | {"noise": particle.average(p.NOISE)}


def _precision(particle: Particle) -> Estimates:
    """Medians over the good frames: the posterior sd beside its Cramér-Rao bound."""
    reached = np.median(particle.ok.sd, axis=0)
    bound = np.median(particle.ok.bound_sd, axis=0)
    found: Estimates = {}
    for i in BOUNDED:
        found |= {f"precision_{p.NAMES[i]}": reached[i], f"bound_{p.NAMES[i]}": bound[i]}
    return found
