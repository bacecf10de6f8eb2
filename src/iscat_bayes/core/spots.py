"""One particle's best fit in one image, and putting it into or taking it out of an image.

A spot is the maximum of the likelihood near some start, with the Gaussian approximation around it.
Through an objective a particle looks much like its mirror image on the other side of the focus, so
other depths are climbed too, and kept as rivals where they fit nearly as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.algebra import inverse
from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.inference.depths import peaks_in_depth
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.misfit import Misfit, appearance, measure_misfit
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.inference.pooling import Expansion, expand
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

REACH_PX = 400  # a particle is subtracted from a square of this side; beyond, its rings are noise
RIVAL_CHI2, RIVAL_RAD = 25, 1  # another depth counts if it is so nearly as good, and so far off
SURE_CHI2 = 2 * RIVAL_CHI2  # the lead with which a side of the focus needs no more testing
LEAST_START = 0.8  # of the best fit's power: a climb from a peak does not make up for less
# Of the amplitude that a pattern needs at the least. In focus a far larger one fits too, if its
# phase hides it.
AMPLITUDE_WIDTH = 3
STEP_RAD = 10  # in units of 1/k: how far a particle is followed from one frame to the next
ALIKE_SHARE = 0.15  # by which real optics vary a pattern over the field


@dataclass(frozen=True)
class Spot:
    expansion: Expansion
    snr: float
    misfit: Misfit
    chi2: float  # minus twice the log-likelihood, to compare fits to the same pixels
    held: p.Indices = ()  # of the geometry, what it shares with others and did not fit
    rivals: tuple["Spot", ...] = ()  # fits at other depths that are nearly as good
    # In chi-squared, over the frames since it was last near the focus: its side's over the other.
    lead: float = 0.0

    @property
    def parameters(self) -> Array:
        return self.expansion.parameters

    @property
    def options(self) -> tuple["Spot", ...]:
        return self, *self.rivals

    @cached_property
    def covariance(self) -> Array:
        """Of x, y, z, phase and amplitude."""
        return inverse(self.expansion.information[p.block(p.PARTICLE)])

    def sigmas_from(self, other: "Spot") -> float:
        change = self.parameters - other.parameters
        return float(np.sqrt(max(self.expansion.chi2(change, p.PARTICLE), 0)))


def strongest_first(spots: Sequence[Spot]) -> list[Spot]:
    return sorted(spots, key=lambda spot: -spot.snr)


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


def refine(
    microscope: Microscope,
    image: Array,
    start: Array,
    held: p.Indices = (),
    before: Spot | None = None,
) -> Spot:
    """The best fit near `start`, or at another depth if that is better.

    The same particle's fit in the frame `before` spares work: it lends its misfit, and if it is
    surely on one side of the focus, that side.
    """
    optics, start = microscope.optics, microscope.seen_through(start)
    patch = microscope.patch(image, start)
    priors = {i: prior for i, prior in search_priors(microscope, start).items() if i not in held}
    if held or not optics.mirrors(start):
        return _spot(microscope, patch, _climbed(patch, start, priors), held, before)

    priors[p.AMPLITUDE] = Prior("normal", 0, AMPLITUDE_WIDTH * _least_amplitude(patch, start))
    spot = _spot(microscope, patch, _climbed(patch, start, priors), held, before)
    if before and (lead := _inherited_lead(optics, spot, before)) >= SURE_CHI2:
        return replace(spot, lead=lead)
    spot = _with_rivals(microscope, patch, spot, priors, before)
    if optics.in_focus(spot.parameters):
        return spot
    lead = min([(a.chi2 - spot.chi2) / spot.misfit.inflation for a in spot.rivals] or [RIVAL_CHI2])
    return replace(spot, lead=lead + (_inherited_lead(optics, spot, before) if before else 0))


def _inherited_lead(optics: Optics, spot: Spot, before: Spot) -> float:
    """The lead of a spot's side until the frame before; negative if that was on the other."""
    if not before.lead or optics.in_focus(spot.parameters):
        return 0.0
    sharpest_nm = optics.sharpest_nm(spot.parameters)
    sides = [each.parameters[p.Z] > sharpest_nm for each in (spot, before)]
    return before.lead if sides[0] == sides[1] else -before.lead


