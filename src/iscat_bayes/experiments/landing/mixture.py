"""The species among the events: a mixture of Gaussians, cut off at the detection threshold.

An event of a species with contrast c scatters about c by its own error, and by the species' own
width. It is seen only if it then exceeds the threshold, so a species near that loses its lower
half, and the mean of what is seen is too high. The likelihood is therefore that of an event *given
that it was seen*, which recovers both the true contrast and the share that was missed. A flat
floor takes stray events, such as two that landed as one.

Species are added one at a time, for as long as each makes the data much more probable. One
more is tried at the threshold, where even a common species shows few events. If it is plausible but
not probable it goes unreported, but stays in the model, so as not to drag the next species down.
"""

from dataclasses import dataclass
from functools import cache
from math import lgamma

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import optimize, special

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.landing.species import DRAWS, Species
from iscat_bayes.inference.nuts import Nuts

MOST_SPECIES = 10  # fixes the size of PyMC's model, so that it compiles once
N_FREE = 1 + 3 * MOST_SPECIES
LOG_BAYES_FACTOR = 3  # twenty to one, for one more species
LOOK_AHEAD = 3  # species added in vain before the search stops; each costs a round of fits
FEWEST_SEEN = 5  # events of a species at the threshold: fewer may all be false
WIDTH = np.log(0.015), 0.9  # log-normal: a species' own sd is 0.3 to 9 % of its contrast
# A peak has a core and a shoulder, of the few events to which a neighbour has added that was too
# close or faint to be fitted. These are their shares, and their shifts and widths in errors.
PARTS, SHIFTS, SPREADS = np.array([[0.96, 0.04], [0, 1.5], [1, 1.5]])
RESOLVED = 2  # errors: two peaks that are nearer have one maximum, and count as one wide species
INFLATION_SD = 0.1  # of the logarithm of a factor on all stated errors
FAINTEST = 0.5  # of the threshold. Of a species there, under one event in 200 is seen
WALL = 0.03  # the softness of the limits on a log contrast, which NUTS needs
ERROR_STEP, CELL = 0.06, 0.3  # events this alike, in log error and in errors, are counted as one


@dataclass(frozen=True)
class Optimum:
    """The parameters are the log of the errors' factor and then, for each species, the logs of its
    contrast in typical errors, of its width, and of its seen events over the floor's."""

    parameters: Array
    root: Array  # of their covariance
    log_evidence: float

    @property
    def resolved(self) -> bool:
        centres = np.sort(np.exp(self.parameters[1:].reshape(3, -1)[0]))
        return bool((np.diff(centres) > RESOLVED).all())


