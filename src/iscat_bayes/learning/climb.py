"""Many guesses at a pupil, each climbed to its nearest optimum by Levenberg-Marquardt steps.

A guess holds the shared parameters and a z for each sighting. Each sighting's amplitude and phase
are solved for at every trial (variable projection; see `waves`). All guesses go through
the optics together, as one array.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.learning.priors import TILT, LensPrior
from iscat_bayes.learning.rings import Rings, with_tilt
from iscat_bayes.learning.waves import best_waves
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

SETTLED_CHI2 = 0.05  # a step that gains less moves no parameter by a quarter of its error
# One instrument in seven may have a mask (4), and its two parameters are pinned to a few tenths of
# their priors, which a best fit is not charged for (6).
MASK_CHI2 = 10
GLASS_SD_NM = 30  # how far below the glass a frame's noise may seem to put a particle
MOST_SQUARE = 0.25  # half of |field|^2, beyond which the iteration for it would diverge
Z_STEP_RAD = 0.02  # for derivatives, in units of 1/k
STEP_SD = 2e-3  # for derivatives, of each prior's width; well above float32's rounding
# Where a prior is narrow, steps that float32 still resolves.
LEAST_STEPS = {p.APERTURE: 2e-4, p.FOCUS: 2.0, p.ABOVE_GLASS: 0.5, p.AMPLITUDE: 0}
LEAST_STEP = 1e-3  # for the others, which are of order one


@dataclass(frozen=True)
class Guesses:
    """Along the first axis."""

    shared: Array
    z_nm: Array
    masked: Array
    # The camera cannot tell a field from its conjugate under the opposite tilt.
    reversed_tilt: Array
    # What each is held to. Adding noise to both makes its optimum a draw from the posterior.
    prior_mean: Array
    data: Array

    def __len__(self) -> int:
        return len(self.shared)

    def __getitem__(self, index: Array | slice | list[int]) -> "Guesses":
        return Guesses(*(values[index] for values in vars(self).values()))

    def joined(self, other: "Guesses") -> "Guesses":
        return Guesses(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


@dataclass(frozen=True)
class Trial:
    residuals: Array  # (guess, sighting, value)
    prior_residuals: Array
    amplitudes: Array  # complex, (guess, sighting)
    fields: Array  # with those amplitudes, as `Rings` takes them

    @property
    def sighting_chi2(self) -> Array:
        return np.sum(self.residuals**2, axis=2)

    @property
    def chi2(self) -> Array:
        return self.sighting_chi2.sum(axis=1) + np.sum(self.prior_residuals**2, axis=1)


@dataclass(frozen=True)
class PupilFit:
    optics: Objective
    parameters: Array  # for all that is not fitted
    prior: LensPrior
    radii_nm: Array
    rings: Rings
    amplitude_spread: float  # about the usual one, if that is among the shared parameters
    # Where a stage moves the focus: turns the z of all into their misses from a line, in sd.
    off_line: Array | None = None

    def guesses(self, shared: Array, z_nm: Array, masked: Array, reversed_tilt: Array) -> Guesses:
        """Held to the prior and the data as they are."""
        mean = np.broadcast_to(self.prior.mean, shared.shape)
        data = np.broadcast_to(self.rings.data, (len(shared), *self.rings.data.shape))
        return Guesses(shared, z_nm, masked, reversed_tilt, mean, data)

    def adopted(self, guesses: Guesses, z_nm: Array | None = None) -> Guesses:
        """Guesses from another fit, or with noise added, held to this one."""
        z_nm = guesses.z_nm if z_nm is None else z_nm
        return self.guesses(guesses.shared, z_nm, guesses.masked, guesses.reversed_tilt)

    def vectors(self, guesses: Guesses) -> Array:
        """(guess, sighting, parameter), without amplitude and phase."""
        vectors = np.tile(self.parameters, (*guesses.z_nm.shape, 1))
        vectors[..., self.prior.indices] = guesses.shared[:, None]
        vectors[..., p.Z] = guesses.z_nm
        vectors[~guesses.masked, :, p.MASK_TRANSMISSION] = 1
        return vectors

    def trial(self, guesses: Guesses) -> Trial:
        vectors = self.vectors(guesses)
        field = self.optics.profile(vectors.reshape(-1, len(p.NAMES)), self.radii_nm)
        field = field.reshape(*guesses.z_nm.shape, -1)
        np.conjugate(field, out=field, where=guesses.reversed_tilt[:, None, None])
        n_radii, square = field.shape[-1], self.rings.brightness * np.abs(field) ** 2 / 2
        if self.prior.free_tilt:
            change = vectors[:, 0, TILT] - p.lean(self.parameters)
            field = with_tilt(field, change, self.optics.wavenumber * self.radii_nm)

        square = np.pad(square, [(0, 0), (0, 0), (0, field.shape[-1] - n_radii)])

        u, v, w = seen = self.rings.seen(np.array([field, 1j * field, square]))
        usual = vectors[..., p.AMPLITUDE] if p.AMPLITUDE in self.prior.indices else None
        most2 = MOST_SQUARE / (square.max(axis=-1) + 1e-30)
        waves, size2, unusual = best_waves(seen, guesses.data, most2, usual, self.amplitude_spread)
        model = waves.real[..., None] * u + waves.imag[..., None] * v + size2[..., None] * w

        height_nm = self.optics.completed(vectors)[..., p.ABOVE_GLASS]
        below_glass = np.minimum(height_nm, 0) / GLASS_SD_NM
        residuals = np.dstack([guesses.data - model, unusual, below_glass])
        off = np.where(self.idle(guesses), 0, guesses.shared - guesses.prior_mean)
        mask = np.sqrt(MASK_CHI2) * (guesses.masked & self.prior.mask_in_doubt)
        misses = guesses.z_nm @ self._off_line
        prior_residuals = np.column_stack([off @ self.prior.whitening.T, mask, misses])
        fields = waves[..., None] * field + size2[..., None] * square
        return Trial(residuals, prior_residuals, waves, fields)

    def climbed(self, guesses: Guesses, steps: int) -> Guesses:
        shared, z_nm, d = guesses.shared.copy(), guesses.z_nm.copy(), len(self.prior.indices)
        damping, active = np.full(len(guesses), 1e-2), np.arange(len(guesses))
        for _ in range(steps):
            now = replace(guesses, shared=shared, z_nm=z_nm)[active]
            chi2, slope, information = self.expanded(now, *self.derivatives(now))
            # A parameter that presses on its limit stays there.
            low, high = now.shared <= self.prior.lower, now.shared >= self.prior.upper
            pressed = np.pad(np.where(slope[:, :d] < 0, low, high), [(0, 0), (0, z_nm.shape[1])])
            diagonal = np.diagonal(information, axis1=1, axis2=2)

            # Three dampings are tried at once, which saves most of the steps that would fail.
            factors = np.outer([0.1, 1, 30], damping[active])
            stiffness = diagonal * (factors[..., None] + 1e12 * pressed)
            matrices = information + stiffness[..., None] * np.eye(slope.shape[1])
            step = np.linalg.solve(matrices, slope[None, ..., None])[..., 0].reshape(
                -1, len(slope.T)
            )
            tried = now[np.tile(np.arange(len(now)), 3)]
            tried = replace(
                tried,
                shared=np.clip(tried.shared + step[:, :d], self.prior.lower, self.prior.upper),
                z_nm=tried.z_nm + np.clip(step[:, d:], -self._leap_nm, self._leap_nm),
            )
            gains = chi2 - self.trial(tried).chi2.reshape(3, -1)
            choice, each = gains.argmax(axis=0), np.arange(len(now))
            gain, best = gains[choice, each], tried[choice * len(now) + each]
            better = gain > 0
            shared[active[better]], z_nm[active[better]] = best.shared[better], best.z_nm[better]
            damping[active] = np.where(better, factors[choice, each], 1e3 * damping[active])
            active = active[np.where(better, gain > SETTLED_CHI2, damping[active] < 1e3)]
            if not len(active):
                break
        return replace(guesses, shared=shared, z_nm=z_nm)

    def derivatives(self, guesses: Guesses) -> tuple[Trial, Array, Array]:
        """A trial that ends with the guesses, and the model's slopes by parameter and by z.

        A sighting depends on its own z alone, so one trial gives the derivatives for all of them.
        """
        (n, d), n_z = guesses.shared.shape, guesses.z_nm.shape[1]
        steps = np.where(guesses.shared + self._steps > self.prior.upper, -1, 1) * self._steps
        moved = guesses[np.tile(np.arange(n), d + 2)]
        shifts = np.eye(d + 2, d)[:, None] * steps
        z_step_nm = Z_STEP_RAD / self.optics.wavenumber
        z_shifts = np.repeat(np.arange(d + 2) == d, n)[:, None] * z_step_nm
        moved = replace(
            moved, shared=moved.shared + shifts.reshape(-1, d), z_nm=moved.z_nm + z_shifts
        )
        trial = self.trial(moved)
        *changed, here = trial.residuals.reshape(d + 2, n, n_z, -1)
        by_shared = (here - np.array(changed[:d])) / steps.T[..., None, None]
        return trial, by_shared, (here - changed[d]) / z_step_nm

    def expanded(
        self, guesses: Guesses, trial: Trial, by_shared: Array, by_z: Array
    ) -> tuple[Array, Array, Array]:
        """Chi-squared, and the slope and information over the shared parameters and then each z."""
        (d, n, n_z, _), here = by_shared.shape, trial.residuals[-len(guesses) :]
        flat = by_shared.transpose(1, 0, 2, 3).reshape(n, d, -1)
        used = ~self.idle(guesses)
        pull = trial.prior_residuals[-n:, :d] @ self.prior.whitening * used
        slope = np.hstack([np.matvec(flat, here.reshape(n, -1)) - pull, np.vecdot(by_z, here)])
        information = np.zeros((n, d + n_z, d + n_z))
        information[:, :d, :d] = flat @ flat.mT + self.prior.whitening.T @ self.prior.whitening
        information[:, :d, d:] = np.vecdot(by_shared, by_z).transpose(1, 0, 2)
        information[:, d:, :d] = information[:, :d, d:].mT
        own = np.arange(d, d + n_z)
        information[:, own, own] = np.vecdot(by_z, by_z) + self._leap_nm**-2
        stiffness = self._off_line @ self._off_line.T
        slope[:, d:] -= guesses.z_nm @ stiffness
        information[:, d:, d:] += stiffness
        return trial.chi2[-n:], slope, information

    def idle(self, guesses: Guesses) -> Array:
        """The mask's parameters, in guesses without one."""
        return np.outer(~guesses.masked, np.isin(self.prior.indices, p.MASK))

    @property
    def _off_line(self) -> Array:
        return np.zeros((len(self.rings), 0)) if self.off_line is None else self.off_line

    @cached_property
    def _steps(self) -> Array:
        least = [LEAST_STEPS.get(i, LEAST_STEP) for i in self.prior.indices]
        return np.maximum(STEP_SD * self.prior.sd, least)

    @property
    def _leap_nm(self) -> float:
        """The furthest that z may go in a step: a wavelength."""
        return 2 * np.pi / self.optics.wavenumber
