"""A first estimate of unknown angles and scale, from a search over a grid of them."""

from collections.abc import Sequence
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
CLEAR_SNR, CLEAR_MISFIT = 20, 0.2


def first_guess(microscope: Microscope, images: Array, settings: Settings) -> Microscope:
    if not settings.microscope_priors(microscope.parameters):
        return microscope
    # A bright particle is found from a coarse grid; only a faint or odd one needs the fine one.
    blunt, fits = microscope.blunted(), []
    coarse, fine = (
        _grid(microscope.parameters, settings, *g) for g in ((TILTS[:2], [1.0]), (TILTS, SCALES))
    )
    for searched, grid, climbs in (
        (microscope, coarse, 4),
        (blunt, coarse, 4),
        (microscope, fine, 10),
    ):
        for peak, trial, image in _best_peaks(searched, grid, images)[:climbs]:
            top = _climb(peak, trial, image, settings)
            # The fits are compared on one footing, whichever search they came from.
            fits.append(refine(replace(blunt, parameters=_only_optics(blunt, top)), image, top))
        best = max(fits, key=lambda fit: fit.snr, default=None)
        if best and best.snr > CLEAR_SNR and best.misfit.share(best.snr) < CLEAR_MISFIT:
            break
    return (
        replace(microscope, parameters=_only_optics(blunt, best.parameters)) if best else microscope
    )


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


def _grid(
    parameters: Array, settings: Settings, tilts: Sequence[tuple[int, int]], scales: Sequence[float]
) -> list[Array]:
    points = {
        tuple(
            settings.with_fixed(
                p.updated(parameters, (p.THETA, p.PHI, p.SCALE), np.array([theta, phi, scale])),
                p.MICROSCOPE,
            )
        )
        for theta, n in tilts
        for phi in np.arange(n) * 360 / n
        for scale in scales
    }
    return [np.array(point) for point in sorted(points)]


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
