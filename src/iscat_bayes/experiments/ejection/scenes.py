"""Random cases for the `validate` target: a simulation, and the config that a user would write."""

import numpy as np

from iscat_bayes.validation.instruments import Case, Scenario, microscope


def ejection(rng: np.random.Generator) -> Case:
    """Steady or with a pause; against the empty capsid, or against a field without the phage."""
    start, length = rng.uniform(2, 4), rng.uniform(1.5, 4)
    capsid = float(rng.choice([0, 0.4]))
    curve = [(start, 1), (start + length, capsid)]
    if rng.random() < 0.5:
        level = capsid + (1 - capsid) * float(rng.choice([0.3, 0.7]))
        curve[1:1] = [(start + 0.25 * length, level), (start + 0.75 * length, level)]
    timing = {"frame_interval_ms": 100.0}
    simulation, dataset = microscope(
        rng, "ejection", 110, shape=(44, 50), beam=None, speckle=0.002, counts=15_000, **timing
    )
    x_nm, y_nm, _ = simulation["position_nm"]
    simulation |= {
        "position_nm": (x_nm, y_nm, rng.uniform(60, 150)),
        "amplitude": rng.uniform(0.02, 0.04) / (1 - capsid),
        "amplitude_curve": curve,
    }
    background = "empty" if capsid else {"frames": [85, 110]}
    return simulation, dataset | timing | {"beam": "uniform", "background": background}


SCENARIOS = {"ejection": Scenario(ejection, 16, paper_cases=2)}
