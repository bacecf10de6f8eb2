"""What a dataset's config says about the parameters: fixed, calibrated, or free with a prior."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.calibrations import Calibrations
from iscat_bayes.config.model import Angles, Dataset, Spread
from iscat_bayes.errors import known
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.movies import Movie, open_movie
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.ipsf import Optics

# The paper's Table S1: (mean, sd), or an sd around a mean that comes from the data.
_STUCK_SPHERE = {"amplitude": (0.3, 0.2), "xy": 120.0, "z": 300.0, "noise": (0.05, 0.05)}
TABLE_S1: dict[str, dict] = {
    "static": _STUCK_SPHERE,
    "sweep": _STUCK_SPHERE,
    "pixel": _STUCK_SPHERE,
    "track": {"amplitude": (0.06, 0.03), "xy": 150.0, "z": 150.0, "noise": (0.02, 0.02)},
    "ejection": {"amplitude": (0.03, 0.01), "xy": 150.0, "z": 50.0, "noise": (0.01, 0.01)},
}
PHAGE_Z_NM = 70.0
PAPER_ANGLES = {p.THETA: Prior("normal", 5, 3, 0, 15), p.PHI: Prior("normal", 45, 20, 0, 90)}


@dataclass(frozen=True)
class Settings:
    dataset: Dataset
    calibrations: Calibrations

    @property
    def paper(self) -> bool:
        return self.dataset.method == "paper"

    @property
    def frames(self) -> range:
        return range(*known(self.dataset.frames))

    @property
    def optics(self) -> Optics:
        d = self.dataset
        return Optics(d.wavelength_nm, d.medium_index, d.pixel, not self.paper)

    def open_movie(self) -> Movie:
        return open_movie(self.dataset.movie, self.dataset.layout)

    @cached_property
    def fixed(self) -> dict[int, float]:
        d = self.dataset
        values = {**dict(d.priors), "scale": d.scale}
        if isinstance(d.misalignment, Angles):
            values |= dict(d.misalignment)
        values |= {name: mean for name, (mean, _) in self.calibrations.items()}
        return {i: v for i, n in enumerate(p.NAMES) if isinstance(v := values.get(n), float | int)}

    def with_fixed(self, parameters: Array, among: p.Indices | None = None) -> Array:
        fixed = {i: v for i, v in self.fixed.items() if among is None or i in among}
        return p.updated(parameters, fixed, np.array(list(fixed.values())))

    @property
    def calibration_covariance(self) -> Array:
        return np.diag([self.calibrations.get(name, (0, 0))[1] ** 2 for name in p.NAMES])

    def free(self, defaults: Priors) -> Priors:
        """The defaults, less what is fixed, and as changed by the config."""
        fixed, priors = self.fixed, self.dataset.priors
        return {
            i: adjusted(prior, getattr(priors, p.NAMES[i], None))
            for i, prior in defaults.items()
            if i not in fixed
        }

    def microscope_priors(self, parameters: Array) -> Priors:
        """For the angles and the scale where they are unknown, to be inferred once per movie."""
        phi = Prior("normal", parameters[p.PHI], 180)
        return self.free(
            {p.THETA: Prior("normal", 0, 20), p.PHI: phi, p.SCALE: Prior("normal", 1, 0.2, 0.4)}
        )

    @property
    def survey_false_alarms(self) -> float:
        """Stricter where the angles or the scale are searched too, which noise can exploit."""
        unknown = self.microscope_priors(p.vector())
        return self.dataset.false_alarms / 8 ** len(unknown)

    @property
    def angles_per_frame(self) -> bool:
        return self.paper and self.dataset.analysis in ("static", "sweep")

    def paper_priors(self, centre_nm: Array) -> Priors:
        """Table S1, around the position that the paper's procedure expects."""
        analysis = self.dataset.analysis
        table = TABLE_S1[analysis]
        z_nm = PHAGE_Z_NM if analysis == "ejection" else max(centre_nm[2], table["z"])
        priors = {
            p.X: Prior("normal", centre_nm[0], table["xy"]),
            p.Y: Prior("normal", centre_nm[1], table["xy"]),
            p.Z: Prior("gamma", z_nm, table["z"]),
            p.PHASE: FLAT,
            p.AMPLITUDE: Prior("gamma", *table["amplitude"]),
            p.NOISE: Prior("gamma", *table["noise"]),
        }
        if analysis == "track":
            priors[p.Z] = Prior("normal", centre_nm[2], table["z"], 0)
            del priors[p.PHASE]
        return self.free(priors | (PAPER_ANGLES if self.angles_per_frame else {}))

    def refined_priors(self, start: Array, amplitude_sd: float, own_geometry: bool) -> Priors:
        """Priors far wider than any fit, placed by the search so that none needs tuning.

        With the geometry known from the whole movie, the amplitude may cross zero.
        """
        amplitude, noise = start[p.AMPLITUDE], start[p.NOISE]
        width = abs(amplitude) + 20 * amplitude_sd
        priors = {
            p.AMPLITUDE: Prior("normal", amplitude, width, 0 if own_geometry else -np.inf),
            p.NOISE: Prior("gamma", noise, noise / 2),
        }
        if own_geometry:
            priors |= {
                p.X: Prior("normal", start[p.X], 200),
                p.Y: Prior("normal", start[p.Y], 200),
                p.Z: Prior("normal", start[p.Z], 200 + 0.2 * start[p.Z], 0),
                p.PHASE: FLAT,
            }
        free = dict(self.free(priors))
        if self.dataset.analysis == "track" and p.Z in free:
            free[p.PHASE] = FLAT  # blur shifts a frame's phase; the track's is imposed afterwards
        return free


def adjusted(prior: Prior, setting: object) -> Prior:
    if not isinstance(setting, Spread):
        return prior
    return replace(prior, **setting.model_dump(exclude_none=True))
