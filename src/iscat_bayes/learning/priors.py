"""What is believed of an objective and its focus before the movie is seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from iscat_bayes.common.algebra import square_root
from iscat_bayes.common.arrays import Array
from iscat_bayes.config.model import ObjectiveKeys
from iscat_bayes.core.settings import Settings
from iscat_bayes.inference.priors import Prior, Priors
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.objective import Objective

# While an objective is learned, these two hold `parameters.lean`, which has no pole at zero.
TILT = (p.THETA, p.PHI)
HELD_FAST = 100  # a calibrated pupil's prior is narrowed so; its error is added afterwards
FOCUS_SD_NM = 1500  # people focus near the glass, or else near what they want to see
PUPIL = {
    p.FALLOFF: Prior("normal", 0.3, 0.7, -2, 5),
    p.SPHERICAL: Prior("normal", 0, 1.5, -10, 10),  # 1 rad is about 10 µm of the wrong glass
    p.MASK_TRANSMISSION: Prior("normal", 0.25, 0.25, 0, 1),
    p.MASK_RADIUS: Prior("normal", 0.35, 0.2, 0.08, 0.8),
    # From the 400 nm of a mass photometer to as good as none.
    p.LOG_FADE: Prior("normal", np.log(4000), 1.2, np.log(200), np.log(2e5)),
}
ON_GLASS = Prior("normal", 30, 30, 0)  # the radius of what people stick there


@dataclass(frozen=True)
class LensPrior:
    """A Gaussian over some entries of the parameter vector, within limits."""

    indices: p.Indices
    mean: Array
    root: Array  # of the covariance
    lower: Array
    upper: Array
    calibrated: bool  # whether the pupil is another dataset's

    @property
    def mask_in_doubt(self) -> bool:
        """Whether there may also be no mask at all."""
        return not self.calibrated

    @property
    def free_tilt(self) -> bool:
        return p.THETA in self.indices

    @cached_property
    def whitening(self) -> Array:
        """With which a fit is held to the mean. A calibrated pupil is held fast, so that the
        amplitudes of all datasets that share it compare; its error is added afterwards."""
        held = np.isin(self.indices, p.PUPIL) & self.calibrated
        return np.where(held, HELD_FAST, 1)[:, None] * np.linalg.inv(self.root)

    @property
    def sd(self) -> Array:
        return np.linalg.norm(self.root, axis=1)

    def with_amplitude(self, guess: float) -> "LensPrior":
        """And one amplitude that all sightings are near, of which next to nothing is known."""
        ends = zip((self.mean, self.lower, self.upper), (guess, guess / 10, np.inf), strict=True)
        mean, lower, upper = (np.append(*pair) for pair in ends)
        root = block_diag(self.root, guess)
        return LensPrior((*self.indices, p.AMPLITUDE), mean, root, lower, upper, self.calibrated)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Reflected at the limits."""
        draws = self.mean + rng.standard_normal((n, len(self.mean))) @ self.root.T
        draws = np.where(draws < self.lower, 2 * self.lower - draws, draws)
        return np.maximum(np.where(draws > self.upper, 2 * self.upper - draws, draws), self.lower)


def lens_prior(settings: Settings, depth_nm: float = 0.0) -> LensPrior:
    """For particles that are seen up to `depth_nm` from the focus."""
    optics, keys = settings.optics, settings.dataset.objective
    assert isinstance(optics, Objective) and isinstance(keys, ObjectiveKeys)
    engraved = optics.engraved_aperture
    aperture = Prior(
        "normal", 0.95 * engraved, 0.1 * engraved, engraved / 2, optics.widest_aperture
    )
    pupil = {p.APERTURE: aperture, **PUPIL}
    placed: Priors = {p.FOCUS: Prior("normal", 0, FOCUS_SD_NM + depth_nm)}
    others = settings.free({p.ABOVE_GLASS: ON_GLASS} if optics.on_glass else placed)
    others |= {i: a for i, a in settings.microscope_priors(p.vector()).items() if i == p.SCALE}
    if settings.unfixed(TILT) == TILT:
        others |= dict.fromkeys(TILT, Prior("normal", 0, np.sin(np.radians(20)), -0.7, 0.7))
    if keys.learned:
        pupil = {i: pupil[i] for i in map(p.NAMES.index, keys.learned.names)}
    priors = pupil | others
    mean, sd, lower, upper = np.array([(a.mean, a.sd, *a.limits) for a in priors.values()]).T
    covariance = np.diag(sd**2)
    if keys.learned:
        mean[: len(pupil)] = keys.learned.mean
        covariance[: len(pupil), : len(pupil)] = keys.learned.covariance
    return LensPrior(tuple(priors), mean, square_root(covariance), lower, upper, bool(keys.learned))


def nominal(settings: Settings) -> Array:
    """The parameters to search with, before anything is learned."""
    if not settings.dataset.has_lens:
        return p.vector()
    prior = lens_prior(settings)
    mean = p.updated(p.vector(), prior.indices, np.clip(prior.mean, prior.lower, prior.upper))
    return p.updated(mean, [p.MASK_TRANSMISSION], 1) if prior.mask_in_doubt else mean