def fit_species(
    contrasts: Array, sds: Array, least_snr: float, rng: np.random.Generator
) -> Species | None:
    unit = float(np.median(sds))
    contrasts, sds, nuts = contrasts / unit, sds / unit, _nuts()
    data = _cells(contrasts, sds, least_snr)
    walls = np.log([FAINTEST * least_snr, 2 * contrasts.max()])
    pm.set_data(data, nuts.model)
    strays = Optimum(np.zeros(1), np.eye(1), float(-np.log(contrasts * data["span"]).sum()))
    best, sure = _chosen(strays, contrasts, sds, least_snr, walls)
    if not sure:
        return None

    # Each species keeps to its side of the midpoints, or the chains would swap their labels.
    peaks = best.parameters[1:].reshape(3, -1)[0]
    edges = np.r_[walls[0], np.convolve(np.sort(peaks), [0.5, 0.5], "full")[1:-1], walls[1]]
    rank = peaks.argsort().argsort()
    data |= _centred(best.parameters, best.root) | {"low": edges[rank], "high": edges[rank + 1]}
    chains = nuts.sample(data, rng, 0.3, chains=4, draws=DRAWS // 4, tune=200, maxdepth=6)
    centres, widths, shares = np.split(chains.flat[:, 1:], 3, axis=1)
    inflation = chains.flat[:, 0]

    # Each event stands for itself and for those like it that were missed.
    spread = np.hypot(inflation[:, None, None] * data["sd"][:, None], (centres * widths)[:, None])
    above = centres[:, None, :, None] + (SHIFTS - least_snr) * data["sd"][:, None, None]
    seen = special.ndtr(above / (spread[..., None] * SPREADS)) @ PARTS
    overall = (seen * shares[:, None]).sum(axis=2) + 1 - shares.sum(axis=1, keepdims=True)
    landed = np.bincount(data["group"], data["count"]) / overall
    found = (landed[..., None] * seen).sum(axis=1) / landed.sum(axis=1, keepdims=True)
    total = landed.sum(axis=1) * rng.gamma(len(sds), 1 / len(sds), DRAWS)
    order = np.argsort(centres.mean(axis=0))[-sure:]
    centres, widths, shares, found = (a[:, order] for a in (centres, widths, shares, found))
    r_hat = chains.r_hat(1 + order)
    return Species(unit * centres, widths, shares, total, found, inflation, r_hat)


def _chosen(
    best: Optimum, contrasts: Array, sds: Array, least_snr: float, walls: Array
) -> tuple[Optimum, int]:
    """The model, and the number of its species to report, from the brightest down."""
    trial, added = best, 0
    # One species may explain little until the next is there too, so the search looks ahead.
    while len(trial.parameters) < N_FREE and added < LOOK_AHEAD:
        trials = [_optimum(start, walls) for start in _starts(trial.parameters, contrasts, sds)]
        if not (trials := [trial for trial in trials if trial.resolved]):
            break
        trial, added = max(trials, key=lambda optimum: optimum.log_evidence), added + 1
        if trial.log_evidence > best.log_evidence + added * LOG_BAYES_FACTOR:
            best, added = trial, 0
    known = best.parameters[1:].reshape(3, -1)
    count, near_limit = known.shape[1], np.log(least_snr + 1.5)
    if 0 < count < MOST_SPECIES and known[0].min() > near_limit:
        start = np.column_stack([known, [np.log(least_snr), WIDTH[0], 0]])
        trial = _optimum(np.r_[0, start.ravel()], walls)
        gain = trial.log_evidence - best.log_evidence
        if trial.parameters[1 + count] < near_limit and gain > -LOG_BAYES_FACTOR:
            weights = np.exp(trial.parameters[-count - 1 :])
            seen = len(contrasts) * weights[-1] / (1 + weights.sum())
            return trial, count + int(gain > 0 and seen > FEWEST_SEEN)
    return best, count


def _cells(contrasts: Array, sds: Array, least_snr: float) -> dict[str, Array]:
    """A histogram far finer than the errors, so that the cost does not grow with the events."""
    group = np.unique(np.rint(np.log(sds) / ERROR_STEP), return_inverse=True)[1]
    sd = np.bincount(group, sds) / np.bincount(group)
    keys = np.column_stack([group, np.rint(contrasts / sd[group] / CELL)])
    keys, cell, count = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    low = FAINTEST * least_snr
    return {
        "contrast": np.bincount(cell, contrasts) / count,
        "count": count.astype(float),
        "group": keys[:, 0].astype(int),
        "sd": sd,
        "least_snr": np.array(least_snr),
        "span": np.log(max(contrasts.max(), 20 * low) / (least_snr * sds.min())),
    }


def _starts(parameters: Array, contrasts: Array, sds: Array) -> list[Array]:
    """With one more species: where the events most exceed the fit, or by halving the widest."""
    known = parameters[1:].reshape(3, -1)
    centres, widths, weights = np.exp(known)
    spread = np.hypot(sds[:, None], centres * widths)
    density = np.exp(-0.5 * ((contrasts[:, None] - centres) / spread) ** 2) / spread / 2.5
    density = (density @ weights + 0.3 / contrasts) / (1 + weights.sum())
    places = np.quantile(contrasts, np.linspace(0, 1, 200))
    spread = np.hypot(sds, np.exp(WIDTH[0]) * places[:, None])
    ratios = np.exp(-0.5 * ((contrasts - places[:, None]) / spread) ** 2) / spread / 2.5 / density
    shares = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.7])
    gains = np.array([np.log1p(share * (ratios - 1)).sum(axis=1) for share in shares])
    options = []
    for _ in range(2):
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        weight = shares[row] / (1 - shares[row]) * (1 + weights.sum())
        options.append(np.column_stack([known, [np.log(places[column]), WIDTH[0], np.log(weight)]]))
        gains[:, np.abs(places - places[column]) < 3] = -np.inf
    if len(centres):
        widest = np.argmax(centres * widths)
        half = [np.log(centres[widest]), WIDTH[0], np.log(weights[widest] / 2)]
        apart = np.array([widths[widest], 0, 0])
        options.append(np.column_stack([np.delete(known, widest, 1), half - apart, half + apart]))
    return [np.r_[0, option.ravel()] for option in options]


