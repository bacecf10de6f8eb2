"""The best of a pupil's many optima, and the doubt that is left.

Sightings at several depths pin the pupil down, and the curvature at the best optimum gives its
error. Sightings that all show one pattern do not: near the focus they fix only the product of
amplitude and pattern, along a curved valley that a Gaussian at one point does not describe. There
the posterior is sampled, by climbing again with noise added to the data and to the prior's mean
(randomised maximum likelihood; Oliver, He and Reynolds 1996).
"""

from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.common.arrays import Array, robust_line, softmax
from iscat_bayes.learning.climb import SETTLED_CHI2, Guesses, PupilFit
from iscat_bayes.learning.priors import TILT
from iscat_bayes.optics import parameters as p

# One pattern has more optima and is cheaper to try, so it gets more starts. These numbers trade
# time against the chance of missing the best optimum.
STARTS, ONE_PATTERN_STARTS, DRAWS, FINALISTS = 24, 96, 128, 4
SEARCHED_SIGHTINGS = 10  # the others join once the optima are found
# Stronger data are tempered to this for the search, which widens the optima's basins. One pattern
# stays so: its optima differ by less than the 1 % to which any real lens follows the model.
SEARCH_SNR = 100
TRIAL_DEPTHS = np.linspace(-1.2, 1.2, 7)  # about each side's depth, in steps of the search's ladder
HOPELESS_CHI2 = 40  # a gap that more sightings only widen
STAGE_RAD = 0.5  # in units of 1/k: about 30 nm, by which a piezo may stray from a line
PLATEAU_CHI2 = 8  # twice the log of the ratio of the widths, about 0.1 to 0.002
FAR_RAD = 4 * np.pi  # two wavelengths: from nearer, a climb reaches the focus by itself
REFOCUSED_SHARE = 1 / 3  # of the starts for a pattern that seems to be further
MASKED_SHARE = 1 / 3  # of the starts, since most objectives have no mask


@dataclass(frozen=True)
class Expected:
    """What the experiment says of the sightings' z, which tells a field from its mirror image."""

    z_nm: Array
    chi2: float  # the cost of the opposite
    relative: bool  # whether only the differences between sightings count

    def cost(self, z_nm: Array) -> Array:
        ours, theirs = self.z_nm[: z_nm.shape[1]], z_nm
        if self.relative:
            ours, theirs = ours - ours.mean(), theirs - theirs.mean(axis=1, keepdims=True)
        sizes = np.linalg.norm(theirs, axis=1) * np.linalg.norm(ours) + 1e-9
        return self.chi2 * (1 - theirs @ ours / sizes) / 2

    def sides(self, defocus_nm: Array, margin_nm: float) -> Array:
        """1 above the focus and -1 below, or 0 where that is open. A stage crosses the focus once,
        at the point of the V that the sightings' distances from it make."""
        if not self.relative:
            return np.zeros(len(defocus_nm))
        distances = np.abs(defocus_nm)
        lines = self.z_nm + np.concatenate([distances - self.z_nm, -distances - self.z_nm])[:, None]
        misses = np.median(np.abs(np.abs(lines) - distances), axis=1)
        line = lines[misses.argmin()]
        return np.sign(line) * (np.abs(line) > margin_nm + 3 * misses.min())


@dataclass(frozen=True)
class Optima:
    fit: PupilFit  # tempered by what its best optimum leaves unexplained
    guesses: Guesses
    chi2: Array

    @property
    def best(self) -> Guesses:
        return self.guesses[[int(self.chi2.argmin())]]

    @property
    def far_side(self) -> Array:
        """Which are the best one's mirror image, and more than a wavelength from it. A Gaussian
        over both would say nothing of either, so they count as a doubt of the side instead."""
        apart_nm = np.abs(self.guesses.z_nm - self.best.z_nm).max(axis=1)
        far = self.fit.optics.wavenumber * apart_nm > 2 * np.pi
        return far & is_turned(self.fit, self.guesses, self.chi2)


