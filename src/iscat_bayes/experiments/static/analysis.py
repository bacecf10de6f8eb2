"""A stuck particle, at rest or as the stage moves the focus or the sample."""

import numpy as np
from scipy.special import chdtrc

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import Findings, Particle

PARTS = 8  # of a movie, whose means are compared
NOTABLE_CHANGE, CHANGE_P = 0.15, 1e-4


def analyse_static(particle: Particle) -> Findings:
    estimates = particle.constants((p.X, p.Y, *particle.placing, p.PHASE, p.AMPLITUDE))
    phase = np.asarray(estimates["phase_rad"])
    estimates["phase_rad"] = phase - 2 * np.pi * np.round(phase.mean() / (2 * np.pi))
    if not _amplitude_changes(particle):
        return Findings(estimates | _scatter(particle))
    warning = (
        "The amplitude changes during the movie, so its mean describes no one particle. The "
        "particle may come, go or turn, or the background drift: see the `quality` figure, and "
        "choose `frames` in which it is steady."
    )
    estimates["amplitude"] = particle.average(p.AMPLITUDE)
    return Findings(estimates | _scatter(particle), warnings=[warning])


def analyse_sweep(particle: Particle) -> Findings:
    """z against the stage's travel; their sum is the particle's distance from the first focus."""
    z_nm, z_sd = particle.values(p.Z)
    first = particle.plan.settings.frames.start
    travel_nm = known(particle.dataset.focus_step_nm) * (particle.frame_numbers - first)
    plane_nm = travel_nm * particle.plan.microscope.optics.z_per_travel
    columns = {"travel_nm": travel_nm, "z_absolute_nm": z_nm + plane_nm}
    if len(z_nm) < 3:
        return Findings(columns=columns, warnings=["Too few frames were fitted to follow z."])
    ones = np.ones((len(z_nm), 1))
    line = particle.regress(z_nm, z_sd, np.column_stack([ones, -plane_nm]), p.Z)
    estimates = {
        "z_slope": line[:, 1],
        "z_absolute_nm": particle.regress(z_nm + plane_nm, z_sd, ones, p.Z)[:, 0],
        **particle.constants((p.X, p.Y, p.AMPLITUDE)),
        **_scatter(particle),
        **_systematic(z_nm + plane_nm, particle.values(p.AMPLITUDE)[0]),
    }
    advice = "and `scale`. A sweep that nears or crosses the focus needs an `objective`."
    if particle.dataset.has_lens:
        focus_nm, focus_sd = particle.values(p.FOCUS)
        estimates["focus_nm"] = particle.regress(focus_nm - travel_nm, focus_sd, ones, p.FOCUS)[
            :, 0
        ]
        estimates |= particle.constants((p.ABOVE_GLASS, p.PHASE))
        advice = "and the objective's `immersion_index`."
    warnings = []
    slope, slope_sd = line[:, 1].mean(), line[:, 1].std()
    if abs(slope - 1) > 0.1 + 3 * slope_sd:
        warnings.append(
            f"z follows the stage with a slope of {slope:.2f}, not 1. Check the sign and size of "
            f"`focus_step_nm` {advice}"
        )
    return Findings(estimates, columns, warnings=warnings)


def analyse_pixel(particle: Particle) -> Findings:
    """The pixel size, from how far the particle moves on the camera as the stage moves."""
    if len(particle.ok) < 3:
        return Findings(warnings=["Too few frames were fitted to measure the pixel size."])
    dataset = particle.dataset
    stage_nm = np.array(dataset.stage_nm)[particle.frame_numbers - known(dataset.frames)[0]]
    design = np.column_stack([np.ones(len(stage_nm)), stage_nm - stage_nm.mean()])
    slopes = np.array([particle.regress(*particle.values(i), design, i)[:, 1] for i in (p.X, p.Y)])
    direction = slopes.mean(axis=1) / np.linalg.norm(slopes.mean(axis=1))
    values, sds = np.array([particle.values(i) for i in (p.X, p.Y)]).swapaxes(0, 1) / dataset.pixel
    columns = {
        "stage_nm": stage_nm,
        "shift_px": direction @ (values - values[:, :1]),
        "shift_px_sd": np.sqrt(direction**2 @ sds**2),
    }
    pixel_nm = dataset.pixel / (direction @ slopes)
    warnings = []
    if not 0.7 < np.median(pixel_nm) / dataset.pixel < 1.4 or pixel_nm.std() > 0.03 * dataset.pixel:
        warnings.append(
            "The particle does not follow the stage as `pixel_nm` suggests. Check the unit and the "
            "order of `stage_nm`, and that one particle stays in view."
        )
    return Findings({"pixel_nm": pixel_nm}, columns, warnings=warnings)


def _amplitude_changes(particle: Particle) -> bool:
    """Between parts of the movie, beyond doubt and by enough to matter."""
    values, sds = particle.values(p.AMPLITUDE)
    if len(values) < 2 or not sds.all():
        return False
    parts = _parts(values)
    chi2 = sum(len(part) * (part.mean() - values.mean()) ** 2 for part in parts) / np.mean(sds**2)
    large = _range(values) > NOTABLE_CHANGE * abs(values.mean())
    return bool(large and chdtrc(len(parts) - 1, chi2) < CHANGE_P)


def _systematic(z_nm: Array, amplitude: Array) -> dict[str, float]:
    """How far what should stay constant strays: the range of its means over parts of the sweep."""
    if len(z_nm) < 2 * PARTS:
        return {}
    return {"range_z_absolute_nm": _range(z_nm), "range_amplitude": _range(amplitude)}


def _parts(values: Array) -> list[Array]:
    return np.array_split(values, min(PARTS, len(values)))


def _range(values: Array) -> float:
    return float(np.ptp([part.mean() for part in _parts(values)]))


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
