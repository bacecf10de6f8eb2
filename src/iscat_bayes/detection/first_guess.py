"""A first estimate of unknown angles and scale, from a search over a grid of them.

A tilted beam makes the rings lopsided and a wrong scale spaces them wrongly, so a search with plain
optics can miss a faint particle altogether. A few frames are therefore searched at each point of a
coarse grid, and the best matches are fitted with the angles and the scale free.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import PLAUSIBLE_SCALES, Settings
from iscat_bayes.core.spots import Spot, refine, search_priors
from iscat_bayes.detection.finder import Finder
from iscat_bayes.detection.matched_filter import Peak
from iscat_bayes.detection.patterns import matched_filter, start_at
from iscat_bayes.inference.modes import find_mode, with_best_wave
from iscat_bayes.optics import parameters as p

# Rings of tilts as (theta in degrees, azimuths), close enough for a fit to climb from the nearest.
TILTS = ((1, 1), (7, 6), (14, 12))
# Steps of 12 %, which move the third ring by a third of a period.
SCALES = (0.8, 0.9, 1.0, 1.12, 1.25)
CLEAR_SNR, CLEAR_MISFIT = 20, 0.2  # a fit so strong and so good needs no finer grid
UPRIGHT_DEG = 0.01  # not zero, at which the azimuth would have no effect
WORTHWHILE = 0.8  # of a poor fit's snr: if plain optics reach this, they stand


def first_guess(microscope: Microscope, images: Array, settings: Settings) -> Microscope:
    if not settings.microscope_priors(microscope.parameters):
        return microscope
    # A bright particle is found with plain optics; only a faint or odd one needs a grid.
    blunt, fits = microscope.blunted(), []
    upright, coarse = (_grid(microscope.parameters, settings, TILTS[:n], [1.0]) for n in (1, 2))
    fine = _grid(microscope.parameters, settings, TILTS, SCALES)
    searches = (blunt, upright, 2), (microscope, coarse, 4), (blunt, coarse, 4)
    # An objective's pupil is still to be learned, so a misfit says nothing against the angles.
    most_misfit = np.inf if settings.dataset.has_lens else CLEAR_MISFIT
    for searched, grid, climbs in (*searches, (microscope, fine, 10)):
        for peak, trial, image in _best_peaks(searched, grid, images)[:climbs]:
            top = _climb(peak, trial, image, settings)
            # The fits are compared on one footing, whichever search they came from.
            fits.append(refine(_with_optics(blunt, top), image, top))
        best = max(fits, key=lambda fit: fit.snr, default=None)
        if best and best.snr > CLEAR_SNR and best.misfit.share(best.snr) < most_misfit:
            break
    if best is None:
        return microscope
    plain = settings.with_fixed(p.updated(microscope.parameters, [p.THETA], UPRIGHT_DEG), p.RINGS)
    if settings.method.keeps_rings and _bent(best, replace(blunt, parameters=plain), images):
        return replace(microscope, parameters=plain)
    return _with_optics(microscope, best.parameters)


def _bent(best: Spot, unguessed: Microscope, images: Array) -> bool:
    """Whether the optics were only bent towards a particle that the model does not describe.

    Far from the focus, tilt trades with x and y, and scale with z, so a slight gain in fit would
    move the particle by micrometres.
    """
    odd = not PLAUSIBLE_SCALES[0] < best.parameters[p.SCALE] < PLAUSIBLE_SCALES[1]
    if not best.misfit.poor(best.snr) and not (odd and best.misfit.share(best.snr) > CLEAR_MISFIT):
        return False
    finder = Finder(unguessed, 1)
    plain = max((fit.snr for image in images for fit in finder.best_fits(image)), default=0)
    return odd or plain > WORTHWHILE * best.snr


def _with_optics(microscope: Microscope, fitted: Array) -> Microscope:
    parameters = p.updated(microscope.parameters, p.MICROSCOPE, fitted[list(p.MICROSCOPE)])
    upright = p.stepped(parameters, 0 * parameters)  # makes theta positive
    return replace(microscope, parameters=upright)


def _best_peaks(
    microscope: Microscope, grid: Array, images: Array
) -> list[tuple[Peak, Microscope, Array]]:
    found = []
    for parameters in grid:
        trial = replace(microscope, parameters=parameters)
        bank = matched_filter(trial, radius_px=microscope.optics.search_px // 3)
        for image in images:
            peaks = [a for a in bank.peaks(image, 3) if microscope.region.holds(a.row, a.column)]
            found += [(peak, trial, image) for peak in peaks[:2]]
    return sorted(found, key=lambda candidate: -candidate[0].snr)


def _grid(
    parameters: Array, settings: Settings, tilts: Sequence[tuple[int, int]], scales: Sequence[float]
) -> Array:
    values = [
        (theta, phi, scale)
        for theta, n in tilts
        for phi in np.arange(n) * 360 / n
        for scale in scales
    ]
    points = p.updated(np.tile(parameters, (len(values), 1)), p.RINGS, np.array(values))
    return np.unique(settings.with_fixed(points, p.MICROSCOPE), axis=0)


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
