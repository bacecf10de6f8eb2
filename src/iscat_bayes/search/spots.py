"""One particle's best fit in one image, and putting it into or taking it out of an image."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iscat_bayes.arrays import Array, Window
from iscat_bayes.detection.matched_filter import Peak
from iscat_bayes.inference.misfit import Misfit, appearance, measure_misfit
from iscat_bayes.inference.modes import find_mode, with_best_wave
from iscat_bayes.inference.pooling import Expansion, expand
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.optics import parameters as p
from iscat_bayes.search.microscope import Microscope

REACH_PX = 400  # a particle is subtracted from a square of this side; beyond, its rings are noise


@dataclass(frozen=True)
class Spot:
    expansion: Expansion
    snr: float
    misfit: Misfit

    @property
    def parameters(self) -> Array:
        return self.expansion.parameters

    @property
    def covariance(self) -> Array:
        return self.expansion.covariance(p.PARTICLE)

    def sigmas_from(self, other: "Spot") -> float:
        change = self.parameters - other.parameters
        return float(np.sqrt(max(self.expansion.chi2(change, p.PARTICLE), 0)))


def strongest_first(spots: Sequence[Spot]) -> list[Spot]:
    return sorted(spots, key=lambda spot: -spot.snr)


def start_at(microscope: Microscope, image: Array, peak: Peak) -> Array:
    pixel_nm = microscope.optics.pixel_nm
    position = np.array([peak.column * pixel_nm, peak.row * pixel_nm, peak.z_nm])
    start = p.updated(microscope.parameters, p.POSITION, position)
    searched = microscope.region.around(peak.row, peak.column, microscope.window_px(0))
    if searched.shape != microscope.window(start).shape:
        # The peak's depth is good only for the rings that the search saw; outer ones may be out of
        # step, and hold a fit at a false optimum. So the inner ones are fitted first.
        inner = microscope.patch(image, start, searched)
        priors = search_priors(microscope, start)
        start = find_mode(inner, with_best_wave(inner, start), priors).parameters
    patch = microscope.patch(image, start)
    start = with_best_wave(patch, start)
    start[p.NOISE] = np.sqrt(patch.sum_of_squares(start) / patch.whitener.n_values)
    return start


def search_priors(microscope: Microscope, start: Array) -> Priors:
    """Just enough to keep a fit to noise from running away."""
    z_nm, optics = start[p.Z], microscope.optics
    return {
        p.X: Prior("normal", start[p.X], 2000),
        p.Y: Prior("normal", start[p.Y], 2000),
        p.Z: Prior("normal", z_nm, 2000 + abs(z_nm), optics.z_floor_nm, optics.z_limits_nm[1]),
        p.PHASE: FLAT,
        **microscope.linear,
    }


def refine(microscope: Microscope, image: Array, start: Array) -> Spot:
    start = microscope.seen_through(start)
    patch = microscope.patch(image, start)
    priors = search_priors(microscope, start)
    best = find_mode(patch, start, priors).parameters
    if best[p.AMPLITUDE] < 0:
        best = find_mode(patch, with_best_wave(patch, best), priors).parameters
    expansion = expand(patch, best, (*priors, *p.RINGS))
    return Spot(expansion, patch.snr(best), measure_misfit(patch, best, tuple(priors)))


def paint(
    image: Array, microscope: Microscope, parameters: Array, misfit: Misfit | None, sign: int = 1
) -> None:
    """Add a particle to a full frame, or with `sign=-1` take it out."""
    column, row = parameters[:2] / microscope.optics.pixel_nm
    window = Window.whole(image.shape).around(row, column, REACH_PX)
    window.cut(image)[:] += sign * appearance(microscope.optics, parameters, misfit, window)


def painted(microscope: Microscope, spots: Sequence[Spot]) -> Array:
    image = np.zeros(microscope.noise.sd.shape, np.float32)
    for spot in spots:
        paint(image, microscope, spot.parameters, spot.misfit)
    return image