def optima_of_many(
    fit: PupilFit, present: Guesses, expected: Expected, rng: np.random.Generator
) -> Optima:
    """For sightings that each have their own z and phase. They must come strongest first."""
    defocus_nm = defocus(fit, present)[0]
    few = _gentle(replace(fit, rings=fit.rings[:SEARCHED_SIGHTINGS]))
    guesses = _starts(few, present, defocus_nm, STARTS, rng)
    for steps in (4, 4, 8):
        guesses = few.climbed(_on_best_sides(few, guesses, defocus_nm, expected), steps)
    # A good optimum's mirror image is another, which no start may have come near.
    mirrors = _mirrored(few, guesses[np.argsort(few.trial(guesses).chi2)[:FINALISTS]])
    guesses = guesses.joined(few.climbed(mirrors, 12))
    chi2 = few.trial(guesses).chi2 + expected.cost(defocus(few, guesses))
    # The best that lies the other way round stays in, so that the side's doubt is known.
    order, turned = np.argsort(chi2), is_turned(few, guesses, chi2)
    order = order[np.diff(chi2[order], prepend=-np.inf) > 2 * SETTLED_CHI2]  # one of each optimum
    chosen = [*order[~turned[order]][: FINALISTS - 1], *order[turned[order]][:1]]
    chosen = [i for i in chosen if chi2[i] < chi2.min() + HOPELESS_CHI2]
    guesses = fit.adopted(guesses[chosen], np.tile(present.z_nm, (len(chosen), 1)))
    for steps in (4, 8):
        guesses = fit.climbed(_on_best_sides(fit, guesses, defocus_nm, expected), steps)
    return _judged(fit, guesses, expected)


def of_one_particle(optima: Optima, expected: Expected) -> Optima:
    """With one amplitude, and in a sweep with z on a line, unless the sightings refuse those.

    Near the focus a sighting that is left free may take a false depth, or fit its own noise, and
    the pupil and the tilt then follow. The line's slope stays free, as a check on the optics.
    """
    free, guesses = optima.fit, optima.guesses[optima.chi2 < optima.chi2.min() + HOPELESS_CHI2]
    usual = np.median(np.abs(free.trial(guesses).amplitudes), axis=1)
    fit = replace(free, prior=free.prior.with_amplitude(float(usual.mean())))
    guesses = fit.adopted(replace(guesses, shared=np.column_stack([guesses.shared, usual])))
    n, k = len(fit.rings), fit.optics.wavenumber
    if expected.relative:
        design = np.column_stack([np.ones(n), expected.z_nm])
        fit = replace(fit, off_line=(np.eye(n) - design @ np.linalg.pinv(design)) * k / STAGE_RAD)
        lines = [robust_line(expected.z_nm, z_nm) for z_nm in guesses.z_nm]
        guesses = fit.climbed(replace(guesses, z_nm=np.array(lines)), 16)
    for steps in () if expected.relative else (3, 10):
        # A sighting at a false depth may be much nearer to the focus than it should.
        distances_nm = np.maximum(np.abs(defocus(fit, guesses)[0]), np.pi / k)
        guesses = fit.climbed(_on_best_sides(fit, guesses, distances_nm, expected), steps)
    chi2 = fit.trial(guesses).chi2 + expected.cost(defocus(fit, guesses))
    refused = chi2.min() - optima.chi2.min() > 2 * n + 5 * np.sqrt(4 * n)
    return optima if refused else Optima(fit, guesses, chi2)


def carried_over(optima: Optima, new: PupilFit, expected: Expected) -> Optima:
    """The same optima, for the sightings as reduced anew about the best of them."""
    fit = replace(optima.fit, parameters=new.parameters, radii_nm=new.radii_nm, rings=new.rings)
    guesses = optima.guesses[optima.chi2 < optima.chi2.min() + HOPELESS_CHI2]
    if optima.best.reversed_tilt[0]:  # the tilt that is now the plain one
        signs = np.where(np.isin(fit.prior.indices, TILT), -1, 1)
        guesses = replace(
            guesses, shared=guesses.shared * signs, reversed_tilt=~guesses.reversed_tilt
        )
    return _judged(fit, fit.climbed(fit.adopted(guesses), 8), expected)


def on_plateau(optima: Optima) -> Optima:
    """Rays beyond the critical angle do not reach a particle that is far from the glass, so all
    wider apertures fit alike. That plateau outweighs a narrow peak which is little higher."""
    fit, best = optima.fit, optima.best
    critical, column = fit.optics.medium_index, fit.prior.indices.index(p.APERTURE)
    middle = (critical + fit.optics.widest_aperture) / 2
    edge = (critical + middle) / 2
    if best.shared[0, column] > edge or middle < critical or fit.optics.on_glass:
        return optima
    # The rest of the pupil is given in shares of the aperture, and is to stay as it is.
    powers = [{p.APERTURE: 1, p.FALLOFF: 2, p.SPHERICAL: 4}.get(i, 0) for i in fit.prior.indices]
    wide = replace(best, shared=best.shared * np.power(middle / best.shared[0, column], powers))
    beyond = replace(fit.prior, lower=p.updated(fit.prior.lower, [column], edge))
    wide = replace(fit, prior=beyond).climbed(wide, 8)
    chi2 = optima.chi2.min() + fit.trial(wide).chi2 - fit.trial(best).chi2 - PLATEAU_CHI2
    return Optima(fit, optima.guesses.joined(wide), np.append(optima.chi2, chi2))


