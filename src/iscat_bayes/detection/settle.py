"""Particles, optics and noise, each of which needs the others, estimated in turn.

Noise that is measured with the particles still in the image hides them. So the best fit is first
taken out on trial, the noise is measured in what is left, and the search is repeated against that,
until no more particles emerge. Each round also fits the angles and the scale to all spots.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import SCALE_LIMITS, Settings, ring_priors
from iscat_bayes.core.spots import Spot, paint, painted, refine, strongest_first
from iscat_bayes.core.structure import spiky
from iscat_bayes.correction.frames import usable
from iscat_bayes.detection.finder import SEARCHES, SIDE_LOBE, Finder
from iscat_bayes.detection.patterns import start_at
from iscat_bayes.inference.pooling import Expansion, pool
from iscat_bayes.optics import parameters as p

Spots = list[list[Spot]]  # of each image
Preferred = dict[int, tuple[float, float]]  # mean and sd, by parameter
ROUNDS = 5  # a cap: the count of particles stops rising after two or three
NOISE_FRAMES = 16  # they measure it to a per cent


def settle(
    microscope: Microscope,
    images: Array,
    settings: Settings,
    false_alarms: float,
    expected: Sequence[Spot] = (),
) -> tuple[Microscope, Spots]:
    """Start from a noise estimate that still holds the particles, and any that are `expected`."""
    # The best fit is taken out on trial; it stays only if it stands out from what is left.
    blunt, sharp = Finder(microscope.blunted(), false_alarms), Finder(microscope, false_alarms)

    def on_trial(image: Array) -> list[Spot]:
        fits = [refine(blunt.microscope, image, s.parameters) for s in sharp.best_fits(image)]
        best = strongest_first(fits + blunt.best_fits(image))[:1]
        return best + _peers(microscope, image, best[0]) if best else []

    spots = [list(expected) or on_trial(image) for image in images]
    microscope = _with_residual_noise(microscope, images, spots)
    return search_again(Finder(microscope, false_alarms), images, spots, settings)


def _peers(microscope: Microscope, image: Array, first: Spot) -> list[Spot]:
    """Others about as strong as the first, for as long as what is left is spikier than noise.

    A crowd of equals sets the noise by itself, so none of them would stand out alone.
    """
    residual, peers = image - painted(microscope, [first]), list[Spot]()
    region, noise = microscope.region, microscope.noise
    even = replace(noise, sd=np.full_like(noise.sd, noise.rms(region)), spectrum=np.ones((1, 1)))
    plain = Finder(replace(microscope, noise=even), 1)

    def signal(spot: Spot) -> float:
        return plain.microscope.patch(image, spot.parameters).snr(
            p.updated(spot.parameters, [p.NOISE], 1)
        )

    for _ in range(SEARCHES):
        if not spiky(region.cut(residual / noise.sd), microscope.k * microscope.optics.pixel_nm):
            break
        peaks, before = plain.filter.peaks(residual, 0), len(peers)
        for peak in (peak for peak in peaks if peak.snr > SIDE_LOBE * peaks[0].snr):
            spot = refine(plain.microscope, residual, start_at(plain.microscope, residual, peak))
            if signal(spot) < SIDE_LOBE * signal(first):
                break
            if plain.real(spot, [first, *peers]):
                paint(residual, microscope, spot.parameters, spot.misfit, -1)
                peers.append(spot)
        if len(peers) == before:
            break
    return peers


def search_again(
    finder: Finder, images: Array, spots: Spots, settings: Settings
) -> tuple[Microscope, Spots]:
    """Until no more particles emerge from the falling noise."""
    for turn in range(ROUNDS):
        before = sum(map(len, spots))
        microscope, spots = search_round(finder, images, spots, settings, SEARCHES)
        finder = Finder(microscope, finder.false_alarms)
        if not any(spots) or (turn and sum(map(len, spots)) <= before):
            break
    return microscope, spots


def pooled(
    microscope: Microscope, spots: Sequence[Spot], settings: Settings, redundancy: float = 1.0
) -> tuple[Microscope, Array]:
    """The microscope with its unknown angles and scale fitted to spots, and their covariance."""
    priors = settings.microscope_priors(microscope.parameters)
    priors = {i: prior for i, prior in priors.items() if i not in microscope.lens.indices}
    # A particle that the model does not describe would bend the optics to its own shape. The
    # paper's filter leaves every pattern misshapen.
    told = [a for a in spots if not (settings.method.keeps_rings and a.misfit.poor(a.snr))]
    step, covariance = pool(_expansions(told), microscope.own, priors, redundancy)
    parameters = settings.with_fixed(p.stepped(microscope.parameters, step), p.MICROSCOPE)
    parameters[p.SCALE] = np.clip(parameters[p.SCALE], *SCALE_LIMITS)
    return replace(microscope, parameters=parameters), covariance


def preferred(microscope: Microscope, spots: Sequence[Spot], redundancy: float = 1.0) -> Preferred:
    """The angles and the scale as the spots alone would have them, fixed or not."""
    if not spots or p.THETA in microscope.lens.indices:
        return {}
    start = spots[0].parameters
    # An objective's aperture takes up a wrong scale.
    priors = {
        i: a for i, a in ring_priors(start).items() if i != p.SCALE or not microscope.lens.indices
    }
    step, covariance = pool(_expansions(spots), microscope.own, priors, redundancy)
    best = p.stepped(start, step)
    return {i: (float(best[i]), float(covariance[i, i] ** 0.5)) for i in priors}


def _expansions(spots: Sequence[Spot]) -> list[Expansion]:
    return [spot.expansion.holding(spot.held) for spot in spots]


def search_round(
    finder: Finder, images: Array, spots: Spots, settings: Settings, searches: int
) -> tuple[Microscope, Spots]:
    """Refit the particles and look for more; then measure the noise and the optics again."""
    microscope = finder.microscope
    spots = [
        finder.find(image, old, searches) if usable(microscope.region.cut(image)) else []
        for image, old in zip(images, spots, strict=True)
    ]
    microscope = _with_residual_noise(microscope, images, spots)
    return pooled(microscope, [spot for found in spots for spot in found], settings)[0], spots


def _with_residual_noise(microscope: Microscope, images: Array, spots: Spots) -> Microscope:
    used = spread_over(range(len(images)), NOISE_FRAMES)
    residuals = np.array([images[i] - painted(microscope, spots[i]) for i in used])
    return microscope.with_noise(residuals, [[s.parameters for s in spots[i]] for i in used])
