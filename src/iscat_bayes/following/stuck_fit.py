"""One particle that stays put, fitted to all bins of time at once.

It has an amplitude in each bin, and one position and phase, or a slow drift of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.common.algebra import square_root
from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import Spot, paint
from iscat_bayes.following.bins import Bins
from iscat_bayes.following.drift import MAX_ORDER, ORDER_CHI2, fit_drift
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.misfit import measure_misfit
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.inference.pooling import expand
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import CLEARANCE_NM

HALVINGS = 4  # of a step; one that is still too long is dropped


@dataclass(frozen=True)
class Stuck:
    parameters: Array  # in each bin
    spot: Spot  # the fit to the bins' weighted mean
    roots: Array  # the square root of the parameters' covariance, in each bin

    def paint(self, bins: Bins, microscope: Microscope, sign: int) -> None:
        for image, vector in zip(bins.images, self.parameters, strict=True):
            paint(image, microscope, vector, self.spot.misfit, sign)

    def free(self, indices: p.Indices, settings: Settings) -> p.Indices:
        return tuple(i for i in settings.unfixed(indices) if i not in self.spot.held)

    def chi2_from(self, other: "Stuck") -> float:
        """The mean squared change of the geometry, in units of its error."""
        changes = [
            *(self.parameters - other.parameters),
            self.spot.parameters - other.spot.parameters,
        ]
        return float(np.mean([self.spot.expansion.chi2(change, p.GEOMETRY) for change in changes]))


def started(bins: Bins, microscope: Microscope, spots: list[Spot]) -> list[Stuck]:
    """With an amplitude for each bin, lest a change in it be taken for noise and hide them."""
    no_roots = np.zeros((len(bins), len(p.NAMES), 0))
    particles = [Stuck(np.tile(spot.parameters, (len(bins), 1)), spot, no_roots) for spot in spots]
    left = subtracted(bins, microscope, particles)
    for i, particle in enumerate(particles):
        particle.paint(left, microscope, 1)
        _, vectors = _by_bin(left, microscope, particle.parameters)
        particles[i] = replace(particle, parameters=vectors)
        particles[i].paint(left, microscope, -1)
    return particles


def subtracted(bins: Bins, microscope: Microscope, particles: list[Stuck]) -> Bins:
    left = replace(bins, images=bins.images.copy())
    for particle in particles:
        particle.paint(left, microscope, -1)
    return left


def improve(left: Bins, microscope: Microscope, particle: Stuck, settings: Settings) -> Stuck:
    """One Gauss-Newton step for one particle. `left`, the bins' residual, is kept up to date."""
    own, linear, held = particle.free(p.GEOMETRY, settings), microscope.linear, particle.spot.held
    vectors = settings.with_fixed(_followed(particle, microscope, own), p.GEOMETRY)

    # The noise of the mean image holds the error that frames share, at its true weight.
    local = replace(
        microscope, region=microscope.window(particle.spot.parameters), whole_region=True
    )
    residual = left.mean(_signal(vectors, left, settings))
    local = local.with_noise(residual[None], [[particle.spot.parameters]])

    particle.paint(left, microscope, 1)  # until the end, `left` holds this particle alone
    patches, vectors = _by_bin(left, local, vectors)
    signal = _signal(vectors, left, settings)
    shares = signal * left.sizes / (signal @ left.sizes)
    if shares @ vectors[:, p.AMPLITUDE] < 0 and p.PHASE not in settings.fixed:
        vectors[:, p.AMPLITUDE] *= -1
        vectors[:, p.PHASE] += np.pi

    # A bin's own noisy amplitude would overstate what it knows of the position.
    smooth = signal * (shares @ vectors[:, p.AMPLITUDE]) / (shares @ signal)
    pairs = zip(patches, p.updated(vectors, [p.AMPLITUDE], smooth[:, None]), strict=True)
    drifting = (*own, p.Z) if p.Z in held else own  # the focus may drift from the common one
    fits = [expand(patch, vector, (*drifting, *linear)) for patch, vector in pairs]
    geometry, drift = fit_drift(fits, drifting, held, tuple(linear), left.centres, shares * signal)
    target = p.updated(vectors, drifting, geometry)
    target[:, p.Z] = np.maximum(target[:, p.Z], microscope.optics.z_limits_nm[0] + CLEARANCE_NM)
    vectors = _downhill(patches, vectors, target)

    moved = replace(particle, parameters=vectors)
    moved.paint(left, microscope, -1)
    # The bins' weighted mean, as it would be with the particle at its mean position.
    mean, centre = left.mean(signal), shares @ vectors
    paint(mean, microscope, centre, particle.spot.misfit)
    spot = replace(_spot(local.patch(mean, centre), centre, own, microscope), held=held)
    root = square_root(spot.expansion.covariance((*own, *linear)))
    particle = Stuck(vectors, spot, np.concatenate([np.tile(root, (len(left), 1, 1)), drift], 2))
    if spot.misfit.significant or moved.spot.misfit.significant:  # it then looks different
        moved.paint(left, microscope, 1)
        particle.paint(left, microscope, -1)
    return particle


