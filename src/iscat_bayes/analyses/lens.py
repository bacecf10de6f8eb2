"""What a dataset has learned of its objective, and where that leaves doubt."""

from collections.abc import Iterator, Mapping

import numpy as np

from iscat_bayes.analyses.particle import Estimates, Particle
from iscat_bayes.arrays import Array
from iscat_bayes.optics import parameters as p
from iscat_bayes.planning.plan import Plan

NOTABLE_FACTOR_SD = 0.05


def estimates(particle: Particle, draws: Array) -> Estimates:
    """From draws of the microscope's parameters."""
    microscope = particle.plan.microscope
    if not microscope.lens.indices:
        return {}
    masked = microscope.parameters[p.MASK_TRANSMISSION] < 1
    shown = [p.APERTURE, p.FALLOFF, p.SPHERICAL, *(p.MASK if masked else ())]
    found: Estimates = {p.NAMES[i]: draws[:, i] for i in shown}
    found["fade_nm"] = np.exp(draws[:, p.LOG_FADE])
    if particle.dataset.analysis == "track":  # any other analysis measures the focus itself
        found["focus_nm"] = draws[:, p.FOCUS]
    return found


def unsigned(found: Estimates) -> Estimates:
    """With an objective z is fitted with its sign, and reported as a distance and a height."""
    if "z_nm" not in found:
        return found
    height_nm = found["z_nm"]
    return found | {"z_nm": np.abs(height_nm), "height_nm": height_nm}


def relative_amplitudes(found: Mapping[int, Estimates]) -> dict[int, Estimates]:
    """Each particle's amplitude over the first one's, to first order, so that the factor that
    they share drops out however uncertain it is."""
    draws = {n: np.asarray(own["amplitude"]) for n, own in found.items() if "amplitude" in own}
    if len(draws) < 2:
        return {}
    first = next(iter(draws.values()))
    size, error = first.mean(), first / first.mean() - 1
    return {n: {"relative_amplitude": (a - a.mean() * error) / size} for n, a in draws.items()}


def warnings(plan: Plan) -> Iterator[str]:
    dataset, lens = plan.settings.dataset, plan.microscope.lens
    if dataset.objective and not dataset.has_lens:
        yield "`objective` has no effect with `method: paper`, which keeps the published model."
    if lens.pattern is not None:
        factor_sd = np.sqrt(lens.pattern[p.AMPLITUDE, p.AMPLITUDE])
        if factor_sd > NOTABLE_FACTOR_SD:
            yield (
                "A single pattern fixes only the product of amplitude and pattern, so "
                f"all amplitudes share a factor that is uncertain by {factor_sd:.0%}. Their ratios "
                "are free of it. To narrow it, take the `objective` from a bead's sweep."
            )
    if not lens.side_known:
        yield (
            "The patterns do not tell the side of the focus, so `height_nm`, `above_glass_nm` and "
            "`focus_nm` may be those of the mirror image. Take the `objective` and `misalignment` "
            "from a bead's sweep."
        )
