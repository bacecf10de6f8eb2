"""Random experiments, each a simulation and the config that a user would write for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iscat_bayes.validation import objectives
from iscat_bayes.validation.instruments import Case, log_uniform, microscope, scattered_places


@dataclass(frozen=True)
class Scenario:
    draw: Callable[[np.random.Generator], Case]
    cases: int
    exact: bool = True  # whether the refined model describes it
    # Fewer where faint frames send the paper's method to SMC, and none with an objective.
    paper_cases: float = np.inf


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
    "sweep": Scenario(sweep, 20),
    "track_sharp": Scenario(track, 8, paper_cases=4),
    "track_blurred": Scenario(lambda rng: track(rng, 2.0), 24, paper_cases=4),
    "ejection": Scenario(ejection, 16, paper_cases=2),
    "crowd": Scenario(crowd, 8, paper_cases=3),
    "blank": Scenario(blank, 100),
    "objective_bead": Scenario(objectives.bead, 20, paper_cases=0),
    "objective_masked": Scenario(objectives.masked, 10, paper_cases=0),
    "objective_crossing": Scenario(objectives.crossing, 20, paper_cases=0),
    "objective_membrane": Scenario(objectives.membrane, 20, paper_cases=0),
    "objective_field": Scenario(objectives.field, 20, paper_cases=0),
    "objective_blank": Scenario(objectives.blank, 50, paper_cases=0),
    "objective_aberrated": Scenario(objectives.aberrated, 10, False, paper_cases=0),
    "drifting_speckle": Scenario(lambda rng: speckle(rng, speckle_memory=0.9), 30, False),
    "pixel_integration": Scenario(lambda rng: speckle(rng, subpixels=3), 20, False),
    "finite_aperture": Scenario(lambda rng: speckle(rng, aperture=1.3), 20, False),
    "real_residuals": Scenario(real_residuals, 60, False),
}
