"""A first estimate of unknown angles and scale, from a search over a grid of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.detection.matched_filter import Peak
from iscat_bayes.inference.modes import find_mode, with_best_wave
from iscat_bayes.measurement.finder import refine, search_priors, start_at
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.optics import parameters as p

# Rings of tilts as (theta in degrees, azimuths), close enough for a fit to climb from the nearest.
TILTS = ((1, 1), (7, 6), (14, 12))
SCALES = (0.8, 0.9, 1.0, 1.12, 1.25)
CLIMBS = 10


def first_guess(microscope: Microscope, images: Array, settings: Settings) -> Microscope:
    if not settings.microscope_priors(microscope.parameters):
        return microscope
    grid = list(_grid(microscope.parameters, settings))
    coarse = grid[:: max(1, len(grid) // 7)]
    candidates = _best_peaks(microscope, grid, images)[:CLIMBS]
    candidates += _best_peaks(microscope.blunted(), coarse, images)[: CLIMBS // 2]
    climbed = [_climb(*candidate, settings) for candidate in candidates]
    # The fits are compared on one footing, whichever search they came from.
    fits = [
        refine(
            replace(microscope.blunted(), parameters=_only_optics(microscope, best)), image, best
        )
        for best, (_, _, image) in zip(climbed, candidates, strict=True)
    ]
    if not fits:
        return microscope
    best = max(fits, key=lambda fit: fit.snr).parameters
    return replace(microscope, parameters=_only_optics(microscope, best))


def _only_optics(microscope: Microscope, fitted: Array) -> Array:
    parameters = p.updated(microscope.parameters, p.MICROSCOPE, fitted[list(p.MICROSCOPE)])
    return p.stepped(parameters, 0 * parameters)  # makes theta positive


def _best_peaks(
    microscope: Microscope, grid: list[Array], images: Array
) -> list[tuple[Peak, Microscope, Array]]:
    found = []
    for parameters in grid:
        trial = replace(microscope, parameters=parameters)
        bank = trial.matched_filter(radius_px=microscope.window_px(0) // 3)
        for image in images:
            peaks = [a for a in bank.peaks(image, 3) if microscope.region.holds(a.row, a.column)]
            found += [(peak, trial, image) for peak in peaks[:2]]
    return sorted(found, key=lambda candidate: -candidate[0].snr)


def _grid(parameters: Array, settings: Settings) -> Iterator[Array]:
    points = {
        tuple(
            settings.with_fixed(
                p.updated(parameters, (p.THETA, p.PHI, p.SCALE), np.array([theta, phi, scale])),
                p.MICROSCOPE,
            )
        )
        for theta, n in TILTS
        for phi in np.arange(n) * 360 / n
        for scale in SCALES
    }
    return map(np.array, sorted(points))


def _climb(peak: Peak, microscope: Microscope, image: Array, settings: Settings) -> Array:
    """Fit in growing windows, so that the outer rings join in only once they are in step."""
    best = start_at(microscope, image, peak)
    loose = replace(microscope, whole_region=False)
    for share in (0.5, 0.7, 1):
        window = loose.window(best, int(share * microscope.window_px(best[p.Z])))
        patch = microscope.patch(image, best, window)
        priors = {**search_priors(microscope, best), **settings.microscope_priors(best)}
        best = find_mode(patch, with_best_wave(patch, best), priors).parameters
    return best
