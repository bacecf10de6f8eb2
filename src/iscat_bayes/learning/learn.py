"""The objective and the particles that are seen through it, each refined by the other.

Each sighting is reduced to its radial field (`rings`), and pupils are fitted to all of them from
many starts (`optimum`). If the sightings differ in depth they fix the pupil well. If all show one
pattern, as particles on the glass do, that fixes only a combination of pupil, focus, phase and
amplitude, and the whole range of combinations is carried on as error that the particles share.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Lens, Microscope, Mirror
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import Spot, conforms, paint, painted, refine
from iscat_bayes.detection.finder import Finder
from iscat_bayes.detection.settle import Spots, search_again
from iscat_bayes.inference.modes import find_mode, with_best_wave
from iscat_bayes.learning import errors, optimum
from iscat_bayes.learning.climb import Guesses, PupilFit
from iscat_bayes.learning.optimum import Expected, Optima
from iscat_bayes.learning.priors import TILT, lens_prior
from iscat_bayes.learning.rings import Rings, reduce, ring_radii_nm
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

type Depths = dict[tuple[int, int], float]  # by image and spot

SHAPE = (p.Z, p.PHASE)  # what particles of one pattern have in common
MOST_SIGHTINGS = 64  # the objective's error is then an eighth of what one gives
PASSES = 2  # the first finds the pupil, and with it fainter particles and a truer noise and tilt
MOST_CONFORM = 2 / 3  # the share of sightings that make one pattern the rule
LEAST_CHANCE = 0.01  # below which the side of the focus counts as measured
# A stage's direction is given rightly as a rule, but the patterns may overrule it. `side` only
# breaks a tie.
STAGE_CHI2, STATED_SIDE_CHI2 = 12, 1


@dataclass(frozen=True)
class Sightings:
    """The particles of some images, and the frames that those are."""

    images: Array
    frames: Array
    spots: Spots
    # A background made from these frames takes in a share of their patterns: see `reduce`.
    retained: Array = field(default_factory=lambda: np.ones(1))

    def strongest(self, microscope: Microscope, one_each: bool) -> list[tuple[int, int]]:
        """As (image, spot), strongest first."""
        places = []
        for i, found in enumerate(self.spots):
            inside = [(i, j) for j, s in enumerate(found) if microscope.in_field(s.parameters, 0)]
            places += inside[:1] if one_each else inside
        return sorted(places, key=lambda at: -self.spots[at[0]][at[1]].snr)[:MOST_SIGHTINGS]

    def alone(self, microscope: Microscope) -> Iterator[tuple[tuple[int, int], Spot, Array]]:
        """Each spot, with its place and an image from which the others are taken out."""
        for i, (image, found) in enumerate(zip(self.images, self.spots, strict=True)):
            residual = image - painted(microscope, found)
            for j, spot in enumerate(found):
                paint(residual, microscope, spot.parameters, spot.misfit)
                yield (i, j), spot, residual
                paint(residual, microscope, spot.parameters, spot.misfit, -1)


def learn_and_search(
    finder: Finder, seen: Sightings, settings: Settings, passes: int = PASSES
) -> tuple[Microscope, Spots]:
    """Without an objective, or a particle to learn it from, nothing changes."""
    microscope = finder.microscope
    for turn in range(passes if settings.dataset.has_lens else 0):
        if turn:
            again = Finder(microscope, finder.false_alarms)
            microscope, spots = search_again(again, seen.images, seen.spots, settings)
            seen = replace(seen, spots=spots)
        if seen.strongest(microscope, False):
            microscope, seen = _learned(microscope, seen, settings)
    return microscope, seen.spots


def _learned(
    microscope: Microscope, seen: Sightings, settings: Settings
) -> tuple[Microscope, Sightings]:
    dataset, rng = settings.dataset, np.random.default_rng(0)  # fixed, as a quadrature's nodes are
    one_moves = dataset.one_particle and len(seen.images) > 1
    places = seen.strongest(microscope, one_moves)
    fit, present = _problem(microscope, seen, places, settings)
    expected = _expected(settings, seen.frames[[i for i, _ in places]])

    amplitudes = np.ones(1)
    if len(places) > 1:
        optima = optimum.optima_of_many(fit, present, expected, rng)
        amplitudes, present = _one_pattern(optima, one_moves and dataset.experiment.diffuses)
    if not amplitudes.any():
        optima = optimum.of_one_particle(optima, expected) if one_moves else optima
        # A particle that stays in one place meets the same static noise in every frame.
        common = microscope.noise.shared if one_moves and not dataset.experiment.diffuses else 0
        microscope, seen = _with_many(microscope, seen, places, optima, common)
        # Under a tilted beam a sighting's centre moves with its depth, so any that was reduced on
        # the wrong side of the focus has spoiled its rings.
        fit, _ = _problem(microscope, seen, places, settings)
        optima = optimum.on_plateau(optimum.carried_over(optima, fit, expected))
        return _with_many(microscope, seen, places, optima, common)

    stack = replace(fit, rings=fit.rings.stacked(amplitudes))
    optima = optimum.optima_of_one(stack, present, expected, rng)
    lens = Lens(fit.prior.indices, pattern=_spread(optima, rng), mirror=_mirror(optima))
    microscope = replace(microscope, parameters=_best_vectors(optima)[0], lens=lens)
    return microscope, refitted(microscope, seen)


def _problem(
    microscope: Microscope, seen: Sightings, places: list[tuple[int, int]], settings: Settings
) -> tuple[PupilFit, Guesses]:
    """The fit of a pupil to the sightings at these places, and the present guess at it."""
    optics = microscope.optics
    assert isinstance(optics, Objective)
    vectors = np.array([seen.spots[i][j].parameters for i, j in places])
    radii_nm = ring_radii_nm(microscope, vectors)
    prior = lens_prior(settings, np.abs(vectors[:, p.Z]).max())
    reduced = {
        place: reduce(
            microscope,
            image,
            _tilted_alike(spot, microscope),
            radii_nm,
            prior.free_tilt,
            seen.retained,
        )
        for place, spot, image in seen.alone(microscope)
        if place in places
    }
    roots, data, shifts_nm = map(np.array, zip(*(reduced[at] for at in places), strict=True))
    rings = Rings(roots, data, shifts_nm)
    fit = PupilFit(
        optics, microscope.parameters, prior, radii_nm, rings, microscope.amplitude_spread
    )
    masked = microscope.parameters[None, p.MASK_TRANSMISSION] < 1
    shared = p.updated(microscope.parameters, TILT, p.lean(microscope.parameters))[
        None, prior.indices
    ]
    return fit, fit.guesses(shared, vectors[None, :, p.Z], masked, np.zeros(1, bool))


def _tilted_alike(spot: Spot, microscope: Microscope) -> Array:
    """Its parameters with the microscope's tilt, which has been fitted since."""
    change = p.step_between(spot.parameters, microscope.seen_through(spot.parameters))
    moved = p.updated(spot.parameters, TILT, microscope.parameters[list(TILT)])
    moved[:2] += spot.expansion.response((p.X, p.Y))[:2, TILT] @ change[list(TILT)]
    return moved


