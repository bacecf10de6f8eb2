"""Every particle in one image: search, fit, subtract, and search again."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iscat_bayes.arrays import Array, Window
from iscat_bayes.detection.matched_filter import MatchedFilter, Peak, threshold_snr
from iscat_bayes.detection.templates import MARGIN_PX
from iscat_bayes.inference.misfit import Misfit, appearance, measure_misfit
from iscat_bayes.inference.modes import find_mode, with_best_wave
from iscat_bayes.inference.pooling import Expansion, expand
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.patterns import MAX_DEPTH_NM, depths_nm

SEARCHES = 10
REACH_PX = 400  # a particle is subtracted from a square of this side; beyond, its rings are noise


@dataclass(frozen=True)
class Spot:
    """A particle's best fit in one image."""

    expansion: Expansion
    snr: float
    misfit: Misfit

    @property
    def parameters(self) -> Array:
        return self.expansion.parameters

    def sigmas_from(self, other: "Spot") -> float:
        change = (self.parameters - other.parameters)[:5]
        return float(np.sqrt(max(change @ self.expansion.information[:5, :5] @ change, 0)))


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


def search_priors(microscope: Microscope, start: Array) -> Priors:
    """Just enough to keep a fit to noise from running away."""
    return {
        p.X: Prior("normal", start[p.X], 2000),
        p.Y: Prior("normal", start[p.Y], 2000),
        p.Z: Prior("normal", start[p.Z], 2000 + start[p.Z], 0, 2 * MAX_DEPTH_NM),
        p.PHASE: FLAT,
        p.AMPLITUDE: FLAT,
        **microscope.nuisance,
    }


def start_at(microscope: Microscope, image: Array, peak: Peak) -> Array:
    pixel_nm = microscope.optics.pixel_nm
    position = np.array([peak.column * pixel_nm, peak.row * pixel_nm, peak.z_nm])
    start = p.updated(microscope.parameters, p.POSITION, position)
    patch = microscope.patch(image, start)
    start = with_best_wave(patch, start)
    start[p.NOISE] = np.sqrt(patch.sum_of_squares(start) / patch.whitener.n_values)
    return start


def refine(microscope: Microscope, image: Array, start: Array) -> Spot:
    start = microscope.seen_through(start)
    patch = microscope.patch(image, start)
    priors = search_priors(microscope, start)
    best = find_mode(patch, start, priors).parameters
    if best[p.AMPLITUDE] < 0:
        best = find_mode(patch, with_best_wave(patch, best), priors).parameters
    expansion = expand(patch, best, (*priors, p.THETA, p.PHI, p.SCALE))
    return Spot(
        expansion, patch.snr(best), measure_misfit(patch, best, patch.jacobian(best, tuple(priors)))
    )