def _with_rivals(
    microscope: Microscope, patch: Patch, first: Spot, priors: Priors, before: Spot | None
) -> Spot:
    """The best of the fits at all likely depths, holding the others."""
    optics, limit = microscope.optics, RIVAL_CHI2 * first.misfit.inflation

    def apart(a: Array, b: Array) -> bool:
        return bool(optics.wavenumber * abs(a[p.Z] - b[p.Z]) > RIVAL_RAD)

    fits = [first]
    for top in peaks_in_depth(patch, first.parameters, priors, limit / 2):
        if top[p.Z] < microscope.lowest_z_nm or not apart(top, first.parameters):
            continue
        patch.jacobian(top, microscope.own)  # all at once, as the climb will need them
        if patch.snr(top) ** 2 < LEAST_START * first.snr**2 - limit:
            continue
        best = _climbed(patch, top, priors)
        if (worse := -2 * patch.log_likelihood(best) - first.chi2) < limit:
            fits.append(_spot(microscope, patch, best, (), first if worse > 0 else before))
    kept: list[Spot] = []
    for fit in sorted(fits, key=lambda fit: fit.chi2):
        if all(fit.chi2 < a.chi2 + limit and apart(fit.parameters, a.parameters) for a in kept):
            kept.append(fit)
    return replace(kept[0], rivals=tuple(kept[1:]))


def conforms(excess_chi2: Array | float, snr2: Array | float, n: int = 1) -> Array:
    """Whether `n` particles lose no more, by sharing a z and a phase, than noise explains (at 5 sd)
    or the optics' variation over the field."""
    return np.asarray(excess_chi2 < 2 * n + 5 * np.sqrt(4 * n) + ALIKE_SHARE**2 * snr2)


def _climbed(patch: Patch, start: Array, priors: Priors) -> Array:
    best = find_mode(patch, start, priors).parameters
    if best[p.AMPLITUDE] < 0:
        opposite = np.array([best[p.PHASE] + np.pi, -best[p.AMPLITUDE]])
        best = find_mode(
            patch, p.updated(best, [p.PHASE, p.AMPLITUDE], opposite), priors
        ).parameters
    return best


def _least_amplitude(patch: Patch, vector: Array) -> float:
    """That would give as strong a pattern, at the most favourable phase."""
    patch.jacobian(vector, (*p.PARTICLE, p.OFFSET))  # all at once, as the climb will need them
    along, across = np.sqrt(patch.products(vector, (p.AMPLITUDE, p.PHASE)).diagonal())
    size = abs(vector[p.AMPLITUDE]) + 1e-12
    return float(size * max(along / (np.hypot(along, across / size) + 1e-30), 0.05))


def _spot(
    microscope: Microscope, patch: Patch, best: Array, held: p.Indices, before: Spot | None
) -> Spot:
    own = microscope.own
    # Frames that follow on serve to refine the angles, unless those came with an objective.
    rings = () if p.THETA in microscope.lens.indices else p.RINGS
    expansion = expand(patch, best, (*own, *(rings if before else microscope.uncertain)))
    free = tuple(i for i in own if i not in held)
    misfit = before.misfit if before else measure_misfit(patch, best, free)
    return Spot(expansion, patch.snr(best), misfit, -2 * float(patch.log_likelihood(best)), held)


def paint(
    image: Array, microscope: Microscope, parameters: Array, misfit: Misfit | None, sign: int = 1
) -> None:
    """Add a particle to a full frame, or with `sign=-1` take it out."""
    column, row = parameters[:2] / microscope.optics.pixel_nm
    window = Window.whole(image.shape).around(row, column, REACH_PX)
    part, pattern = window.cut(image), appearance(microscope.optics, parameters, misfit, window)
    (np.add if sign > 0 else np.subtract)(part, pattern, out=part)


def painted(microscope: Microscope, spots: Sequence[Spot]) -> Array:
    image = np.zeros(microscope.noise.sd.shape, np.float32)
    for spot in spots:
        paint(image, microscope, spot.parameters, spot.misfit)
    return image
