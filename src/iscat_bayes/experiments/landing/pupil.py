"""The pattern, learned from the movie's own events.

The objective's pupil, with its central mask, is fitted to the stack of events from several starts.
Whatever the stack then shows beyond doubt that the pupil cannot is added.

Focus, phase, aperture and mask trade off, so the pupil is far less certain than the pattern. Its
posterior is drawn by fitting again with fresh noise added to the stack and to the priors.
"""

from itertools import product

import numpy as np
from scipy import linalg, optimize

from iscat_bayes.common.arrays import Array
from iscat_bayes.config.model import Dataset, ObjectiveKeys
from iscat_bayes.core.settings import Settings
from iscat_bayes.experiments.landing.pattern import RADII_RAD, Pattern
from iscat_bayes.experiments.landing.stack import Stack
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

# Mean, sd and limits. The aperture is in units of the engraved one, and the focus in depths of
# focus. The size multiplies the pattern with which the events were fitted.
PRIORS = {
    "aperture": (0.95, 0.1, 0.5, 1.02),
    "falloff": (0.3, 0.7, -2, 5),
    "spherical_rad": (0, 1, -6, 6),
    "mask_transmission": (0.4, 0.4, 0, 1),  # 1 is no mask
    "mask_radius": (0.35, 0.2, 0.08, 0.8),
    "log_fade_nm": (np.log(1000), 1.2, np.log(150), np.log(2e5)),
    "focus_nm": (0, 1, -6, 6),
    "phase_rad": (0, 1.5, -np.inf, np.inf),
    "size": (1, 1, 0, np.inf),
}
NAMES = tuple(PRIORS)
APERTURE, MASK, FOCUS, PHASE, SIZE = 0, 3, 6, 7, 8
DEPARTURES = (0, 0.003, 0.01, 0.03)  # of the pattern from any pupil's, as shares of the peak
RIVAL_CHI2 = 8  # an optimum this much worse than the best is fifty times less likely
# Patterns end at a fixed reach. Rings that go on beyond it are best faded out before, so the outer
# third is free to depart from the pupil's by about the height of such rings.
OUTER_SD = 0.03 * np.clip(3 * RADII_RAD / RADII_RAD[-1] - 2, 0, 1)
REFITS = 30  # they give an sd to 13 %


class Pupil:
    """The patterns that a dataset's objective may give. A `guess` holds values for `NAMES`."""

    def __init__(self, dataset: Dataset) -> None:
        keys, optics = dataset.objective, Settings(dataset, {}).optics
        assert isinstance(keys, ObjectiveKeys) and isinstance(optics, Objective)
        self.optics = optics
        self.radii_nm = RADII_RAD * dataset.wavelength_nm / (2 * np.pi * keys.aperture)
        table = np.array(list(PRIORS.values()), float)
        table[APERTURE] *= keys.aperture
        table[FOCUS] *= dataset.wavelength_nm * keys.immersion_index / keys.aperture**2
        self.mean, self.sd, self.lower, self.upper = table.T
        self.upper[APERTURE] = self.optics.widest_aperture
        covariance = np.diag(self.sd**2)
        if keys.learned:
            self.mean[MASK], covariance[MASK, MASK] = 1, 1e-4  # unless it has learned of one
            known = [NAMES.index(name) for name in keys.learned.names]
            self.mean[known] = keys.learned.mean
            covariance[np.ix_(known, known)] = keys.learned.covariance
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(1e-6 * self.sd**2)))

    def values(self, guesses: Array) -> Array:
        """At `RADII_RAD`: (guess, radius). At zero phase, the centre is as dark as can be."""
        vectors = np.tile(p.vector(), (len(guesses), 1))
        vectors[:, [p.NAMES.index(name) for name in NAMES[:FOCUS]]] = guesses[:, :FOCUS]
        vectors[:, p.Z] = -guesses[:, FOCUS] * self.optics.z_per_travel
        field = self.optics.profile(vectors, self.radii_nm).astype(complex)
        turn = np.exp(1j * (guesses[:, PHASE] - np.angle(field[:, 0])))
        scale = guesses[:, SIZE] / np.abs(field).max(axis=1)
        return -(field * (turn * scale)[:, None]).real

    def starts(self) -> Array:
        """The first is the likeliest before any event is seen."""
        grid = np.array(list(product((0, 0.5), (0, -0.8, 0.8), (0, -1, 1))))
        guesses = np.tile(self.mean, (len(grid), 1))
        guesses[:, [MASK, FOCUS, PHASE]] += grid * [1, self.sd[FOCUS], 1]
        return self._inside(guesses)

    def optima(self, stacked: Stack) -> Array:
        """The best fit first, then its rivals."""
        root, data = stacked.loosened(OUTER_SD)
        starts = self.starts()
        order = np.argsort(np.sum((self.values(starts) @ root.T - data) ** 2, axis=1))
        fits = [self._fit(root, data, start, 0) for start in starts[order[:6]]]
        fits.sort(key=lambda fit: fit[0])
        return np.array([guess for chi2, guess in fits if chi2 < fits[0][0] + RIVAL_CHI2])

    def pattern(self, stacked: Stack, guess: Array) -> Pattern:
        root, data = stacked.whitened
        values = self.values(guess[None])[0]
        left, options = data - root @ values, []
        for departure in DEPARTURES if len(data) else ():
            spread = (departure**2 + OUTER_SD**2)[:, None] * root.T
            covariance = np.eye(len(data)) + root @ spread
            pull = linalg.solve(covariance, left, assume_a="pos")
            cost = left @ pull + np.linalg.slogdet(covariance)[1] + RIVAL_CHI2 * (departure > 0)
            options.append((cost, spread @ pull))
        values = values + min(options, key=lambda option: option[0], default=(0, 0))[1]
        return normalised(values, stacked.coupling)

    def draws(self, stacked: Stack, optima: Array, rng: np.random.Generator) -> Array:
        root, data = stacked.loosened(OUTER_SD)
        draws = []
        for i in range(REFITS):
            noisy, shift = data + rng.standard_normal(len(data)), rng.standard_normal(len(NAMES))
            draws.append(self._fit(root, noisy, optima[i % len(optima)], shift)[1])
        return np.array(draws)

    def _fit(
        self, root: Array, data: Array, start: Array, shift: Array | float
    ) -> tuple[float, Array]:
        def misfits(guesses: Array) -> Array:
            prior = (guesses - self.mean) @ self.whitening.T - shift
            return np.hstack([self.values(guesses) @ root.T - data, prior])

        def slopes(guess: Array) -> Array:
            # Wide steps, as the optics are in single precision; and away from the upper limit.
            steps = 2e-3 * self.sd * np.where(guess + 2e-3 * self.sd < self.upper, 1, -1)
            rows = misfits(np.vstack([guess, guess + np.diag(steps)]))
            return (rows[1:] - rows[0]).T / steps

        fit = optimize.least_squares(
            lambda guess: misfits(guess[None])[0],
            self._inside(start),
            slopes,
            (self.lower, self.upper),
            x_scale=self.sd,
            ftol=1e-3,
            max_nfev=30,
        )
        return 2 * fit.cost, fit.x

    def _inside(self, guesses: Array) -> Array:
        return np.clip(guesses, self.lower + 0.01 * self.sd, self.upper - 0.01 * self.sd)


def normalised(values: Array, coupling: float) -> Pattern:
    return Pattern(-values / values[np.abs(values).argmax()], coupling)
