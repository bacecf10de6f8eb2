"""What a dataset's config says about the parameters: fixed, calibrated, or free with a prior."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.common.errors import known
from iscat_bayes.config.methods import Method
from iscat_bayes.config.model import Angles, Dataset, From, ObjectiveKeys, Spread
from iscat_bayes.experiments import Experiment
from iscat_bayes.inference.priors import Prior, Priors
from iscat_bayes.movies import Movie, open_movie
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free import LensFree
from iscat_bayes.optics.model import Optics
from iscat_bayes.optics.objective import Objective
from iscat_bayes.results.calibrations import Calibrations

SCALE_LIMITS = 0.5, 2.0  # those of the key
PLAUSIBLE_SCALES = 0.7, 1.4  # beyond them, the wavelength or the pixel size is simply wrong
TRIALS_PER_UNKNOWN = 8  # about as many distinct patterns as one free angle, or the scale, offers


@dataclass(frozen=True)
class Settings:
    dataset: Dataset
    calibrations: Calibrations

    @property
    def experiment(self) -> Experiment:
        return self.dataset.experiment

    @property
    def method(self) -> Method:
        return self.dataset.procedure

    @property
    def frames(self) -> range:
        return range(*known(self.dataset.frames))

    @property
    def optics(self) -> Optics:
        d = self.dataset
        if not d.has_lens:
            return LensFree(d.wavelength_nm, d.medium_index, d.pixel, self.method.full_optics)
        assert isinstance(d.objective, ObjectiveKeys)  # any `from` has been filled in
        return Objective(
            d.wavelength_nm,
            d.medium_index,
            d.pixel,
            engraved_aperture=d.objective.aperture,
            immersion_index=d.objective.immersion_index,
            polarisation_deg=d.objective.polarisation_deg,
            on_glass=not self.experiment.diffuses,
        )

    def open_movie(self) -> Movie:
        return open_movie(self.dataset.movie, self.dataset.layout)

    def generator(self, *keys: int) -> np.random.Generator:
        """Random numbers that depend on the dataset and the keys, and not on who asks or when."""
        # NumPy ignores trailing zeros in a seed, so the number of keys is part of it.
        name = zlib.crc32(self.dataset.name.encode())
        return np.random.default_rng([self.dataset.seed, name, len(keys), *keys])

    @property
    def blurs(self) -> bool:
        return self.experiment.diffuses and bool(self.dataset.exposure_ms)

    @property
    def unfades(self) -> bool:
        """Whether the amplitude is to be corrected for blur, which fades each frame differently."""
        moves_in_z = not isinstance(self.dataset.priors.z_nm, float | From)
        return self.blurs and self.method.models_blur and moves_in_z

    @cached_property
    def given(self) -> dict[int, float | Spread]:
        """By parameter, the value or the prior that a frame's fit is held to."""
        d = self.dataset
        values = {**dict(d.priors), "scale": d.scale}
        if isinstance(d.misalignment, Angles):
            values |= dict(d.misalignment)
        values |= {name: mean for name, (mean, _) in self.calibrations.items()}
        if self.unfades:
            del values["amplitude"]
        by_index = enumerate(map(values.get, p.NAMES))
        return {i: value for i, value in by_index if isinstance(value, float | int | Spread)}

    @cached_property
    def fixed(self) -> dict[int, float]:
        return {i: value for i, value in self.given.items() if not isinstance(value, Spread)}

    def unfixed(self, indices: Iterable[int]) -> p.Indices:
        return tuple(i for i in indices if i not in self.fixed)

    def with_fixed(self, parameters: Array, among: p.Indices | None = None) -> Array:
        fixed = {i: v for i, v in self.fixed.items() if among is None or i in among}
        return p.updated(parameters, fixed, np.array(list(fixed.values())))

    @property
    def calibration_covariance(self) -> Array:
        return np.diag([self.calibrations.get(name, (0, 0))[1] ** 2 for name in p.NAMES])

    def free(self, defaults: Priors) -> Priors:
        """The defaults, less what is fixed, and as changed by the config."""
        return {i: adjusted(defaults[i], self.given.get(i)) for i in self.unfixed(defaults)}

    def microscope_priors(self, parameters: Array) -> Priors:
        """For the angles and the scale where they are unknown, to be inferred once per movie."""
        return self.free(ring_priors(parameters))

    @property
    def survey_false_alarms(self) -> float:
        """Stricter where the angles or the scale are searched too, which noise can exploit."""
        unknown = self.microscope_priors(p.vector())
        return self.dataset.false_alarms / TRIALS_PER_UNKNOWN ** len(unknown)

    @property
    def angles_per_frame(self) -> bool:
        return not self.method.wide_priors and self.experiment.paper_priors.angles_per_frame


def ring_priors(parameters: Array) -> Priors:
    return {
        p.THETA: Prior("normal", 0, 20),
        p.PHI: Prior("normal", parameters[p.PHI], 180),
        p.SCALE: Prior("normal", 1, 0.2, *SCALE_LIMITS),
    }


def adjusted(prior: Prior, setting: object) -> Prior:
    if not isinstance(setting, Spread):
        return prior
    return replace(prior, **setting.model_dump(exclude_none=True))