def _expected(settings: Settings, frames: Array) -> Expected:
    dataset = settings.dataset
    if dataset.experiment.steps_focus and dataset.focus_step_nm:
        step_nm = -dataset.focus_step_nm * settings.optics.z_per_travel
        return Expected(step_nm * frames, STAGE_CHI2, relative=True)
    side = np.full(len(frames), 1 if dataset.side == "above" else -1)
    return Expected(side, STATED_SIDE_CHI2, relative=False)


def _one_pattern(optima: Optima, one_amplitude: bool) -> tuple[Array, Guesses]:
    """If most sightings show one pattern, their amplitudes in it, and a guess at it.

    The amplitudes are zero for the others, and for all if there is no such pattern.
    """
    fit, best = optima.fit, optima.best
    own, rings = fit.trial(best), fit.rings
    own_chi2, power = own.sighting_chi2[0], np.sum(rings.data**2, axis=1)
    snr2 = np.maximum(power - own_chi2, 1)

    def held_to(common: Array) -> tuple[Array, Array]:
        pattern = rings.seen(np.tile(common, (len(rings), 1)))
        size2, projection = np.vecdot(pattern, pattern), np.vecdot(pattern, rings.data)
        amplitudes = projection / size2
        if one_amplitude:  # in focus, a change of height looks like one of amplitude
            amplitudes[:] = projection.sum() / size2.sum()
        excess = power - amplitudes * (2 * projection - amplitudes * size2) - own_chi2
        return amplitudes * conforms(excess, snr2), excess

    typical = max(range(len(rings)), key=lambda i: np.count_nonzero(held_to(own.fields[0, i])[0]))
    amplitudes, _ = held_to(own.fields[0, typical])
    if amplitudes.any():
        stack = replace(fit, rings=rings.stacked(amplitudes))
        best = stack.climbed(stack.adopted(best, best.z_nm[:, [typical]]), 15)
        amplitudes, excess = held_to(stack.trial(best).fields[0, 0])
        alike = amplitudes != 0
        together = conforms(excess[alike].sum(), snr2[alike].sum(), int(alike.sum()))
        amplitudes *= together and alike.mean() >= MOST_CONFORM
    return amplitudes, best


