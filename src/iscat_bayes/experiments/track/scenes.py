"""Random cases for the `validate` target: a simulation, and the config that a user would write."""

import numpy as np

from iscat_bayes.validation import objectives
from iscat_bayes.validation.instruments import Case, Scenario, log_uniform, microscope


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


def slow(rng: np.random.Generator) -> Case:
    """A particle that stays within a few rings, so that the median holds much of its pattern. Half
    of them keep to a plane, and half have a weaker, quicker neighbour."""
    simulation, dataset = track(rng)
    duration_s = simulation["n_frames"] * simulation["frame_interval_ms"] / 1e3
    d_um2_s = (log_uniform(rng, 0.2, 1) * simulation["wavelength_nm"] / 1e3) ** 2 / 2 / duration_s
    x_nm, y_nm, _ = simulation["position_nm"]
    neighbour = {"position_nm": (0.6 * x_nm, 1.3 * y_nm, 1500), "amplitude": 0.08, "d_um2_s": 1}
    simulation |= {
        "position_nm": (x_nm, y_nm, rng.uniform(800, 1500)),
        "amplitude": rng.uniform(0.2, 0.4),
        "d_um2_s": d_um2_s,
        "d_z_um2_s": d_um2_s * rng.integers(2),
        "others": [neighbour] * rng.integers(2),
    }
    return simulation, dataset | {"particles": "all"}


def drifting(rng: np.random.Generator, lens: bool) -> Case:
    """As over a long recording: the glass's speckle slides by a pixel or two, and the focus moves
    by a few hundred nanometres."""
    simulation, dataset = objectives.crossing(rng) if lens else track(rng)
    n_frames, angle = 400, rng.uniform(0, 2 * np.pi)
    duration_s = n_frames * simulation["frame_interval_ms"] / 1e3
    speed_nm_s = rng.uniform(1, 2) * simulation["pixel_nm"] / duration_s
    simulation |= {
        "n_frames": n_frames,
        "d_um2_s": 0.4 / duration_s,  # so that it stays in view
        "stage_drift_nm_s": (speed_nm_s * np.cos(angle), speed_nm_s * np.sin(angle)),
        "focus_step_nm": rng.choice([-1, 1]) * rng.uniform(150, 400) / n_frames,
    }
    return simulation, dataset


def fast(rng: np.random.Generator) -> Case:
    """Through the focus at 5,000 frames a second, where a step is a small part of a fringe."""
    simulation, dataset = objectives.crossing(rng)
    timing = {"frame_interval_ms": 0.2, "exposure_ms": 0.19}
    return simulation | timing | {"n_frames": 150}, dataset | timing


SCENARIOS = {
    "track_sharp": Scenario(track, 8, paper_cases=4),
    "track_blurred": Scenario(lambda rng: track(rng, 2.0), 24, paper_cases=4),
    "track_slow": Scenario(slow, 12, paper_cases=0),
    "track_drifting": Scenario(lambda rng: drifting(rng, False), 6, paper_cases=0),
    "objective_drifting": Scenario(lambda rng: drifting(rng, True), 6, paper_cases=0),
    "objective_crossing": Scenario(objectives.crossing, 40, paper_cases=0),
    "objective_fast": Scenario(fast, 12, paper_cases=0),
    "objective_membrane": Scenario(objectives.membrane, 30, paper_cases=0),
}
