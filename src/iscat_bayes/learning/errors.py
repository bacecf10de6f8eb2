"""How far a fitted pupil may be from the true one.

Noise pulls on the parameters, and the curvature H of chi-squared holds them back, so their
covariance is H^-1 V H^-1, where V is that of the pulls (Huber's sandwich). In a textbook fit H and
V both equal the information that the model's slopes imply. Here neither need: the noise may be
more than modelled, or the same in all sightings, and each sighting fits some of it by itself.
"""

from dataclasses import replace

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.learning.climb import Guesses, PupilFit

PROBE_SD = 0.3  # a step over which slopes outgrow float32's rounding, and valleys are straight
LEAST_CURVATURE = 1 / 3  # of the expected; a flatter optimum is too far from a parabola to say more


def covariance(fit: PupilFit, guess: Guesses, common: float) -> Array:
    """Of one guess's shared parameters; zero for a mask that it lacks.

    A share `common` of the noise's variance is the same in all sightings: its pulls add up before
    they are squared. If the sightings' pulls scatter more than modelled, all are taken to.
    """
    prior, d, used = fit.prior, len(fit.prior.indices), ~fit.idle(guess)[0]
    trial, by_shared, by_z = fit.derivatives(guess)
    information = fit.expanded(guess, trial, by_shared, by_z)[2][0]
    spread = np.linalg.inv(information)[:d, :d]
    followed_nm = np.linalg.solve(information[d:, d:], information[d:, :d]).T
    n_values = fit.rings.data.shape[1]
    slopes = (by_shared[:, 0] - followed_nm[..., None] * by_z)[..., :n_values]
    pulls = np.vecdot(slopes, trial.residuals[-1, :, :n_values])
    pulls -= pulls.mean(axis=1, keepdims=True)
    apart, together = slopes.reshape(d, -1), fit.rings.aligned(slopes).sum(axis=1)
    modelled = apart @ apart.T
    excess = max(np.vdot(spread, pulls @ pulls.T) / np.vdot(spread, modelled), 1)
    actual = excess * ((1 - common) * modelled + common * together @ together.T)
    precision, give = prior.whitening.T @ prior.whitening, _give(fit, guess, information)
    by_noise = give @ (spread + spread @ (actual - modelled - precision) @ spread) @ give.T
    # The fit follows the prior's mean, whose error may be more than the hold on it implies.
    followed = spread @ precision @ prior.root
    total = by_noise + followed @ followed.T
    kept = used * np.minimum(prior.sd / np.sqrt(total.diagonal()), 1)  # data add no doubt
    return total * np.outer(kept, kept)


def _give(fit: PupilFit, guess: Guesses, information: Array) -> Array:
    """The matrix by which the optimum yields more to a pull than `information` implies.

    Noise scatters the z and phase of each sighting, and in the model's slopes that scatter passes
    for information (Neyman and Scott's incidental parameters). The true curvature lacks it, so it
    is measured: from the change of chi-squared's slope over small steps.
    """
    d = len(fit.prior.indices)
    units = np.linalg.cholesky(np.linalg.inv(information))[:, :d]  # of one sd, each z following
    steps = PROBE_SD * np.vstack([units.T, -units.T])
    around = guess[[0] * len(steps)]
    around = replace(around, shared=around.shared + steps[:, :d], z_nm=around.z_nm + steps[:, d:])
    slopes = fit.expanded(around, *fit.derivatives(around))[1]
    curvature = (slopes[d:] - slopes[:d]) @ units / (2 * PROBE_SD)
    values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    softness = axes / np.clip(values, LEAST_CURVATURE, 1) @ axes.T
    return units[:d] @ softness @ np.linalg.inv(units[:d])
