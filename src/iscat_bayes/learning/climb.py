"""Many guesses at a pupil, each climbed to its nearest optimum by Levenberg-Marquardt steps.

A guess holds the shared parameters and a z for each sighting. Each sighting's amplitude and phase
are linear, and are solved for exactly at every trial (variable projection). All guesses go through
the optics together, as one array.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.learning.priors import TILT, LensPrior
from iscat_bayes.learning.rings import Rings, with_tilt
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

SETTLED_CHI2 = 0.05
# One instrument in seven may have a mask (4), and its two parameters are pinned to a few tenths of
# their priors, which a best fit is not charged for (6).
MASK_CHI2 = 10
GLASS_SD_NM = 30  # how far below the glass a frame's noise may seem to put a particle
# In focus the camera sees only the field's real part. A field of which it sees less than a tenth
# of the power takes a finely tuned phase, which is that much less probable.
HIDDEN_POWER = 10
MOST_SQUARE = 0.25  # half of |field|^2, beyond which that iteration would diverge
Z_STEP_RAD = 0.02  # for derivatives, in units of 1/k
STEP_SD = 2e-3  # for derivatives, of each prior's width; well above float32's rounding
# Where a prior is narrow, steps that float32 still resolves.
LEAST_STEPS = {p.APERTURE: 2e-4, p.FOCUS: 2.0, p.ABOVE_GLASS: 0.5}
LEAST_STEP = 1e-3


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

        u, v, w = self.rings.seen(np.array([field, 1j * field, square]))
        data = guesses.data
        uu, uv, vv = map(np.vecdot, (u, u, v), (u, v, v))
        ridge = (uu + vv) / (HIDDEN_POWER * (np.vecdot(data, data) + 1)) + 1e-30
        determinant = (uu + ridge) * (vv + ridge) - uv**2
        # |field|^2 is a small correction, so the amplitude that it needs is found by iteration.
        ud, vd, uw, vw = map(np.vecdot, (u, v, u, v), (data, data, w, w))
        size2, most2 = np.zeros_like(ud), MOST_SQUARE / (square.max(axis=-1) + 1e-30)
        for _ in range(4):
            left_u, left_v = ud - size2 * uw, vd - size2 * vw
            a = ((vv + ridge) * left_u - uv * left_v) / determinant
            b = ((uu + ridge) * left_v - uv * left_u) / determinant
            size2 = np.minimum(a**2 + b**2, most2)
        data = data - size2[..., None] * w

        height_nm = self.optics.completed(vectors)[..., p.ABOVE_GLASS]
        penalties = np.sqrt(ridge * (a**2 + b**2)), np.minimum(height_nm, 0) / GLASS_SD_NM
        residuals = np.dstack([data - a[..., None] * u - b[..., None] * v, *penalties])
        off = np.where(self._idle(guesses), 0, guesses.shared - guesses.prior_mean)
        mask = np.sqrt(MASK_CHI2) * (guesses.masked & self.prior.mask_in_doubt)
        prior_residuals = np.column_stack([off @ self.prior.whitening.T, mask])
        fields = (a + 1j * b)[..., None] * field + size2[..., None] * square
        return Trial(residuals, prior_residuals, a + 1j * b, fields)

    def climbed(self, guesses: Guesses, steps: int) -> Guesses:
        shared, z_nm, d = guesses.shared.copy(), guesses.z_nm.copy(), len(self.prior.indices)
        damping, active = np.full(len(guesses), 1e-2), np.arange(len(guesses))
        for _ in range(steps):
            now = replace(guesses, shared=shared, z_nm=z_nm)[active]
            chi2, slope, information = self._expanded(now)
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

    def covariance(self, guess: Guesses) -> Array:
        """Laplace's, of one guess's shared parameters; zero for a mask that it lacks."""
        d, used = len(self.prior.indices), ~self._idle(guess)[0]
        spread = np.linalg.inv(self._expanded(guess)[2][0])[:d, :d]
        # The fit follows the prior's mean, whose error may be more than the hold on it implies.
        precision = self.prior.whitening.T @ self.prior.whitening
        followed = spread @ precision @ self.prior.root
        return (spread - spread @ precision @ spread + followed @ followed.T) * np.outer(used, used)

    def _expanded(self, guesses: Guesses) -> tuple[Array, Array, Array]:
        """Chi-squared, and the slope and information over the shared parameters and then each z.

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
        by_z = (here - changed[d]) / z_step_nm

        flat = by_shared.transpose(1, 0, 2, 3).reshape(n, d, -1)
        used = ~self._idle(guesses)
        pull = trial.prior_residuals[-n:, :-1] @ self.prior.whitening * used
        slope = np.hstack([np.matvec(flat, here.reshape(n, -1)) - pull, np.vecdot(by_z, here)])
        information = np.zeros((n, d + n_z, d + n_z))
        information[:, :d, :d] = flat @ flat.mT + self.prior.whitening.T @ self.prior.whitening
        information[:, :d, d:] = np.vecdot(by_shared, by_z).transpose(1, 0, 2)
        information[:, d:, :d] = information[:, :d, d:].mT
        own = np.arange(d, d + n_z)
        information[:, own, own] = np.vecdot(by_z, by_z) + self._leap_nm**-2
        return trial.chi2[-n:], slope, information

    def _idle(self, guesses: Guesses) -> Array:
        """The mask's parameters, in guesses without one."""
        return np.outer(~guesses.masked, np.isin(self.prior.indices, p.MASK))

    @cached_property
    def _steps(self) -> Array:
        least = [LEAST_STEPS.get(i, LEAST_STEP) for i in self.prior.indices]
        return np.maximum(STEP_SD * self.prior.sd, least)

    @property
    def _leap_nm(self) -> float:
        """The furthest that z may go in a step: a wavelength."""
        return 2 * np.pi / self.optics.wavenumber