def _with_many(
    microscope: Microscope,
    seen: Sightings,
    places: list[tuple[int, int]],
    optima: Optima,
    common: float,
) -> tuple[Microscope, Sightings]:
    vectors, indices = _best_vectors(optima), optima.fit.prior.indices
    covariance = np.zeros((len(p.NAMES), len(p.NAMES)))
    covariance[np.ix_(indices, indices)] = errors.covariance(optima.fit, optima.best, common)
    to_vector = np.eye(len(p.NAMES))
    to_vector[p.AMPLITUDE] = 0  # it is the particle's, and no part of the microscope
    if optima.fit.prior.free_tilt:
        sign = -1 if optima.best.reversed_tilt[0] else 1
        to_vector[p.block(TILT)] = sign * p.angles_per_lean(vectors[0])
    indices = tuple(i for i in indices if i != p.AMPLITUDE)
    lens = Lens(indices, to_vector @ covariance @ to_vector.T, mirror=_mirror(optima))
    microscope = replace(microscope, parameters=vectors[0], lens=lens)
    return microscope, refitted(microscope, seen, dict(zip(places, vectors[:, p.Z], strict=True)))


def refitted(microscope: Microscope, seen: Sightings, z_nm: Depths | None = None) -> Sightings:
    """Every spot through a newly learned objective, from its new z where that is known.

    If the objective was learned from one pattern, each spot that can takes its z and phase.
    """
    spots: Spots = [[] for _ in seen.spots]
    for place, spot, image in seen.alone(microscope):
        start = microscope.seen_through(spot.parameters)
        if z_nm and place in z_nm:
            start = p.moved_along_beam(start, z_nm[place])
        own = refine(microscope, image, with_best_wave(microscope.patch(image, start), start))
        if z_nm and place in z_nm:
            own = min(own.options, key=lambda each: abs(each.parameters[p.Z] - start[p.Z]))
        if microscope.lens.pattern is not None:
            common = _in_pattern(microscope, image, spot)
            # Both are judged on the pixels of one window.
            patch = microscope.patch(image, common.parameters)
            ours, theirs = (
                find_mode(patch, s.parameters, microscope.nuisance) for s in (own, common)
            )
            excess = 2 * (ours.log_density - theirs.log_density) / own.misfit.inflation
            own = common if conforms(excess, own.snr**2 / own.misfit.inflation) else own
        spots[place[0]].append(own)
    return replace(seen, spots=spots)


def _in_pattern(microscope: Microscope, image: Array, spot: Spot) -> Spot:
    start = p.updated(
        microscope.seen_through(spot.parameters), SHAPE, microscope.parameters[list(SHAPE)]
    )
    start = find_mode(microscope.patch(image, start), start, microscope.linear).parameters
    return refine(microscope, image, start, SHAPE)


def _vectors(fit: PupilFit, guesses: Guesses) -> Array:
    """With their amplitudes and phases, and the tilt that goes with them."""
    vectors, amplitudes = fit.vectors(guesses), fit.trial(guesses).amplitudes
    turned = guesses.reversed_tilt[:, None]
    vectors[..., p.AMPLITUDE] = np.abs(amplitudes)
    vectors[..., p.PHASE] = np.where(turned, -1, 1) * np.angle(amplitudes)
    if fit.prior.free_tilt:
        x, y = (np.where(turned, -1, 1) * vectors[..., i] for i in TILT)
        vectors[..., TILT] = np.degrees(np.dstack([np.arcsin(np.hypot(x, y)), np.arctan2(y, x)]))
    return vectors


def _best_vectors(optima: Optima) -> Array:
    return _vectors(optima.fit, optima.best)[0]


def _mirror(optima: Optima) -> Mirror | None:
    """The best optimum on the far side of the focus, if it has a chance."""
    chi2 = np.where(optima.far_side, optima.chi2, np.inf)
    chance = float(expit((optima.chi2.min() - chi2.min()) / 2))
    if chance < LEAST_CHANCE:
        return None
    pair = _vectors(optima.fit, optima.guesses[[int(optima.chi2.argmin()), int(chi2.argmin())]])
    best, other = optima.fit.optics.completed(pair)
    return Mirror(chance, np.mean(other - best, axis=0))


def _spread(optima: Optima, rng: np.random.Generator) -> Array:
    """The mean square of the posterior's draws about the best fit, the amplitude's as a share."""
    fit, best, draws = optima.fit, _best_vectors(optima)[0], optimum.posterior_draws(optima, rng)
    changes = _vectors(fit, draws)[:, 0] - best
    changes[:, p.AMPLITUDE] /= best[p.AMPLITUDE]
    changes[:, p.PHASE] = p.wrapped(changes[:, p.PHASE])
    changes[:, p.PHI] = p.wrapped(changes[:, p.PHI], 360)
    changes[~draws.masked | ~optima.best.masked, p.MASK_RADIUS] = 0
    fields = fit.trial(draws).fields[:, 0] - fit.trial(optima.best).fields[:, 0]
    changes[:, :2] = np.hstack([fields.real, fields.imag]) @ fit.rings.shifts_nm[0].T
    return changes.T @ changes / len(changes)
