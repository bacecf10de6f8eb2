"""Particles that stay put, fitted to the whole movie at once.

The movie is averaged into a few bins of time. A particle has an amplitude in each, and one
position and phase, or a slow drift of them where the bins demand it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from iscat_bayes.arrays import Array, Window
from iscat_bayes.correction.frames import Frames
from iscat_bayes.inference.misfit import measure_misfit
from iscat_bayes.inference.modes import find_mode, inverse, square_root
from iscat_bayes.inference.pooling import Expansion, expand
from iscat_bayes.inference.priors import FLAT
from iscat_bayes.measurement.finder import Spot, paint
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.paths import Path
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.optics import parameters as p
from iscat_bayes.progress import progress

BINS = 24
DRIFT_ORDER = 3
DRIFT_CHI2 = 20  # what one more power of time must gain; noise does so once in 2,000 times


@dataclass(frozen=True)
class Bins:
    images: Array
    centres: Array
    sizes: Array

    def mean(self, weights: Array) -> Array:
        total, count = np.zeros((2, *self.images.shape[1:]), np.float32)
        for image, weight in zip(self.images, weights * self.sizes, strict=True):
            total += np.float32(weight) * np.nan_to_num(image)
            count += np.float32(weight) * np.isfinite(image)
        return total / np.where(count > 0, count, np.nan)


def bin_movie(frames: Frames, span: Sequence[int]) -> Bins:
    most = min(BINS, len(span), max(4, 12_000_000 // int(np.prod(frames.movie.shape))))
    parts = np.array_split(np.array(span), most)
    images = np.array([frames.mean(part.tolist()) for part in progress(parts, "bin of time")])
    kept = np.isfinite(images).any(axis=(1, 2))
    centres, sizes = np.array([(part.mean(), len(part)) for part in parts]).T
    return Bins(images[kept], centres[kept], sizes[kept])


@dataclass(frozen=True)
class Stuck:
    """One particle: its parameters in each bin, and its fit to their weighted mean."""

    parameters: Array
    spot: Spot
    roots: Array | None = None

    def path(self, bins: Bins, span: range, own: p.Indices) -> Path:
        response = self.spot.expansion.response(own)
        misfits = (self.spot.misfit,)
        return Path(
            span, bins.centres, self.parameters, misfits, self.spot.snr, 0, self.roots, response
        )


def subtracted(bins: Bins, microscope: Microscope, particles: list[Stuck]) -> Bins:
    left = replace(bins, images=bins.images.copy())
    for particle in particles:
        _paint(left, microscope, particle, -1)
    return left


def improve(left: Bins, microscope: Microscope, particle: Stuck, settings: Settings) -> Stuck:
    """One Gauss-Newton step for one particle. `left`, the bins' residual, is kept up to date."""
    own = tuple(i for i in p.GEOMETRY if i not in settings.fixed)
    # Where the angles or the scale have moved, the geometry follows.
    change = microscope.seen_through(particle.spot.parameters) - particle.spot.parameters
    change[p.PHI] = p.wrapped(change[p.PHI], 360)
    follows = particle.spot.expansion.response((*own, p.AMPLITUDE)) @ change
    vectors = particle.parameters + follows * (abs(change[p.PHI]) < 20)
    vectors = settings.with_fixed(microscope.seen_through(vectors), p.GEOMETRY)
    window = microscope.window(particle.spot.parameters)
    linear = {p.AMPLITUDE: FLAT, **microscope.nuisance}
    varies = settings.dataset.analysis == "ejection"

    # The noise of the mean image holds the error that frames share, at its true weight.
    residual = left.mean(_weights(vectors[:, p.AMPLITUDE], left.sizes, varies))
    local = _near(microscope, window).with_noise(residual[None], [[particle.spot.parameters]])
    _paint(left, microscope, particle, 1)
    patches = [local.patch(im, v, window) for im, v in zip(left.images, vectors, strict=True)]
    vectors = np.array(
        [find_mode(a, v, linear).parameters for a, v in zip(patches, vectors, strict=True)]
    )

    weights = _weights(vectors[:, p.AMPLITUDE], left.sizes, varies)
    share = weights * left.sizes / (weights @ left.sizes)
    if share @ vectors[:, p.AMPLITUDE] < 0 and p.PHASE in own:
        vectors[:, p.AMPLITUDE] *= -1
        vectors[:, p.PHASE] += np.pi
    reference = share @ vectors
    # A bin's own noisy amplitude would overstate what it knows of the position.
    steady = p.updated(
        vectors, [p.AMPLITUDE], (weights * reference[p.AMPLITUDE] / (share @ weights))[:, None]
    )
    fits = [expand(a, v, (*own, *linear)) for a, v in zip(patches, steady, strict=True)]
    vectors[:, own], drift_roots = _drift(fits, own, tuple(linear), left.centres, share * weights)
    vectors[:, p.Z] = np.maximum(vectors[:, p.Z], 10)
    particle = replace(particle, parameters=vectors)
    _paint(left, microscope, particle, -1)

    reference = share @ vectors
    mean = left.mean(weights)
    paint(mean, microscope, reference, particle.spot.misfit)
    patch = local.patch(mean, reference, window)
    reference = find_mode(patch, reference, linear).parameters
    misfit = measure_misfit(patch, reference, patch.jacobian(reference, (*own, *linear)))
    expansion = expand(patch.tempered(misfit.inflation), reference, (*own, *linear, *p.MICROSCOPE))
    root = square_root(expansion.covariance((*own, *linear)))
    roots = np.concatenate([np.tile(root, (len(vectors), 1, 1)), drift_roots], axis=2)
    _paint(left, microscope, particle, 1)
    particle = Stuck(vectors, Spot(expansion, patch.snr(reference), misfit), roots)
    _paint(left, microscope, particle, -1)
    return particle


