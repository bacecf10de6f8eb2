"""Random cases for the `validate` target: a simulation, and the config that a user would write."""

import numpy as np

from iscat_bayes.validation import objectives
from iscat_bayes.validation.instruments import Case, Scenario, microscope


def sweep(rng: np.random.Generator) -> Case:
    """The angles are fitted too: in the paper's quadrant, or its method would have no chance."""
    angles = {"theta_deg": rng.uniform(2, 10), "phi_deg": rng.uniform(10, 80)}
    step = {"focus_step_nm": rng.uniform(40, 80)}
    simulation, dataset = microscope(rng, "sweep", 24, misalignment=angles, **step)
    x_nm, y_nm, _ = simulation["position_nm"]
    simulation["position_nm"] = (x_nm, y_nm, 24 * step["focus_step_nm"] + rng.uniform(300, 800))
    return simulation, dataset | step | {
        "misalignment": "fit",
        "background": str(rng.choice(["empty", "median"])),
    }


SCENARIOS = {
    "sweep": Scenario(sweep, 20),
    "objective_bead": Scenario(objectives.bead, 40, paper_cases=0),
    "objective_masked": Scenario(objectives.masked, 30, paper_cases=0),
    "objective_aberrated": Scenario(objectives.aberrated, 8, False, paper_cases=0),
}
