"""Posterior modes, by Gauss-Newton steps, and the Gaussian approximation around them."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from iscat_bayes.common.algebra import gram, inverse
from iscat_bayes.common.arrays import Array, softmax
from iscat_bayes.inference.depths import FAINT, peaks_in_depth
from iscat_bayes.inference.likelihood import MODEL, RESIDUAL, Patch
from iscat_bayes.inference.priors import FLAT, Priors
from iscat_bayes.optics import parameters as p

MAX_STEPS, HALVINGS = 40, 6  # far more than a fit that converges takes
SETTLED_CHI2 = 0.01  # a tenth of a standard deviation
LINEAR_CHI2 = 0.5  # over a step that gains less, the model is as good as linear
UNSEEN = 0.005  # in focus one quadrature all but vanishes, and noise must not fill it
NEGLIGIBLE = 12  # in log mass, for a mode
FAINT_SD = 1.5  # of its prior; so one frame in fifteen, at most, is scanned in vain
TRUST = 0.7  # the largest change of the pattern in one step, as a share of the pattern


@dataclass(frozen=True)
class Mode:
    parameters: Array
    covariance: Array  # over the whole vector; zero for what is fixed
    log_density: float

    def log_mass(self, free: p.Indices) -> float:
        """Laplace's estimate of the mode's share of the evidence."""
        return self.log_density + 0.5 * np.linalg.slogdet(self.covariance[p.block(free)])[1]


def mode_shares(modes: list[Mode], free: p.Indices) -> Array:
    return softmax([mode.log_mass(free) for mode in modes]) if len(modes) > 1 else np.ones(1)


def with_best_wave(patch: Patch, places: Array) -> Array:
    """The same position with the amplitude and phase that fit best, which is a linear problem.

    Of several positions, the one that then fits best.
    """
    pairs = np.repeat(np.atleast_2d(places), 2, axis=0)
    pairs[:, p.AMPLITUDE], pairs[:, p.OFFSET] = FAINT, 0
    pairs[1::2, p.PHASE] += np.pi / 2
    images, fits = patch.predict(pairs), []
    for i in range(0, len(pairs), 2):
        rows = np.concatenate([images[i : i + 2] / np.float32(FAINT), patch.data[None]])
        (cc, cs, c), (_, ss, s), _ = gram(rows, np.arange(3)).tolist()
        ridge = UNSEEN * (cc + ss) + 1e-100
        cc, ss = cc + ridge, ss + ridge
        cosine, sine = (c * ss - s * cs) / (cc * ss - cs**2), (s * cc - c * cs) / (cc * ss - cs**2)
        fits.append((cosine * c + sine * s, cosine, sine, pairs[i]))
    _, cosine, sine, vector = max(fits, key=itemgetter(0))
    vector[p.PHASE] += math.atan2(sine, cosine)
    vector[p.AMPLITUDE] = math.hypot(cosine, sine)
    return vector


def find_mode(patch: Patch, start: Array, priors: Priors) -> Mode:
    """Climb from `start` to the nearest mode. A free noise level follows the residuals.

    Each step goes to the top of the Gaussian that the model's derivatives imply (Gauss-Newton), and
    is shortened until it gains.
    """
    free = tuple(i for i in priors if i != p.NOISE)
    columns, prior_precision = list(free), np.diag([priors[i].sd ** -2 for i in free])
    lower, upper = _limits(patch, priors, free)

    def settled(parameters: Array) -> tuple[Array, Array, float]:
        """The point within the limits, its products in units of the noise, and its log density."""
        parameters = np.minimum(np.maximum(parameters, lower), upper)
        products = patch.products(parameters, (*free, MODEL, RESIDUAL))
        squares, n = float(products[-1, -1]) + patch.floor, patch.whitener.n_values
        if p.NOISE in priors:
            parameters[p.NOISE] = priors[p.NOISE].nearest_inside(math.sqrt(squares / n))
        values = parameters.tolist()
        noise = values[p.NOISE]
        density = -0.5 * squares / noise**2 - n * math.log(noise)
        density += sum(prior.log_density_inside(values[i]) for i, prior in priors.items())
        return parameters, products / noise**2, density

    current, products, density = settled(start)
    covariance, spread = np.zeros((len(p.NAMES), len(p.NAMES))), np.zeros((0, 0))
    for _ in range(MAX_STEPS if free else 0):
        information, values = products[:-2, :-2], current.tolist()
        slope = products[-1, :-2] + [priors[i].slope(values[i]) for i in free]
        precision = information + prior_precision
        spread = inverse(precision)
        step = spread @ slope
        if (gain := step @ slope) < LINEAR_CHI2:
            last = p.updated(current, free, current[columns] + step)
            if (lower <= last).all() and (last <= upper).all():
                patch.advance(current, last, free)
                current, density = last, density + gain / 2
                break
        size = max(math.sqrt(products[-2, -2]), 2)
        step *= min(1, TRUST * size / (math.sqrt(abs(step @ information @ step)) + 1e-15))
        step = _along_limits(
            step, precision, (lower - current)[columns], (upper - current)[columns]
        )
        for _ in range(HALVINGS):
            trial = settled(p.updated(current, free, current[columns] + step))
            if trial[-1] > density:
                break
            step /= 3
        else:
            break
        gained = trial[-1] - density
        current, products, density = trial
        if gained < SETTLED_CHI2 / 4:
            break
    covariance[p.block(free)] = spread
    if p.NOISE in priors:
        information = 2 * patch.whitener.n_values / current[p.NOISE] ** 2
        covariance[p.NOISE, p.NOISE] = 1 / (information + priors[p.NOISE].sd ** -2)
    return Mode(current, covariance, density)


def _limits(patch: Patch, priors: Priors, free: p.Indices) -> tuple[Array, Array]:
    """The lowest and the highest parameter vector."""
    lower, upper = np.full(len(p.NAMES), -np.inf), np.full(len(p.NAMES), np.inf)
    for i in free:
        lower[i], upper[i] = priors[i].nearest_inside(-np.inf), priors[i].nearest_inside(np.inf)
    floor_nm, ceiling_nm = patch.optics.z_limits_nm
    lower[p.Z], upper[p.Z] = max(lower[p.Z], floor_nm), min(upper[p.Z], ceiling_nm)
    return lower, upper


def _along_limits(step: Array, precision: Array, least: Array, most: Array) -> Array:
    """Where a limit stops some parameters, the others go to their best given those."""
    shortfall = np.minimum(np.maximum(step, least), most) - step
    stopped = shortfall != 0
    if stopped.any():
        rest = precision[~stopped]
        shortfall[~stopped] = -inverse(rest[:, ~stopped]) @ rest[:, stopped] @ shortfall[stopped]
    return step + shortfall


def all_modes(patch: Patch, start: Array, priors: Priors) -> list[Mode]:
    """The modes that matter, the heaviest first.

    A fixed phase repeats about every half wavelength in z, so each fringe near the best free-phase
    fit is climbed. A free phase has one mode, but near the focus, where it may have several.
    """
    if p.Z not in priors:
        return [find_mode(patch, start, priors)]
    free, optics = tuple(priors), patch.optics
    if p.PHASE in priors or np.isinf(optics.fringe_nm(start)):
        climbed = [find_mode(patch, start, priors)]
        first, usual = climbed[0].parameters, priors.get(p.AMPLITUDE, FLAT)
        # A particle that is dark in the focus passes for a faint one further out.
        faint = first[p.AMPLITUDE] < usual.mean - FAINT_SD * usual.sd and optics.mirrors(first)
        if faint or optics.in_focus(first):
            tops = peaks_in_depth(patch, first, priors, NEGLIGIBLE)
            new = [top for top in tops if _distinct(top, first, optics.wavenumber)]
            climbed += [find_mode(patch, top, priors) for top in new]
    else:
        climbed = [find_mode(patch, dip, priors) for dip in _fringes(patch, start, priors[p.Z].sd)]
    if len(climbed) == 1:
        return climbed
    climbed.sort(key=lambda mode: -mode.log_mass(free))
    modes: list[Mode] = []
    for mode in climbed:
        heavy = mode.log_mass(free) > climbed[0].log_mass(free) - NEGLIGIBLE
        if heavy and all(
            _distinct(mode.parameters, other.parameters, optics.wavenumber) for other in modes
        ):
            modes.append(mode)
    return modes or climbed[:1]


def _fringes(patch: Patch, start: Array, sd_nm: float) -> Array:
    """At a fixed, positive amplitude the sum of squares dips once per fringe."""
    fringe_nm = patch.optics.fringe_nm(start)
    reach_nm = np.clip(4 * sd_nm, 2.5 * fringe_nm, 5 * fringe_nm)
    depths = start[p.Z] + np.arange(-reach_nm, reach_nm, fringe_nm / 8)
    depths = depths[depths > patch.optics.z_limits_nm[0]]
    grid = p.updated(np.tile(start, (len(depths), 1)), [p.Z], depths[:, None])
    cost = np.pad(patch.sum_of_squares(grid), 1, constant_values=np.inf)
    return grid[(cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:])]


def _distinct(a: Array, b: Array, k: float) -> bool:
    """By a radian, in z or in the phase."""
    change = a - b
    return bool(k * abs(change[p.Z]) > 1 or abs(p.wrapped(change[p.PHASE])) > 1)
