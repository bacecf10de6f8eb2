"""A first estimate of unknown angles and scale, from a search over a grid of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.detection.matched_filter import Peak
from iscat_bayes.inference.modes import find_mode, with_best_wave
from iscat_bayes.measurement.finder import search_priors, start_at
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.optics import parameters as p

# Rings of tilts as (theta in degrees, azimuths), close enough for a fit to climb from the nearest.
TILTS = ((1, 1), (7, 6), (14, 12))
SCALES = (0.8, 0.9, 1.0, 1.12, 1.25)
CLIMBS = 8


def first_guess(microscope: Microscope, images: Array, settings: Settings) -> Microscope:
    if not settings.microscope_priors(microscope.parameters):
        return microscope
    size_px = microscope.window_px(0)
    candidates = []
    for parameters in _grid(microscope.parameters, settings):
        trial = replace(microscope, parameters=parameters)
        bank = trial.matched_filter(radius_px=size_px // 3)
        candidates += [(peak, trial, im) for im in images for peak in bank.peaks(im, 3)[:1]]
    candidates.sort(key=lambda candidate: -candidate[0].snr)
    climbed = [_climb(*candidate, settings) for candidate in candidates[:CLIMBS]]
    if not climbed:
        return microscope
    _, best = max(climbed, key=lambda result: result[0])
    parameters = p.updated(microscope.parameters, p.MICROSCOPE, best[list(p.MICROSCOPE)])
    return replace(microscope, parameters=p.stepped(parameters, 0 * parameters))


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


def _climb(
    peak: Peak, microscope: Microscope, image: Array, settings: Settings
) -> tuple[float, Array]:
    """Fit in growing windows, so that the outer rings join in only once they are in step."""
    best = start_at(microscope, image, peak)
    loose = replace(microscope, whole_region=False)
    for share in (0.5, 0.7, 1):
        window = loose.window(best, int(share * microscope.window_px(best[p.Z])))
        patch = microscope.patch(image, best, window)
        priors = {**search_priors(microscope, best), **settings.microscope_priors(best)}
        best = find_mode(patch, with_best_wave(patch, best), priors).parameters
    return patch.snr(best), best
