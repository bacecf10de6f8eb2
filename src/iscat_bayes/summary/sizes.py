"""Polarisability, diameter and mass from amplitudes."""

from collections.abc import Mapping

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.model import Dataset
from iscat_bayes.core.settings import Settings
from iscat_bayes.optics.physics import amplitude_per_nm3, clausius_mossotti
from iscat_bayes.results.calibrations import FACTORS
from iscat_bayes.summary.clusters import is_ambiguous, single_draws
from iscat_bayes.summary.particle import ANALYSIS_KEY, SUMMARY_DRAWS, Estimates

POLYSTYRENE_INDEX = 1.586
KDA_PER_NM3 = 0.602214  # at 1 g/cm^3
MATCHED_INDEX = 0.005  # with no Fresnel reflection, theory knows no reference wave
RAYLEIGH_LIMIT = 0.75  # of k times the radius
RESOLVED_SPREAD = 0.2  # of amplitudes, beyond which single particles and pairs overlap


def size_estimates(
    settings: Settings, estimates: Mapping[int, Estimates]
) -> tuple[dict[int, Estimates], list[str]]:
    """Each particle's sizes, and warnings. A standard also reports the calibration itself."""
    dataset, calibrations = settings.dataset, settings.calibrations
    # An ejection's amplitude is that of the DNA, which is no sphere: only a calibration helps.
    fades = dataset.experiment.fades
    key = "amplitude_full" if fades else "amplitude"
    amplitudes = {number: np.asarray(own[key]) for number, own in estimates.items() if key in own}
    if not amplitudes or (fades and not dataset.calibration):
        return {}, []
    rng = settings.generator(ANALYSIS_KEY)
    index = dataset.particle_index or calibrations.get("particle_index", (POLYSTYRENE_INDEX,))[0]
    prefix, shared = "", {}
    warnings: list[str] = []
    if dataset.standard:
        factors, warnings = _calibration(dataset, list(amplitudes.values()), rng)
        if not factors:
            return {}, warnings
        shared = factors
    elif dataset.calibration:
        names = [name for name in FACTORS if name in calibrations]
        factors = {name: rng.normal(*calibrations[name], SUMMARY_DRAWS) for name in names}
    elif abs(dataset.glass_index - dataset.medium_index) < MATCHED_INDEX:
        return {}, ["The medium's index is `glass_index`, so a size needs a `calibration`."]
    else:
        prefix = "uncalibrated_"
        theory = amplitude_per_nm3(dataset.wavelength_nm, dataset.medium_index, dataset.glass_index)
        factors = {"amplitude_per_nm3": np.array(theory)}

    sizes: dict[int, Estimates] = {}
    large = []
    for number, amplitude in amplitudes.items():
        found = _sizes(amplitude, factors, index, dataset)
        diameter = found.pop("diameter_nm", None)
        sizes[number] = {prefix + name: draws for name, draws in found.items()}
        if diameter is not None:
            sizes[number][f"{prefix or 'optical_'}diameter_nm"] = diameter
            sizes[number]["particle_index"] = index
            if settings.optics.wavenumber * diameter.mean() / 2 > RAYLEIGH_LIMIT:
                large.append(diameter.mean())
        sizes[number] |= shared
    if large:
        warnings.append(
            f"{len(large)} of {len(sizes)} particles, up to {max(large):.0f} nm, are too large for "
            "the Rayleigh regime. Their amplitude no longer grows as their volume, so their sizes "
            "are approximate."
        )
    return sizes, warnings


def _sizes(
    amplitude: Array, factors: Mapping[str, Array], index: float, dataset: Dataset
) -> dict[str, Array]:
    per_radius3 = abs(clausius_mossotti(index, dataset.medium_index))
    kda_per_radius3 = 4 / 3 * np.pi * KDA_PER_NM3 * (dataset.density_g_cm3 or np.nan)
    if "amplitude_per_kda" in factors:
        mass = amplitude / factors["amplitude_per_kda"]
        radius3 = mass / kda_per_radius3
    else:
        radius3 = amplitude / factors["amplitude_per_nm3"] / per_radius3
        mass = radius3 * kda_per_radius3
    sizes = {
        "polarisability_nm3": radius3 * per_radius3,
        "diameter_nm": 2 * np.cbrt(radius3),
        "mass_kda": mass,
    }
    return {name: draws for name, draws in sizes.items() if np.isfinite(draws).all()}


def _calibration(
    dataset: Dataset, amplitudes: list[Array], rng: np.random.Generator
) -> tuple[dict[str, Array], list[str]]:
    """Amplitude per polarisability or per mass, with the errors of the fits, of the sample of
    particles and of the standard's stated mean."""
    standard = known(dataset.standard)
    draws = np.array(amplitudes)
    single = single_draws(draws, rng)
    if is_ambiguous(draws, single):
        return {}, [
            "There is no calibration, since the standard's amplitudes do not show which particles "
            "are single and which are clusters or fragments. Record more particles, or list "
            "single ones in `positions_nm`."
        ]
    # A stated diameter is a mean of diameters, not of volumes.
    power = 3 if standard.diameter_nm else 1
    values = np.cbrt(draws) if standard.diameter_nm else draws
    mean, n = values.mean(axis=0, where=single), int(np.median(single.sum(axis=0)))
    warnings = []
    if n > 3:
        mean += _sampling_sd(values, single) * rng.standard_t(n - 1, SUMMARY_DRAWS)
    else:
        warnings.append(
            f"The calibration rests on {n} particle(s), too few to measure their spread in size. "
            "Include it in `standard.uncertainty`, or use `particles: all` on a field with more."
        )
    if n < len(draws):
        warnings.append(
            f"{len(draws) - n} clusters or fragments are left out of the calibration, which takes "
            f"the {n} particle(s) of amplitude near {draws.mean(where=single):.3g} to be single."
        )
    usual = draws[single.mean(axis=1) >= 0.5].mean(axis=1)
    if len(usual) > 1 and (spread := usual.std(ddof=1) / usual.mean()) > RESOLVED_SPREAD:
        warnings.append(
            f"The amplitudes of the standard's single particles spread by {100 * spread:.0f} %. "
            "Pairs could hide among them, and would make the calibration too high. Use a more "
            "uniform standard, or more frames."
        )
    stated = known(standard.diameter_nm or standard.mass_kda)
    factor = (mean / (stated * rng.normal(1, standard.uncertainty, SUMMARY_DRAWS))) ** power
    if standard.mass_kda:
        return {"amplitude_per_kda": factor}, warnings
    per_radius3 = abs(clausius_mossotti(known(dataset.particle_index), dataset.medium_index))
    return {"amplitude_per_nm3": 8 * factor / per_radius3}, warnings


def _sampling_sd(values: Array, single: Array) -> Array:
    """Of the single particles' mean in each draw, from their spread beyond the fits' errors."""
    n = single.sum(axis=0)
    means = np.broadcast_to(values.mean(axis=1, keepdims=True), values.shape)
    spread2 = means.var(axis=0, where=single) * n / np.maximum(n - 1, 1)
    fits2 = (values - values.mean(axis=0, where=single)).var(axis=1) @ single / n
    return np.sqrt(np.maximum(spread2 - fits2, 0) / n)