def _downhill(patches: list[Patch], vectors: Array, target: Array) -> Array:
    """As far towards the target as fits better: where the model misses much, steps overshoot."""

    def chi2(trial: Array) -> float:
        return -2 * float(np.sum(list(map(Patch.log_likelihood, patches, trial))))

    # The simplest drift may fit a little worse than the last one did.
    allowed = chi2(vectors) + MAX_ORDER * ORDER_CHI2
    trials = (vectors + (target - vectors) / 2**n for n in range(HALVINGS))
    return next((trial for trial in trials if chi2(trial) < allowed), vectors)


def _by_bin(bins: Bins, microscope: Microscope, vectors: Array) -> tuple[list[Patch], Array]:
    """Each bin's patch, and its best fit at the given geometry."""
    patches = [microscope.patch(*pair) for pair in zip(bins.images, vectors, strict=True)]
    modes = [find_mode(*pair, microscope.linear) for pair in zip(patches, vectors, strict=True)]
    return patches, np.array([mode.parameters for mode in modes])


def _followed(particle: Stuck, microscope: Microscope, own: p.Indices) -> Array:
    """Where the angles or the scale have moved, the geometry follows."""
    spot = particle.spot
    change = p.step_between(spot.parameters, microscope.seen_through(spot.parameters))
    follows = spot.expansion.response((*own, p.AMPLITUDE)) @ change
    return microscope.seen_through(particle.parameters + follows)


def _signal(vectors: Array, bins: Bins, settings: Settings) -> Array:
    """In each bin, from 0 to 1: for an ejection, the amplitudes' best monotonic curve."""
    if not settings.experiment.fades:
        return np.ones(len(bins))
    from scipy.optimize import isotonic_regression  # slow to import

    amplitudes = vectors[:, p.AMPLITUDE]
    curves = [
        isotonic_regression(amplitudes, weights=bins.sizes, increasing=up).x for up in (False, True)
    ]
    curve = min(curves, key=lambda c: bins.sizes @ (c - amplitudes) ** 2)
    return np.maximum(curve / curve[np.abs(curve).argmax()], 0)


def _spot(patch: Patch, start: Array, own: p.Indices, microscope: Microscope) -> Spot:
    """The fit at a given geometry, with its information lowered by its misfit."""
    free = (*own, *microscope.linear)
    best = find_mode(patch, start, microscope.linear).parameters
    misfit = measure_misfit(patch, best, free)
    expansion = expand(
        patch.tempered(misfit.inflation), best, (*free, *microscope.uncertain, *p.BEAM)
    )
    return Spot(expansion, patch.snr(best), misfit, -2 * float(patch.log_likelihood(best)))