def _optimum(start: Array, walls: Array) -> Optimum:
    """The nearest, with Laplace's approximation of the evidence."""
    nuts, n = _nuts(), len(start)
    count = n // 3
    # Rough errors, so that the optimiser sees a round bowl.
    scales = np.r_[0.03, 0.1 * np.exp(-start[1 : 1 + count]), np.full(count, 0.7), [0.2] * count]
    limits = {"low": np.full(count, walls[0]), "high": np.full(count, walls[1])}
    pm.set_data(_centred(start, np.diag(scales)) | limits, nuts.model)

    def cost(free: Array) -> tuple[float, Array]:
        value, gradient = nuts.density(np.r_[free, np.zeros(N_FREE - n)])
        return (-float(value), -gradient[:n]) if np.isfinite(value) else (1e30, np.zeros(n))

    fit = optimize.minimize(cost, np.zeros(n), jac=True, method="L-BFGS-B")
    bowl = np.array([cost(fit.x + step)[1] - cost(fit.x - step)[1] for step in 1e-3 * np.eye(n)])
    sizes, axes = np.linalg.eigh((bowl + bowl.T) / 4e-3)
    root = scales[:, None] * axes / np.sqrt(np.maximum(sizes, 0.02))
    # The factorials are the shares' Dirichlet norm, and the orders in which species may be listed.
    volume = np.linalg.slogdet(np.sqrt(2 * np.pi) * root)[1] + 2 * lgamma(count + 1)
    return Optimum(start + scales * fit.x, root, volume - fit.fun)


def _centred(parameters: Array, root: Array) -> dict[str, Array]:
    """One compiled model serves any number of species, by leaving some of its vector unused."""
    n = len(parameters)
    unused = (np.arange(N_FREE) >= n).astype(float)
    return {"start": parameters, "root": np.pad(root, ((0, 0), (0, N_FREE - n))), "unused": unused}


@cache
def _nuts() -> Nuts:
    with pm.Model() as model:
        contrast, count, sd = (pm.Data(name, np.ones(2)) for name in ("contrast", "count", "sd"))
        group = pm.Data("group", np.zeros(2)).astype("int64")
        least_snr, span = pm.Data("least_snr", 5.0), pm.Data("span", 1.0)
        free, root = pm.Flat("free", shape=N_FREE), pm.Data("root", np.ones((4, N_FREE)))
        pm.Potential("spare", -0.5 * pt.sum(pm.Data("unused", np.ones(N_FREE)) * free**2))
        parameters = pm.Data("start", np.zeros(4)) + pt.sum(root * free, axis=1)
        log_inflation, by_species = parameters[0], parameters[1:].reshape((3, -1))
        log_centre, log_width, log_seen = (by_species[i] for i in range(3))
        inflation, centre, width = pt.exp(log_inflation), pt.exp(log_centre), pt.exp(log_width)
        spread = pt.sqrt((inflation * sd[:, None]) ** 2 + (centre * width) ** 2)
        # The axes are now (error, species, part of the peak).
        middle, spread = centre[:, None] + SHIFTS * sd[:, None, None], spread[..., None] * SPREADS
        seen = pt.erfc((least_snr * sd[:, None, None] - middle) / spread / np.sqrt(2)) / 2
        # The data fix the number seen, so sampling that and not the number landed is far easier.
        weight = pt.exp(log_seen) / (pt.erfc((least_snr - centre) / np.sqrt(2)) / 2)
        floor = 1 / (1 + weight.sum())
        share = weight * floor

        low, high = (pm.Data(name, np.ones(1)) for name in ("low", "high"))
        outside = log_centre - pt.clip(log_centre, low, high)
        pm.Potential("centres", pt.sum(-pt.log(span) - 0.5 * (outside / WALL) ** 2))
        pm.Potential("widths", pm.logp(pm.Normal.dist(*WIDTH), log_width).sum())
        pm.Potential("errors", pm.logp(pm.Normal.dist(0, INFLATION_SD), log_inflation))
        pm.Potential("shares", pt.log(share).sum() + pt.log(floor))  # uniform over all that add up

        own, parts = spread[group], share[:, None] * PARTS
        peaks = pt.exp(-0.5 * ((contrast[:, None, None] - middle[group]) / own) ** 2) / own
        strays = floor / (contrast * span)
        density = pt.sum(peaks * parts, axis=(1, 2)) / np.sqrt(2 * np.pi) + strays
        chance_seen = pt.sum(seen * parts, axis=(1, 2)) + floor
        pm.Potential("events", pt.sum(count * pt.log(density / chance_seen[group])))
        pm.Deterministic("species", pt.concatenate([inflation[None], centre, width, share]))
    return Nuts(model)
