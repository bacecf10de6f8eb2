"""A stuck particle, seen at one focus or through a sweep of the focus."""

import numpy as np

from iscat_bayes.analyses.particle import Findings, Particle
from iscat_bayes.errors import known
from iscat_bayes.optics import parameters as p


def analyse_static(particle: Particle) -> Findings:
    estimates = particle.constants(p.PARTICLE)
    phase = np.asarray(estimates["phase_rad"])
    estimates["phase_rad"] = phase - 2 * np.pi * np.round(phase.mean() / (2 * np.pi))
    return Findings(estimates | _scatter(particle))


def analyse_sweep(particle: Particle) -> Findings:
    """z against the stage's travel; their sum is the particle's distance from the first focus."""
    z_nm, z_sd = particle.values(p.Z)
    first = particle.plan.settings.frames.start
    travel_nm = known(particle.dataset.focus_step_nm) * (particle.frame_numbers - first)
    columns = {"travel_nm": travel_nm, "z_absolute_nm": z_nm + travel_nm}
    if len(z_nm) < 3:
        return Findings(columns=columns, warnings=["Too few frames were fitted to follow z."])
    ones = np.ones((len(z_nm), 1))
    line = particle.regress(z_nm, z_sd, np.column_stack([ones, -travel_nm]), p.Z)
    estimates = {
        "z_slope": line[:, 1],
        "z_absolute_nm": particle.regress(z_nm + travel_nm, z_sd, ones, p.Z)[:, 0],
        **particle.constants((p.X, p.Y, p.AMPLITUDE)),
        **_scatter(particle),
    }
    warnings = []
    slope, slope_sd = line[:, 1].mean(), line[:, 1].std()
    if abs(slope - 1) > 0.1 + 3 * slope_sd:
        warnings.append(
            f"z follows the stage with a slope of {slope:.2f}, not 1. Check the sign and size of "
            "`focus_step_nm` and `scale`, and choose `frames` that stay on one side of the focus."
        )
    return Findings(estimates, columns, warnings=warnings)


def _scatter(particle: Particle) -> dict[str, float]:
    """The precision reached, from second differences, which steady motion does not enter."""
    result = {}
    for i in (*p.POSITION, p.AMPLITUDE):
        values, sds = particle.values(i)
        if len(values) >= 10 and sds.all():
            steady = np.diff(particle.frame_numbers, 2) == 0
            result[f"scatter_{p.NAMES[i]}"] = float(
                np.sqrt(np.mean(np.diff(values, 2)[steady] ** 2) / 6)
            )
    return result
