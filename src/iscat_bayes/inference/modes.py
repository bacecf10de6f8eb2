"""Posterior modes, by Gauss-Newton steps, and the Gaussian approximation around them."""

from dataclasses import dataclass

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.priors import Priors, log_prior
from iscat_bayes.optics import parameters as p

MAX_STEPS, SETTLED_CHI2 = 40, 0.01
UNSEEN = 0.005  # in focus one quadrature all but vanishes, and noise must not fill it
NEGLIGIBLE = 12  # in log mass, for a mode
TRUST = 0.7  # the largest change of the pattern in one step, as a share of the pattern


@dataclass(frozen=True)
class Mode:
    parameters: Array
    covariance: Array  # over the whole vector; zero for what is fixed
    log_density: float

    def log_mass(self, free: p.Indices) -> float:
        """Laplace's estimate of the mode's share of the evidence."""
        return self.log_density + 0.5 * np.linalg.slogdet(self.covariance[np.ix_(free, free)])[1]


def inverse(precision: Array) -> Array:
    """Of a matrix whose rows have very different units, and that may be nearly singular."""
    unit = 1 / np.sqrt(np.maximum(np.diag(precision), 1e-200))
    scaled = unit[:, None] * precision * unit + 1e-10 * np.eye(len(unit))
    return unit[:, None] * np.linalg.inv(scaled) * unit


def square_root(covariance: Array) -> Array:
    """R with R R' = covariance, which may be singular."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    unit = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(unit, unit))
    return sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def with_best_wave(patch: Patch, parameters: Array) -> Array:
    """The same position with the amplitude and phase that fit best, which is a linear problem."""
    unit = p.updated(parameters, [p.AMPLITUDE, p.OFFSET], np.array([1, 0]))
    pattern = patch.optics.wave(unit, patch.window)
    basis = patch.whitener(np.array([pattern.real, pattern.imag])).astype(float)
    gram = basis @ basis.T
    cosine, sine = inverse(gram + UNSEEN * np.trace(gram) * np.eye(2)) @ (basis @ patch.data)
    unit[p.PHASE] += np.arctan2(sine, cosine)
    unit[p.AMPLITUDE] = np.hypot(cosine, sine)
    return unit


def find_mode(patch: Patch, start: Array, priors: Priors) -> Mode:
    """Climb from `start` to the nearest mode. A free noise level follows the residuals."""
    free = tuple(i for i in priors if i != p.NOISE)
    columns = list(free)

    def settled(parameters: Array) -> tuple[Array, Array, float]:
        parameters = _inside(patch, parameters, priors, free)
        residual = patch.data - patch.predict(parameters)
        squares, n = float(residual @ residual) + patch.floor, patch.whitener.n_values
        if p.NOISE in priors:
            parameters[p.NOISE] = priors[p.NOISE].nearest_inside(np.sqrt(squares / n))
        noise = parameters[p.NOISE]
        density = -0.5 * squares / noise**2 - n * np.log(noise) + log_prior(priors, parameters)
        return parameters, residual, float(density)

    current, residual, density = settled(start)
    covariance = np.zeros((len(p.NAMES), len(p.NAMES)))
    for _ in range(MAX_STEPS if free else 0):
        jacobian = patch.jacobian(current, free) / current[p.NOISE]
        information = jacobian @ jacobian.T
        slope = jacobian @ residual / current[p.NOISE] + [priors[i].slope(current[i]) for i in free]
        precision = information + np.diag([priors[i].sd ** -2 for i in free])
        covariance[np.ix_(free, free)] = spread = inverse(precision)
        step = spread @ slope
        if step @ slope < SETTLED_CHI2:
            break
        size = max(float(np.linalg.norm(patch.data - residual)) / current[p.NOISE], 2)
        step *= min(1, TRUST * size / np.sqrt(step @ information @ step + 1e-30))
        step = _along_limits(patch, step, precision, current, priors, free)
        for _ in range(6):
            trial = settled(p.updated(current, free, current[columns] + step))
            if trial[2] > density:
                break
            step /= 3
        else:
            break
        gained = trial[2] - density
        current, residual, density = trial
        if gained < SETTLED_CHI2 / 4:
            break
    if p.NOISE in priors:
        information = 2 * patch.whitener.n_values / current[p.NOISE] ** 2
        covariance[p.NOISE, p.NOISE] = 1 / (information + priors[p.NOISE].sd ** -2)
    return Mode(current, covariance, density)


def _inside(patch: Patch, parameters: Array, priors: Priors, free: p.Indices) -> Array:
    parameters = parameters.copy()
    parameters[p.Z] = np.clip(parameters[p.Z], *patch.optics.z_limits_nm)
    for i in free:
        parameters[i] = priors[i].nearest_inside(parameters[i])
    return parameters


def _along_limits(
    patch: Patch, step: Array, precision: Array, current: Array, priors: Priors, free: p.Indices
) -> Array:
    """Where a limit stops some parameters, the others go to their best given those."""
    target = p.updated(current, free, current[list(free)] + step)
    shortfall = (_inside(patch, target, priors, free) - target)[list(free)]
    stopped = shortfall != 0
    if stopped.any():
        rest = precision[~stopped]
        shortfall[~stopped] = -inverse(rest[:, ~stopped]) @ rest[:, stopped] @ shortfall[stopped]
    return step + shortfall


def all_modes(patch: Patch, start: Array, priors: Priors) -> list[Mode]:
    """The modes that matter, the heaviest first.

    A fixed phase repeats about every half wavelength in z, so each fringe near the best free-phase
    fit is climbed. A free phase has one mode, and perhaps its mirror image across the focus.
    """
    if p.Z not in priors:
        return [find_mode(patch, start, priors)]
    free, optics = tuple(priors), patch.optics
    if p.PHASE in priors or np.isinf(optics.fringe_nm(start)):
        climbed = [find_mode(patch, start, priors)]
        for mirror in optics.mirrors(climbed[0].parameters):
            mirror = p.updated(start, free, mirror[list(free)])
            mirror[p.PHASE] = start[p.PHASE] + p.wrapped(mirror[p.PHASE] - start[p.PHASE])
            if priors[p.Z].log_density(mirror[p.Z]) > -NEGLIGIBLE:
                climbed.append(find_mode(patch, mirror, priors))
    else:
        climbed = [find_mode(patch, dip, priors) for dip in _fringes(patch, start, priors[p.Z].sd)]
    if len(climbed) == 1:
        return climbed
    climbed.sort(key=lambda mode: -mode.log_mass(free))
    modes: list[Mode] = []
    for mode in climbed:
        heavy = mode.log_mass(free) > climbed[0].log_mass(free) - NEGLIGIBLE
        if heavy and all(_distinct(mode, other, optics.wavenumber) for other in modes):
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


def _distinct(a: Mode, b: Mode, k: float) -> bool:
    """By a radian, in z or in the phase."""
    change = a.parameters - b.parameters
    return bool(k * abs(change[p.Z]) > 1 or abs(p.wrapped(change[p.PHASE])) > 1)
