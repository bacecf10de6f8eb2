"""Every particle in one image: search, fit, subtract, and search again.

The matched filter proposes places. Each is fitted, and kept if its signal-to-noise ratio passes a
threshold that noise alone exceeds `false_alarms` times per image. Taking it out reveals weaker ones
(as in radio astronomy's CLEAN). Rings overlap, so each is then fitted again with the others taken
out, until none moves: that is the joint optimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.spots import Spot, paint, painted, refine, strongest_first
from iscat_bayes.detection.matched_filter import MatchedFilter, threshold_snr
from iscat_bayes.detection.nearby import NearbyFilter
from iscat_bayes.detection.patterns import matched_filter, start_at
from iscat_bayes.detection.templates import MARGIN_PX
from iscat_bayes.inference.modes import with_best_wave
from iscat_bayes.optics import parameters as p

SIDE_LOBE = 0.5  # a ring pattern matches itself less than this when shifted: J_0 reaches 0.4
SEARCHES = 10  # each goes down by that factor, so these span a thousandfold
# A fit gains on its peak, which lies on a grid, so these shares of the threshold are followed up.
PEAK_SHARE, START_SHARE = 0.8, 0.75
MOST_FAILURES = 15  # peaks to try before an image is taken to hold nothing more
TRIALS_PER_RAD2 = 6.0  # independent places for noise, per depth and 1/k^2; from blank fields
REFITS, SETTLED_SD = 6, 0.5  # rounds, and the move of a neighbour that is worth another
# Within these lateral distances, in units of 1/k, a second spot is taken for a part of the first.
SHARP_RAD, BLURRED_RAD, BLURRED_WEAK_RAD = 2, 4.5, 6
DISTINCT_PLANES = 1.5  # of the ladder of depths, over which the outer rings turn by half a period
LEFTOVER_RAD = 2 * np.pi  # within one ring, a spot may hold half of a neighbour's misfit
LEAST_LEFTOVER = 0.03  # of a particle's snr: what its model may miss without the misfit showing


@dataclass(frozen=True)
class Finder:
    microscope: Microscope
    false_alarms: float  # expected per image of noise alone

    @cached_property
    def filter(self) -> MatchedFilter:
        return matched_filter(self.microscope)

    @cached_property
    def nearby(self) -> NearbyFilter:
        return NearbyFilter(self.microscope, self.filter.templates)

    @cached_property
    def depths_nm(self) -> Array:
        microscope = self.microscope
        return microscope.optics.depths_nm(microscope.parameters, microscope.search_nm / 2)

    @cached_property
    def threshold(self) -> float:
        microscope = self.microscope
        area_nm2 = np.prod(microscope.region.shape) * microscope.optics.pixel_nm**2
        return self._threshold(area_nm2, len(self.depths_nm), self.false_alarms)

    def find(
        self, image: Array, earlier: Sequence[Spot] = (), searches: int = SEARCHES
    ) -> list[Spot]:
        """The particles, strongest first and those outside the field last, fitted jointly.

        `earlier` ones are fitted again.
        """
        if len(earlier) == 1 and not searches:  # nothing then needs subtracting
            spot = refine(self.microscope, image, earlier[0].parameters)
            return [spot] if self.real(spot, []) else []
        residual = image - painted(self.microscope, earlier)
        return self._completed(residual, self._refit(residual, list(earlier)), searches)

    def follow(self, image: Array, before: Sequence[Spot], searches: int) -> list[Spot]:
        """The same, given the particles of the previous frame, which are looked for near where they
        were. The whole image is searched only if a lone one is lost, or others are expected."""
        microscope = self.microscope
        if len(before) == 1 and searches == 1:
            (old,), start = before, self._placed(image, before[0])
            new = None if start is None else refine(microscope, image, start, before=old)
            if new and self.real(new, []) and _continues(new, old) and _quiet(new, old):
                return [new]
            return self.find(image, searches=searches)
        # Each is placed roughly at first, so that its fit is not to its neighbours' rings.
        residual, placed = image.copy(), []
        for old in before:
            if (start := self._placed(residual, old)) is not None:
                paint(residual, microscope, start, old.misfit, -1)
                placed.append((old, start))
        spots: list[Spot] = []
        for old, start in placed:
            paint(residual, microscope, start, old.misfit)
            new = refine(microscope, residual, start, before=old)
            if self.real(new, spots) and _continues(new, old):
                paint(residual, microscope, new.parameters, new.misfit, -1)
                spots.append(new)
        spots = self._refit(residual, spots, followed=True) if len(spots) > 1 else spots
        return self._completed(residual, spots, searches)

    def best_fits(self, image: Array) -> list[Spot]:
        """Fits at the few highest peaks, however weak."""
        peaks = self.filter.peaks(image, 0)[:3]
        starts = [start_at(self.microscope, image, a) for a in peaks if a.snr > 0.6 * peaks[0].snr]
        return [refine(self.microscope, image, start) for start in starts]

    def find_near(
        self, image: Array, centre_nm: Array, sd_nm: float, false_alarms: float
    ) -> Spot | None:
        """A particle where one is expected. Fewer places to look allow a fainter one.

        `centre_nm` is (x, y, z), or (x, y) for any depth.
        """
        microscope = self.microscope
        peak = self.filter.peak_near(image, centre_nm, sd_nm, microscope.optics.pixel_nm)
        spot = refine(microscope, image, start_at(microscope, image, peak))
        any_depth = len(centre_nm) < 3
        planes = len(self.filter.templates.depths_nm) if any_depth else 1 + sd_nm * microscope.k / 2
        threshold = self._threshold(2 * np.pi * sd_nm**2, planes, false_alarms)

        def score(fit: Spot) -> float:
            """Twice the log of its odds against noise, given where it is expected."""
            distance2 = np.sum((fit.parameters[: len(centre_nm)] - centre_nm) ** 2) / sd_nm**2
            return spot.snr**2 - (fit.chi2 - spot.chi2) - distance2

        best = max(spot.options, key=score)
        return best if score(best) > threshold**2 and microscope.in_field(best.parameters) else None

    def real(self, spot: Spot, others: Sequence[Spot]) -> bool:
        """Above the noise, near the field, and more than what a neighbour's model left behind."""
        if not self.microscope.in_field(spot.parameters, 3 * MARGIN_PX):
            return False
        if any(self._part_of(spot, other) for other in others):
            return False
        leftovers = max((self._leftover_snr(spot, other) for other in others), default=0.0)
        return spot.snr > np.hypot(self.threshold, leftovers)

    def _placed(self, image: Array, old: Spot) -> Array | None:
        """A start near where a particle just was."""
        start = self.nearby.best_place(image, old.parameters)
        return None if start is None else with_best_wave(self.microscope.patch(image, start), start)

    def _threshold(self, area_nm2: float, planes: float, false_alarms: float) -> float:
        trials = TRIALS_PER_RAD2 * area_nm2 * self.microscope.k**2 * planes
        return threshold_snr(trials, false_alarms, self.microscope.noise.samples)

    def _completed(self, residual: Array, spots: list[Spot], searches: int) -> list[Spot]:
        """With any more that `residual` holds."""
        for _ in range(searches):
            new = self._search(residual, spots)
            if not new:
                break
            spots += new
            if len(spots) > 1:
                spots = self._refit(residual, spots)
        return sorted(spots, key=lambda s: (not self.microscope.in_field(s.parameters), -s.snr))

    def _search(self, residual: Array, known: list[Spot]) -> list[Spot]:
        """New particles, which are taken out of `residual`."""
        microscope, least_snr = self.microscope, 0.0
        new: list[Spot] = []
        for tried, peak in enumerate(self.filter.peaks(residual, PEAK_SHARE * self.threshold)):
            if peak.snr < least_snr or (tried >= MOST_FAILURES and not new):
                break
            start = start_at(microscope, residual, peak)
            if microscope.patch(residual, start).snr(start) < START_SHARE * self.threshold:
                continue
            spot = refine(microscope, residual, start)
            if self.real(spot, known + new):
                paint(residual, microscope, spot.parameters, spot.misfit, -1)
                new.append(spot)
                # Weaker peaks may be its side lobes, so they wait for the next search.
                least_snr = least_snr or SIDE_LOBE * peak.snr
        return new

    def _refit(self, residual: Array, spots: list[Spot], followed: bool = False) -> list[Spot]:
        """Fit each in turn with the others subtracted, until none moves: the joint optimum.

        Spots that were `followed` have their misfit from such a fit already.
        """
        moves = [(spot.parameters, np.inf) for spot in spots]  # where, and by how many sd
        for _ in range(REFITS):
            old, last_moves = strongest_first(spots), moves
            spots, moves = [], []
            for spot in old:
                if not any(self._disturbs(spot, *move) for move in last_moves):
                    spots.append(spot)
                    continue
                paint(residual, self.microscope, spot.parameters, spot.misfit)
                new = refine(
                    self.microscope, residual, spot.parameters, before=spot if followed else None
                )
                if self.real(new, spots):
                    paint(residual, self.microscope, new.parameters, new.misfit, -1)
                    spots.append(new)
                    moves.append((new.parameters, new.sigmas_from(spot)))
                else:
                    moves.append((spot.parameters, spot.snr))
        return spots

    def _disturbs(self, spot: Spot, place: Array, sigmas: float) -> bool:
        """A move reaches a neighbour as the overlap of their rings, about 1 / sqrt(k d)."""
        distance_nm = p.apart_nm(place, spot.parameters)
        if not distance_nm:  # its own move counts only before its first fit
            return bool(np.isinf(sigmas))
        felt = sigmas / np.sqrt(1 + self.microscope.k * distance_nm)
        return distance_nm < self.microscope.search_nm and felt >= SETTLED_SD

    def _part_of(self, spot: Spot, other: Spot) -> bool:
        """One particle, misshapen or blurred, can look like two; but not like two that are about
        as strong and far apart in depth."""
        weak = spot.snr < SIDE_LOBE * other.snr
        reach_rad: float = SHARP_RAD
        if self.microscope.blurred:
            reach_rad = BLURRED_WEAK_RAD if weak else BLURRED_RAD
        near = self.microscope.k * p.apart_nm(spot.parameters, other.parameters) < reach_rad
        depths_nm = [each.parameters[p.Z] for each in (spot, other)]
        planes = np.interp(depths_nm, self.depths_nm, range(len(self.depths_nm)))
        return near and (weak or np.ptp(planes) < DISTINCT_PLANES)

    def _leftover_snr(self, spot: Spot, other: Spot) -> float:
        """How strong a false particle the other's imperfect model could leave at the spot."""
        distance_nm = p.apart_nm(spot.parameters, other.parameters)
        if distance_nm >= self.microscope.window_nm(other.parameters[p.Z]):
            return 0.0
        # A spot sees one ring of what is left, and a short arc of that: each is a share 1 / (k d)
        # of the power, with the k of the rings that the window holds.
        depth_nm = max(abs(each.parameters[p.Z]) for each in (spot, other))
        radius_nm = self.microscope.window_nm(depth_nm) / 2
        k = self.microscope.k * radius_nm / np.hypot(radius_nm, depth_nm)
        seen = min(1, LEFTOVER_RAD / (k * distance_nm + 1e-9)) / 2
        return max(other.misfit.share(other.snr) * seen, LEAST_LEFTOVER) * other.snr


def _continues(new: Spot, old: Spot) -> bool:
    """Whether a fit is to the particle itself, and not to a side lobe."""
    return new.snr * new.parameters[p.NOISE] > SIDE_LOBE * old.snr * old.parameters[p.NOISE]


def _quiet(new: Spot, old: Spot) -> bool:
    """Whether nothing has come into a particle's window: its noise is within 4 sd of the last."""
    rise = new.parameters[p.NOISE] - old.parameters[p.NOISE]
    return rise < 4 * np.sqrt(2 / new.expansion.information[p.NOISE, p.NOISE])