@dataclass(frozen=True)
class Finder:
    microscope: Microscope
    false_alarms: float  # expected per image of noise alone

    @cached_property
    def filter(self) -> MatchedFilter:
        return self.microscope.matched_filter()

    def _threshold(self, area_nm2: float, planes: float, false_alarms: float) -> float:
        # Independent places to find noise in; the constant is measured on blank fields.
        trials = 6.0 * area_nm2 * self.microscope.k**2 * planes
        return threshold_snr(trials, false_alarms, self.microscope.noise.samples)

    @cached_property
    def threshold(self) -> float:
        microscope = self.microscope
        area_nm2 = np.prod(microscope.region.shape) * microscope.optics.pixel_nm**2
        radius_nm = microscope.window_px(0) * microscope.optics.pixel_nm / 2
        return self._threshold(area_nm2, len(depths_nm(microscope.k, radius_nm)), self.false_alarms)

    def find(
        self, image: Array, earlier: Sequence[Spot] = (), searches: int = SEARCHES
    ) -> list[Spot]:
        """The particles, strongest first and those outside the field last, fitted jointly.

        `earlier` ones are fitted again.
        """
        residual = image - painted(self.microscope, earlier)
        spots = self._refit(residual, list(earlier))
        for _ in range(searches):
            before = len(spots)
            peaks = self.filter.peaks(residual, 0.8 * self.threshold)
            # Weaker peaks may be the side lobes of stronger ones, so they wait for the next round.
            least_snr = 0.0
            for tried, peak in enumerate(peaks):
                if peak.snr < least_snr or (tried >= 15 and not least_snr):
                    break
                start = start_at(self.microscope, residual, peak)
                if self.microscope.patch(residual, start).snr(start) < 0.75 * self.threshold:
                    continue
                spot = refine(self.microscope, residual, start)
                if self.real(spot, spots):
                    paint(residual, self.microscope, spot.parameters, spot.misfit, -1)
                    spots.append(spot)
                    least_snr = least_snr or 0.5 * peak.snr
            if len(spots) == before:
                break
            if len(spots) > 1:
                spots = self._refit(residual, spots)
        return sorted(spots, key=lambda s: (not self.microscope.in_field(s.parameters), -s.snr))

    def best_fits(self, image: Array) -> list[Spot]:
        """Fits at the few highest peaks, however weak."""
        peaks = self.filter.peaks(image, 0)[:3]
        starts = [start_at(self.microscope, image, a) for a in peaks if a.snr > 0.6 * peaks[0].snr]
        return [refine(self.microscope, image, start) for start in starts]

    def find_near(self, image: Array, centre_nm: Array, sd_nm: float) -> Spot | None:
        """A particle where one is expected. Fewer places to look allow a fainter one.

        `centre_nm` is (x, y, z), or (x, y) for any depth.
        """
        peak = self.filter.peak_near(image, centre_nm, sd_nm, self.microscope.optics.pixel_nm)
        spot = refine(self.microscope, image, start_at(self.microscope, image, peak))
        any_depth = len(centre_nm) < 3
        planes = (
            len(self.filter.templates.depths_nm) if any_depth else 1 + sd_nm * self.microscope.k / 2
        )
        threshold = self._threshold(2 * np.pi * sd_nm**2, planes, 0.1)
        distance2 = np.sum((spot.parameters[: len(centre_nm)] - centre_nm) ** 2) / sd_nm**2
        believed = spot.snr**2 - distance2 > threshold**2
        return spot if believed and self.microscope.in_field(spot.parameters) else None

    def _refit(self, residual: Array, spots: list[Spot]) -> list[Spot]:
        """Fit each in turn with the others subtracted, until none moves: the joint optimum."""
        reach_nm = self.microscope.window_px(0) * self.microscope.optics.pixel_nm
        moved = [(spot.parameters, np.inf) for spot in spots]  # where, and by how many sd
        for _ in range(6):
            old, spots, disturbances, moved = sorted(spots, key=lambda s: -s.snr), [], moved, []
            for spot in old:
                # A change reaches a neighbour as the overlap of their rings, about 1 / sqrt(k d).
                felt = [
                    size / np.sqrt(1 + self.microscope.k * distance)
                    for place, size in disturbances
                    if (distance := np.hypot(*(place - spot.parameters)[:2])) < reach_nm
                    and (distance or np.isinf(size))
                ]
                if max(felt, default=0) < 0.5:
                    spots.append(spot)
                    continue
                paint(residual, self.microscope, spot.parameters, spot.misfit)
                new = refine(self.microscope, residual, spot.parameters)
                if self.real(new, spots):
                    paint(residual, self.microscope, new.parameters, new.misfit, -1)
                    spots.append(new)
                    moved.append((new.parameters, new.sigmas_from(spot)))
                else:
                    moved.append((spot.parameters, spot.snr))
        return spots

    def real(self, spot: Spot, others: Sequence[Spot]) -> bool:
        """Above the noise, near the field, and more than what a neighbour's model left behind."""
        pixel_nm = self.microscope.optics.pixel_nm
        if not self.microscope.in_field(spot.parameters, 3 * MARGIN_PX):
            return False
        leftovers = 0.0
        for other in others:
            distance_nm = np.linalg.norm(spot.parameters[:2] - other.parameters[:2])
            # One particle, misshapen or blurred, can look like two; but not like two that are
            # about as strong and far apart in depth.
            depth_nm = abs(spot.parameters[p.Z] - other.parameters[p.Z])
            weak, apart = spot.snr < 0.5 * other.snr, distance_nm * self.microscope.k
            reach = (6 if weak else 4.5) if self.microscope.blurred else 2
            if apart < reach and (weak or depth_nm < 300 + 0.05 * other.parameters[p.Z]):
                return False
            if distance_nm < pixel_nm * self.microscope.window_px(other.parameters[p.Z]):
                share = max(0.5 * other.misfit.share(other.snr), 0.03)
                leftovers = max(leftovers, share * other.snr)
        return spot.snr > np.hypot(self.threshold, leftovers)