def _paint(bins: Bins, microscope: Microscope, particle: Stuck, sign: int) -> None:
    for image, vector in zip(bins.images, particle.parameters, strict=True):
        paint(image, microscope, vector, particle.spot.misfit, sign)


def _near(microscope: Microscope, window: Window) -> Microscope:
    return replace(microscope, region=window, whole_region=True)


def _weights(amplitudes: Array, sizes: Array, varies: bool) -> Array:
    """Each bin's signal, from 0 to 1: the best monotonic curve through the amplitudes."""
    if not varies:
        return np.ones(len(sizes))
    from scipy.optimize import isotonic_regression  # slow to import

    curves = [
        isotonic_regression(amplitudes, weights=sizes, increasing=up).x for up in (False, True)
    ]
    curve = min(curves, key=lambda c: sizes @ (c - amplitudes) ** 2)
    return np.maximum(curve / curve[np.abs(curve).argmax()], 0)


def _drift(
    fits: list[Expansion], own: p.Indices, linear: p.Indices, centres: Array, weights: Array
) -> tuple[Array, Array]:
    """The geometry in each bin, as the simplest polynomial in time that fits, and its error."""
    roots = np.zeros((len(fits), len(p.NAMES), 0))
    if not own:
        return np.zeros((len(fits), 0)), roots
    responses = [fit.response(linear)[:, own] for fit in fits]
    information = block_diag(
        *[r.T @ f.information @ r for r, f in zip(responses, fits, strict=True)]
    )
    current = np.array([fit.parameters[list(own)] for fit in fits])
    origin = np.average(current, axis=0, weights=weights)
    slope = np.concatenate([r.T @ f.slope for r, f in zip(responses, fits, strict=True)])
    slope += information @ (current - origin).ravel()

    # Once the signal has gone, the position stays where it was last seen.
    seen = centres[weights > 0.02 * weights.max()]
    time = (np.clip(centres, seen[0], seen[-1]) - seen.mean()) / max(np.ptp(seen), 1)
    options = []
    for order in range(min(DRIFT_ORDER, len(seen) // 3) + 1):
        powers = time[:, None] ** np.arange(order + 1)
        powers[:, 1:] -= np.average(powers[:, 1:], axis=0, weights=weights)
        design = np.kron(powers, np.eye(len(own)))
        covariance = inverse(design.T @ information @ design)
        step = design @ covariance @ design.T @ slope
        options.append((step @ slope - DRIFT_CHI2 * order, step, design, covariance))
    _, step, design, covariance = max(options, key=lambda option: option[0])

    n = len(own)
    if len(covariance) > n:
        roots = np.zeros((len(fits), len(p.NAMES), len(covariance) - n))
        roots[:, own] = (design[:, n:] @ square_root(covariance[n:, n:])).reshape(len(fits), n, -1)
    change = origin + step.reshape(len(fits), n) - current
    # The pattern is linear in a step only up to about a radian, which is one `snr` of change.
    signal = sum(
        f.parameters[p.AMPLITUDE] ** 2 * f.information[p.AMPLITUDE, p.AMPLITUDE] for f in fits
    )
    size = change.ravel() @ information @ change.ravel()
    return current + change * min(1, 0.7 * np.sqrt(signal / (size + 1e-30))), roots
