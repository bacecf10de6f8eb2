"""Random cases for the `validate` target: a simulation, and the config that a user would write."""

from typing import Any

import numpy as np

from iscat_bayes.validation import objectives
from iscat_bayes.validation.instruments import (
    Case,
    Scenario,
    log_uniform,
    microscope,
    scattered_places,
)


def speckle(rng: np.random.Generator, **simulated: Any) -> Case:
    return microscope(rng, "static", 8, **simulated)


def extremes(rng: np.random.Generator) -> Case:
    """Any depth, up to the frame's edge, and as bright as that depth allows."""
    simulation, dataset = speckle(rng, speckle=log_uniform(rng, 0.001, 0.01))
    size_nm = np.array(simulation["shape"][::-1]) * simulation["pixel_nm"]
    z_nm = log_uniform(rng, 50, 20_000)
    kz = 2 * np.pi * simulation["medium_index"] / simulation["wavelength_nm"] * z_nm
    position = (*size_nm * rng.uniform(0.05, 0.95, 2), z_nm)
    amplitude = max(kz, 8) * log_uniform(rng, 0.015, 0.1)
    return simulation | {"position_nm": position, "amplitude": amplitude}, dataset


def faint(rng: np.random.Generator) -> Case:
    """Too faint to find in one frame."""
    amplitude = log_uniform(rng, 0.001, 0.004)
    simulation, dataset = microscope(
        rng, "static", 60, shape=(48, 56), beam=None, counts=4e4, speckle=0.001, amplitude=amplitude
    )
    x_nm, y_nm, _ = simulation["position_nm"]
    simulation |= {"position_nm": (x_nm, y_nm, rng.uniform(60, 300)), "amplitude": 2.5 * amplitude}
    return simulation, dataset | {"beam": "uniform"}


def no_background(rng: np.random.Generator) -> Case:
    """Static speckle that no background removes, and so never averages away."""
    simulation, dataset = speckle(rng, static_speckle=0.015, speckle=0.003)
    return simulation, dataset | {"background": "none"}


def crowd(rng: np.random.Generator) -> Case:
    simulation, dataset = microscope(rng, "static", 4, speckle=0.005)
    places = scattered_places(rng, simulation, 10)
    first, *others = [
        {
            "position_nm": (*place, rng.uniform(400, 700)),
            "amplitude": log_uniform(rng, 0.07, 0.3),
            "phase_rad": rng.uniform(-np.pi, np.pi),
        }
        for place in places
    ]
    return simulation | first | {"others": others}, dataset | {"particles": "all"}


def blank(rng: np.random.Generator) -> Case:
    """No particle, and a threshold low enough for false alarms to be counted."""
    simulation, dataset = microscope(rng, "static", 1, amplitude=0.0)
    return simulation, dataset | {"particles": "all", "false_alarms": 0.1}


def real_residuals(rng: np.random.Generator) -> Case:
    """The optics of the paper's frame, whose residual takes the place of simulated noise."""
    optics = {
        "wavelength_nm": 635,
        "medium_index": 1.33,
        "pixel_nm": 73.367,
        "scale": 0.92293,
        "misalignment": {"theta_deg": 6.0, "phi_deg": 51.0},
    }
    simulation = {
        "n_frames": 1,
        "position_nm": (*rng.uniform(5500, 11_000, 2), log_uniform(rng, 300, 2000)),
        "amplitude": rng.uniform(0.25, 0.5),
        "phase_rad": rng.uniform(-np.pi, np.pi),
    }
    return optics | simulation, optics | {"analysis": "static", "content": "contrast"}


SCENARIOS = {
    "speckle": Scenario(speckle, 40),
    "extremes": Scenario(extremes, 40, paper_cases=10),
    "faint": Scenario(faint, 12, paper_cases=1),
    "no_background": Scenario(no_background, 30),
    "crowd": Scenario(crowd, 8, paper_cases=3),
    "blank": Scenario(blank, 100),
    "objective_field": Scenario(objectives.field, 40, paper_cases=0),
    "objective_blank": Scenario(objectives.blank, 40, paper_cases=0),
    "drifting_speckle": Scenario(lambda rng: speckle(rng, speckle_memory=0.9), 30, False),
    "pixel_integration": Scenario(lambda rng: speckle(rng, subpixels=3), 20, False),
    "finite_aperture": Scenario(lambda rng: speckle(rng, aperture=1.3), 20, False),
    "real_residuals": Scenario(real_residuals, 60, False),
}
