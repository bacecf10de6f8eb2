"""What a dataset has learned of its objective, and where that leaves doubt."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import ndimage

from iscat_bayes.common.arrays import Array
from iscat_bayes.following.plan import Plan
from iscat_bayes.optics import parameters as p
from iscat_bayes.summary.particle import SUMMARY_DRAWS, Estimates, Particle

NOTABLE_FACTOR_SD = 0.05  # it then outweighs the error of a plain particle
FAINT_SNR = 12  # twice what a search needs; nearer to that, a false optimum may fit best
STRETCH_FRAMES = 25  # in the focus a pattern darkens once a fringe, but only for a few frames
SIDED = {"height_nm": p.Z, "z_absolute_nm": p.Z} | {
    p.NAMES[i]: i for i in (p.ABOVE_GLASS, p.FOCUS, p.PHI, p.SPHERICAL)
}


def estimates(particle: Particle, draws: Array) -> Estimates:
    """From draws of the microscope's parameters."""
    microscope = particle.plan.microscope
    if not microscope.lens.indices:
        return {}
    masked = microscope.parameters[p.MASK_TRANSMISSION] < 1
    shown = [p.APERTURE, p.FALLOFF, p.SPHERICAL, *(p.MASK if masked else ())]
    found: Estimates = {p.NAMES[i]: draws[:, i] for i in shown}
    found["fade_nm"] = np.exp(draws[:, p.LOG_FADE])
    if particle.dataset.experiment.diffuses:  # any other analysis measures the focus itself
        found["focus_nm"] = draws[:, p.FOCUS]
    return found


def unsigned(found: Estimates) -> Estimates:
    """With an objective z is fitted with its sign, and reported as a distance and a height."""
    if "z_nm" not in found:
        return found
    height_nm = found["z_nm"]
    return found | {"z_nm": np.abs(height_nm), "height_nm": height_nm}


def with_mirror(found: Estimates, plan: Plan) -> Estimates:
    """With the right share of the draws on the other side of the focus."""
    if not (mirror := plan.microscope.lens.mirror):
        return found
    # Spread evenly through the draws, and the same ones for every quantity and particle.
    other = np.diff(np.floor(mirror.chance * np.arange(SUMMARY_DRAWS + 1))) > 0
    return found | {n: found[n] + other * mirror.shift[i] for n, i in SIDED.items() if n in found}


def relative_amplitudes(found: Mapping[int, Estimates]) -> dict[int, Estimates]:
    """Each particle's amplitude over the first one's, to first order, so that the factor that
    they share drops out however uncertain it is."""
    draws = {n: np.asarray(own["amplitude"]) for n, own in found.items() if "amplitude" in own}
    if len(draws) < 2:
        return {}
    first = next(iter(draws.values()))
    size, error = first.mean(), first / first.mean() - 1
    return {n: {"relative_amplitude": (a - a.mean() * error) / size} for n, a in draws.items()}


def warnings(plan: Plan, particles: Sequence[Particle]) -> Iterator[str]:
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
    elif lens.indices and dataset.experiment.diffuses:
        snr, frame = min((_faintest(a) for a in particles if a.ok), default=(np.inf, 0))
        if snr < FAINT_SNR:
            yield (
                f"At an `snr` of {snr:.0f}, as around frame {frame}, frames or the whole track may "
                "be put on the wrong side of the focus, and D may be too high, above all D_z. "
                "Record more light, or at least take the `objective` from a bead's sweep."
            )
    if lens.mirror:
        yield (
            f"The patterns do not tell the side of the focus: the chance of the other is "
            f"{lens.mirror.chance:.0%}. `z_nm` holds either way, and the summary's intervals span "
            "both sides. To settle it, take the `objective` and `misalignment` from a bead's sweep."
        )


def _faintest(particle: Particle) -> tuple[float, int]:
    """The median snr of a track's faintest stretch, and the frame in its middle."""
    snrs = ndimage.median_filter(particle.ok.diagnostic("snr"), STRETCH_FRAMES, mode="mirror")
    return float(snrs.min()), int(particle.frame_numbers[snrs.argmin()])
