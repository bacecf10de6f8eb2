"""Random cases for the `validate` target: a simulation, and the config that a user would write."""

import numpy as np

from iscat_bayes.validation import objectives
from iscat_bayes.validation.instruments import Case, Scenario, microscope


def track(rng: np.random.Generator, exposure_ms: float = 0.0) -> Case:
    timing = {"frame_interval_ms": 3.0, "exposure_ms": exposure_ms}
    simulation, dataset = microscope(rng, "track", 80, shape=(150, 170), speckle=0.004, **timing)
    size_nm = np.array(simulation["shape"][::-1]) * simulation["pixel_nm"]
    simulation |= {
        "position_nm": (*size_nm / 2, rng.uniform(1500, 2500)),
        "amplitude": rng.uniform(0.1, 0.2),
        # The same blur, in radians, at every wavelength.
        "d_um2_s": rng.uniform(3, 6) * (simulation["wavelength_nm"] / 635) ** 2,
    }
    return simulation, dataset | timing | {"background": "median"}


SCENARIOS = {
    "track_sharp": Scenario(track, 8, paper_cases=4),
    "track_blurred": Scenario(lambda rng: track(rng, 2.0), 24, paper_cases=4),
    "objective_crossing": Scenario(objectives.crossing, 20, paper_cases=0),
    "objective_membrane": Scenario(objectives.membrane, 20, paper_cases=0),
}
