"""Posterior modes, by Gauss-Newton steps, and the Gaussian approximation around them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.priors import FLAT, Prior, Priors, log_prior
from iscat_bayes.optics import parameters as p

MAX_STEPS, SETTLED_CHI2 = 40, 0.01
UNSEEN = 0.005  # in focus one quadrature all but vanishes, and noise must not fill it
NEGLIGIBLE = 12  # in log mass, for a mode
SCAN_RAD, SCAN_PHASES, MOST_PEAKS = 0.7, 32, 3
FAINT = 1e-3  # an amplitude whose square does not show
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
    fit is climbed. A free phase has one mode, but near the focus, where it may have several.
    """
    if p.Z not in priors:
        return [find_mode(patch, start, priors)]
    free, optics = tuple(priors), patch.optics
    if p.PHASE in priors or np.isinf(optics.fringe_nm(start)):
        climbed = [find_mode(patch, start, priors)]
        mirrors = optics.mirrors(climbed[0].parameters)
        if any(priors[p.Z].log_density(mirror[p.Z]) > -NEGLIGIBLE for mirror in mirrors):
            tops = _near_focus(patch, climbed[0].parameters, priors)
            new = [top for top in tops if _distinct(top, climbed[0].parameters, optics.wavenumber)]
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


def _near_focus(patch: Patch, start: Array, priors: Priors) -> Array:
    """The highest peaks of the posterior on a grid of z and phase, each at its best amplitude."""
    optics, noise = patch.optics, start[p.NOISE]
    shifts_nm = (
        np.arange(-3, 3.01, SCAN_RAD / (optics.wavenumber * priors[p.Z].sd)) * priors[p.Z].sd
    )
    line = np.tile(
        p.updated(start, [p.AMPLITUDE, p.OFFSET], np.array([FAINT, 0])), (len(shifts_nm), 1)
    )
    line[:, p.Z] = priors[p.Z].mean + shifts_nm
    line[:, :2] -= np.outer(line[:, p.Z] - start[p.Z], p.lean(start))
    pair = np.concatenate([line, p.updated(line, [p.PHASE], start[p.PHASE] + np.pi / 2)])
    cosine, sine = np.split(patch.predict(pair) / (FAINT * noise), 2)
    # Each depth's phases count from the one that its added path brings, so that peaks are upright.
    waves = cosine - 1j * sine
    path = np.append(0, np.cumsum(np.angle(np.vecdot(waves[:-1], waves[1:]))))
    turns = p.wrapped(np.linspace(0, 2 * np.pi, SCAN_PHASES, endpoint=False) - path[:, None])
    if priors.get(p.PHASE) is not FLAT:
        turns = np.zeros((len(line), 1))
    a, b = np.cos(turns), np.sin(turns)
    cc, cs, ss = (np.vecdot(*two)[:, None] for two in ((cosine,) * 2, (cosine, sine), (sine,) * 2))
    projection = (a * (cosine @ patch.data)[:, None] + b * (sine @ patch.data)[:, None]) / noise
    prior = priors.get(p.AMPLITUDE, Prior("normal", start[p.AMPLITUDE], 1e-6))
    pull = np.maximum(projection + prior.mean / prior.sd**2, 0)
    amplitude = pull / (a * a * cc + 2 * a * b * cs + b * b * ss + prior.sd**-2)
    height = amplitude * pull / 2 + priors[p.Z].log_density(line[:, p.Z])[:, None]

    peaks = height == ndimage.maximum_filter(height, 3, mode=("nearest", "wrap"))
    rows, columns = np.nonzero(peaks & (height > height.max() - 2 * NEGLIGIBLE))
    tops = line[rows]
    tops[:, p.PHASE] += turns[rows, columns]
    tops[:, p.OFFSET] = start[p.OFFSET]
    tops[:, p.AMPLITUDE] = amplitude[rows, columns] if p.AMPLITUDE in priors else start[p.AMPLITUDE]
    tops = p.updated(np.tile(start, (len(tops), 1)), priors, tops[:, list(priors)])
    return tops[np.argsort(-height[rows, columns])[:MOST_PEAKS]]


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
