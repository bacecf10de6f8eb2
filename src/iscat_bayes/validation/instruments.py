"""Random microscopes, from which the scenarios start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from iscat_bayes.common.arrays import Array

Keys = dict[str, Any]
Case = tuple[Keys, Keys]  # a simulation, and a dataset


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def microscope(rng: np.random.Generator, analysis: str, n_frames: int, **simulated: Any) -> Case:
    """Random optics, frame shape, beam and noise, with one particle near the middle."""
    wavelength_nm = rng.uniform(405, 700)
    optics = {
        "wavelength_nm": wavelength_nm,
        "medium_index": rng.uniform(1.33, 1.4),
        "pixel_nm": wavelength_nm * rng.uniform(0.09, 0.16),
        "misalignment": {"theta_deg": rng.uniform(0, 10), "phi_deg": rng.uniform(0, 360)},
        "dark": 100,
    }
    shape = simulated.pop("shape", tuple(rng.integers(110, 160, 2).tolist()))
    size_nm = np.array(shape[::-1]) * optics["pixel_nm"]
    beam_x, beam_y = size_nm * rng.uniform(0.4, 0.6, 2)
    width_nm = size_nm.mean() * rng.uniform(0.5, 0.8)
    simulation = {
        "n_frames": n_frames,
        "shape": shape,
        "beam": {
            "x_nm": beam_x,
            "y_nm": beam_y,
            "width_nm": width_nm,
            "stray": rng.uniform(0.01, 0.1),
        },
        "position_nm": (*size_nm * rng.uniform(0.3, 0.7, 2), log_uniform(rng, 300, 3000)),
        "amplitude": log_uniform(rng, 0.15, 0.5),
        "phase_rad": rng.uniform(-np.pi, np.pi),
        "counts": log_uniform(rng, 2000, 20_000),
        "speckle": log_uniform(rng, 0.005, 0.02),
        "speckle_px": rng.uniform(1, 2.5),
        "seed": int(rng.integers(2**31)),
    }
    return optics | simulation | simulated, optics | {"analysis": analysis, "background": "empty"}


def scattered_places(rng: np.random.Generator, simulation: Keys, count: int) -> list[Array]:
    """Over the frame, and at least a wavelength apart."""
    size_nm = np.array(simulation["shape"][::-1]) * simulation["pixel_nm"]
    places: list[Array] = []
    while len(places) < count:
        place = size_nm * rng.uniform(0.1, 0.9, 2)
        if all(np.hypot(*(place - other)) > simulation["wavelength_nm"] for other in places):
            places.append(place)
    return places


@dataclass(frozen=True)
class Scenario:
    draw: Callable[[np.random.Generator], Case]
    cases: int
    exact: bool = True  # whether the refined model describes it
    # Fewer where faint frames send the paper's method to SMC, and none with an objective.
    paper_cases: float = np.inf
