"""Species, and the calibration that a standard's known masses give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from iscat_bayes.common.arrays import Array
from iscat_bayes.summary.particle import SUMMARY_DRAWS as DRAWS

FEWEST_EVENTS = 10  # in which to look for species
MATCH = 0.08  # how far a peak may lie from the line, as real proteins' do by a few per cent


@dataclass(frozen=True)
class Species:
    """Posterior draws, as (draw, species) in order of contrast, or as (draw)."""

    contrast: Array
    width: Array  # a species' own sd, over its contrast
    share: Array  # of the landings, seen or not; the rest are strays
    total: Array  # the landings to expect in such a movie, seen or not
    found: Array  # the share of each species that is seen
    inflation: Array  # the events' scatter over their stated errors
    r_hat: float


@dataclass(frozen=True)
class Line:
    """Contrast against mass, through zero."""

    slope: Array  # draws
    matches: dict[int, float]  # by species, its mass in the standard
    p_value: float  # of the species' departures from the line
    departure: float  # the largest, as a share
    ambiguous: bool  # whether other peaks would fit the standard as well


def calibrate(
    species: Species, masses_kda: Sequence[float], rng: np.random.Generator
) -> Line | None:
    """The peaks whose contrasts are in the ratios of the masses: of several such sets, the most
    complete, and then the most abundant. One peak is not enough to recognise several masses."""
    means, sds = species.contrast.mean(axis=0), species.contrast.std(axis=0)
    seen, masses = (species.share * species.found).mean(axis=0), np.array(masses_kda)
    options: list[dict[int, float]] = []
    for slope in np.outer(means, 1 / masses).ravel():
        gaps = np.abs(means[:, None] - slope * masses) / np.hypot(MATCH * means, 2 * sds)[:, None]
        matches = {
            int(i): float(masses[j])
            for j, i in enumerate(gaps.argmin(axis=0))
            if gaps[i, j] < 1 and gaps[i].argmin() == j
        }
        if matches not in options:
            options.append(matches)
    options.sort(key=lambda matches: (len(matches), seen[list(matches)].sum()), reverse=True)
    matches = options[0]
    if len(matches) < min(2, len(masses)):
        return None

    ratios = species.contrast[:, list(matches)] / list(matches.values())
    weights = 1 / ratios.var(axis=0)
    slope = ratios @ weights / weights.sum()
    departures, freedom = ratios.mean(axis=0) - slope.mean(), len(matches) - 1
    chi2 = float(departures**2 @ weights)
    p_value = float(stats.chi2.sf(chi2, freedom)) if freedom else np.nan
    if freedom and chi2 > freedom:  # peaks that disagree fix the slope less well than they claim
        slope = slope + slope.std() * np.sqrt(chi2 / freedom - 1) * rng.standard_normal(DRAWS)
    rivals = [other for other in options[1:] if len(other) == len(matches)]
    ambiguous = any(seen[list(other)].sum() > seen[list(matches)].sum() / 2 for other in rivals)
    departure = float(np.abs(departures).max() / slope.mean()) if freedom else np.nan
    return Line(slope, matches, p_value, departure, ambiguous)
