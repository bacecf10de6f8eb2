"""A stuck particle's constants, and a test that its amplitude is one of them."""

import numpy as np
from scipy.special import chdtrc

from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Findings, Particle
from iscat_bayes.summary.steadiness import parts_of, range_of_means, scatter

# More than optics vary, and safe for a field of 100 particles.
NOTABLE_CHANGE, CHANGE_P = 0.15, 1e-4


def analyse(particle: Particle) -> Findings:
    if not particle.ok:
        return Findings()
    estimates = particle.constants((p.X, p.Y, *particle.placing, p.PHASE, p.AMPLITUDE))
    phase = np.asarray(estimates["phase_rad"])
    estimates["phase_rad"] = phase - 2 * np.pi * np.round(phase.mean() / (2 * np.pi))
    if not _amplitude_changes(particle):
        return Findings(estimates | scatter(particle))
    warning = (
        "The amplitude changes during the movie, so its mean describes no one particle. The "
        "particle may come, go or turn, or the background drift: see the `quality` figure, and "
        "choose `frames` in which it is steady."
    )
    estimates["amplitude"] = particle.average(p.AMPLITUDE)
    return Findings(estimates | scatter(particle), warnings=[warning])


def _amplitude_changes(particle: Particle) -> bool:
    """Between parts of the movie, beyond doubt and by enough to matter."""
    values, sds = particle.values(p.AMPLITUDE)
    if len(values) < 2 or not sds.all():
        return False
    parts = parts_of(values)
    chi2 = sum(len(part) * (part.mean() - values.mean()) ** 2 for part in parts) / np.mean(sds**2)
    large = range_of_means(values) > NOTABLE_CHANGE * abs(values.mean())
    return bool(large and chdtrc(len(parts) - 1, chi2) < CHANGE_P)