def optima_of_one(
    fit: PupilFit, present: Guesses, expected: Expected, rng: np.random.Generator
) -> Optima:
    """For one pattern, from starts on both sides of the focus, as far off as it seems to be.

    Even far from the focus, the rim of the aperture leaves a narrow spot on the axis. A search with
    the wrong pupil can take a focused particle for that, so some starts lie in the focus instead.
    """
    defocus_nm, fit = defocus(fit, present)[0], _gentle(fit)
    guesses = _starts(fit, present, defocus_nm, ONE_PATTERN_STARTS, rng)
    is_far = fit.optics.wavenumber * np.abs(defocus_nm) > FAR_RAD
    refocused = np.arange(len(guesses))[:, None] < REFOCUSED_SHARE * len(guesses)
    defocus_nm = np.where(is_far & refocused, 0, defocus_nm)
    sides = rng.choice([-1, 1], guesses.z_nm.shape)
    scatter = _ladder_step_nm(fit, defocus_nm) * rng.standard_normal(guesses.z_nm.shape)
    z_nm = _sharpest_nm(fit, guesses) + sides * defocus_nm + scatter
    z_nm[0] = present.z_nm[0]
    guesses = fit.climbed(replace(guesses, z_nm=z_nm), 15)
    kept = np.argsort(fit.trial(guesses).chi2)[: len(guesses) // 2]
    return _judged(fit, fit.climbed(guesses[kept], 25), expected)


def posterior_draws(optima: Optima, rng: np.random.Generator) -> Guesses:
    """Each starts at an optimum, chosen by its height and by how many climbs ended there."""
    fit = optima.fit
    chi2 = np.where(optima.far_side, np.inf, optima.chi2)
    guesses = optima.guesses[rng.choice(len(chi2), DRAWS, p=softmax(-chi2 / 2))]
    noise = rng.standard_normal(guesses.data.shape) * (guesses.data != 0)
    noisy = replace(guesses, prior_mean=fit.prior.draw(DRAWS, rng), data=guesses.data + noise)
    return fit.climbed(noisy, 20)


def defocus(fit: PupilFit, guesses: Guesses) -> Array:
    """Each sighting's signed distance from the sharpest focus."""
    return guesses.z_nm - _sharpest_nm(fit, guesses)


def is_turned(fit: PupilFit, guesses: Guesses, chi2: Array) -> Array:
    """Which guesses put the sightings on the other side of the focus than the best does."""
    sides = defocus(fit, guesses)
    return sides @ sides[chi2.argmin()] < 0


def _judged(fit: PupilFit, guesses: Guesses, expected: Expected) -> Optima:
    """Error that shows in the residual is taken to be as large in what is fitted."""
    left = float(fit.trial(guesses).sighting_chi2.sum(axis=1).min())
    dof = max(fit.rings.n_values - 3 * len(fit.rings), 1)
    if left > dof + 3.5 * np.sqrt(2 * dof):
        fit = replace(fit, rings=fit.rings.tempered(left / dof))
        guesses = fit.climbed(fit.adopted(guesses), 10)
    return Optima(fit, guesses, fit.trial(guesses).chi2 + expected.cost(defocus(fit, guesses)))


def _gentle(fit: PupilFit) -> PupilFit:
    power = np.sum(fit.rings.data**2)
    return replace(fit, rings=fit.rings.tempered(max(1, power / SEARCH_SNR**2)))


def _starts(
    fit: PupilFit,
    present: Guesses,
    defocus_nm: Array,
    count: int,
    rng: np.random.Generator,
) -> Guesses:
    """The present pupil, and draws from the prior."""
    prior, shared = fit.prior, fit.prior.draw(count, rng)
    kept = (*TILT, *(p.PUPIL if prior.calibrated else ()))
    shared = np.where(np.isin(prior.indices, kept), present.shared, shared)
    if p.FOCUS in prior.indices:  # a focus that would put every particle below the glass is no use
        column = prior.indices.index(p.FOCUS)
        least_nm = max(-np.abs(defocus_nm).min(), prior.mean[column] - 3 * prior.sd[column])
        shared[:, column] = least_nm + np.abs(shared[:, column] - least_nm)
    masked = (
        rng.random(count) < MASKED_SHARE if prior.mask_in_doubt else present.masked.repeat(count)
    )
    reversed_tilt = (np.arange(count) % 2 == 1) & prior.free_tilt
    shared[0], masked[0] = present.shared[0], present.masked[0]
    z_nm = np.tile(present.z_nm[:, : len(fit.rings)], (count, 1))
    return fit.guesses(np.clip(shared, prior.lower, prior.upper), z_nm, masked, reversed_tilt)


def _mirrored(fit: PupilFit, guesses: Guesses) -> Guesses:
    """With the phase of every ray reversed, as nearly as the parameters allow."""
    free = np.isin(fit.prior.indices, [] if fit.prior.calibrated else [p.SPHERICAL])
    turned = replace(
        guesses,
        shared=np.where(free, -guesses.shared, guesses.shared),
        reversed_tilt=guesses.reversed_tilt ^ fit.prior.free_tilt,
    )
    return replace(turned, z_nm=_sharpest_nm(fit, turned) - defocus(fit, guesses))


def _on_best_sides(
    fit: PupilFit, guesses: Guesses, defocus_nm: Array, expected: Expected
) -> Guesses:
    """Each sighting at the best of its present z and some depths on either side of the focus."""
    distance_nm = np.abs(defocus_nm[: len(fit.rings)])
    offsets = distance_nm + np.outer(TRIAL_DEPTHS, _ladder_step_nm(fit, distance_nm))
    sharpest_nm = _sharpest_nm(fit, guesses)
    depths = sharpest_nm + np.concatenate([offsets, -offsets])[:, None]
    depths = np.concatenate([guesses.z_nm[None], depths])
    trials = guesses[np.tile(np.arange(len(guesses)), len(depths))]
    chi2 = fit.trial(replace(trials, z_nm=depths.reshape(len(trials), -1))).sighting_chi2
    # The depths lie on a grid, so each side is climbed by one step along z before they compete.
    best = chi2.reshape(depths.shape)
    n = len(TRIAL_DEPTHS)
    tops = [_vertex(depths[part], best[part]) for part in (slice(1, n + 1), slice(n + 1, None))]
    options, costs = np.array([(depths[0], best[0]), *tops]).swapaxes(0, 1)

    # A guess may follow the stage or run against it, but must do so in all its sightings.
    sides = expected.sides(defocus_nm, np.pi / fit.optics.wavenumber)[: len(fit.rings)]
    agreement = (options - sharpest_nm) * sides
    along, against = (costs + np.where(sign * agreement < 0, np.inf, 0) for sign in (1, -1))
    runs_against = against.min(axis=0).sum(axis=1) + expected.chi2 < along.min(axis=0).sum(axis=1)
    choices = np.where(runs_against[:, None], against, along).argmin(axis=0)
    return replace(guesses, z_nm=np.take_along_axis(options, choices[None], 0)[0])


def _vertex(x: Array, y: Array) -> tuple[Array, Array]:
    """The lowest point along the first axis, by a parabola through the three lowest neighbours."""
    middle = np.clip(y.argmin(axis=0), 1, len(y) - 2)[None]
    (x0, x1, _), (y0, y1, y2) = (
        [np.take_along_axis(values, middle + i, 0)[0] for i in (-1, 0, 1)] for values in (x, y)
    )
    slope, curvature = (y2 - y0) / 2, np.maximum(y0 - 2 * y1 + y2, 1e-9)
    t = np.clip(-slope / curvature, -1, 1)
    return x1 + t * (x1 - x0), y1 + slope * t + curvature * t**2 / 2


def _sharpest_nm(fit: PupilFit, guesses: Guesses) -> Array:
    """As a column."""
    return np.array([[fit.optics.sharpest_nm(vector)] for vector in fit.vectors(guesses)[:, 0]])


def _ladder_step_nm(fit: PupilFit, defocus_nm: Array) -> Array:
    ladder = fit.optics.depths_nm(fit.parameters, fit.radii_nm[-1])
    return np.interp(defocus_nm, ladder - np.median(ladder), np.gradient(ladder))
