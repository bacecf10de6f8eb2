"""Random cases for the `validate` target: a simulation, and the config that a user would write."""

from typing import Any

import numpy as np

from iscat_bayes.validation.instruments import Case, Scenario, log_uniform

MASSES_KDA, SHARES = (40, 66, 132, 198), (2, 4, 2, 1)


def photometer(
    rng: np.random.Generator, n_frames: int = 1000, events: float = 230, **landings: Any
) -> Case:
    """Random optics, camera, glass and noise. The light is set so that the error of a mass is 6 to
    9 kDa, as in commercial instruments, which puts the 40 kDa species about at the limit."""
    wavelength_nm, engraved = rng.uniform(445, 640), rng.uniform(1.35, 1.48)
    aperture, fringe_px = engraved * rng.uniform(0.92, 1), rng.uniform(4, 6)
    pixel_nm, interval_ms = wavelength_nm / aperture / fringe_px, rng.uniform(2.5, 10)
    shape = np.rint(fringe_px * np.array([rng.uniform(7, 10), rng.uniform(16, 22)])).astype(int)
    width_nm, height_nm = shape[::-1] * pixel_nm
    objective = {
        "aperture": aperture,
        "focus_nm": rng.uniform(-100, 100),
        "falloff": rng.uniform(0, 0.6),
        "spherical_rad": rng.uniform(-0.5, 0.5),
        "fade_nm": log_uniform(rng, 350, 1500),
    }
    if rng.random() < 0.7:
        objective["mask_radius"] = rng.uniform(0.3, 0.5)
        objective["mask_transmission"] = rng.uniform(0.1, 0.35)
    per_kda, memory = rng.uniform(3e-5, 6e-5), log_uniform(rng, 6, 30)
    # A step between two means of `memory` frames, over a spot of about a quarter fringe squared.
    shot = rng.uniform(6, 7.5) * per_kda * np.sqrt(memory * fringe_px**2 / 8)
    speckle_memory, drift_nm_s = 1 - 1 / log_uniform(rng, 300, 3000), rng.uniform(-3, 3, 2)
    optics = {"wavelength_nm": wavelength_nm, "medium_index": 1.33, "pixel_nm": pixel_nm}
    optics |= {"frame_interval_ms": interval_ms, "dark": 100}
    simulation = {
        "n_frames": n_frames,
        "shape": tuple(shape.tolist()),
        "objective": objective,
        "phase_rad": rng.uniform(-0.4, 0.4),
        "beam": {
            "x_nm": width_nm * rng.uniform(0.4, 0.6),
            "y_nm": height_nm * rng.uniform(0.3, 0.7),
            "width_nm": width_nm * log_uniform(rng, 0.7, 3),
        },
        "counts": shot**-2,
        "read_noise": 1,
        "flicker": log_uniform(rng, 0.001, 0.01),
        "static_speckle": rng.uniform(0.03, 0.12),
        "speckle": shot / memory / 2 / np.sqrt(1 - speckle_memory**2),
        "speckle_memory": speckle_memory,
        "stage_drift_nm_s": tuple(drift_nm_s),
        "landings": {
            "masses_kda": MASSES_KDA,
            "shares": SHARES,
            "rate_per_s": events / (n_frames * interval_ms / 1e3),
            "contrast_per_kda": per_kda * rng.choice([1, 1, 1, -1]),
            "leaving": rng.uniform(0, 0.1),
            "stripes": tuple(rng.permutation([rng.uniform(0, 0.5), rng.uniform(0, 0.1)]) * shot),
            "jitter_nm": rng.uniform(0, 0.5),
            "coupling": rng.uniform(0, 1),
            "electrons_per_count": shot**-2 / 25_000,
        }
        | landings,
        "seed": int(rng.integers(2**31)),
    }
    dataset = {"analysis": "landing", "objective": {"aperture": engraved}}
    return optics | simulation, optics | dataset | {"standard": {"masses_kda": MASSES_KDA[1:]}}


def buffer(rng: np.random.Generator) -> Case:
    simulation, dataset = photometer(rng, events=0)
    return simulation, dataset | {"standard": None}


def restless(rng: np.random.Generator) -> Case:
    """Molecules that leave again or slide, through an objective whose pattern is not round."""
    simulation, dataset = photometer(rng, transient=0.1, sliding=0.05)
    flaws = {name: rng.uniform(-0.4, 0.4) for name in ("astigmatism_rad", "coma_rad")}
    simulation["objective"] |= flaws | {"polarisation_deg": rng.uniform(0, 180)}
    return simulation, dataset


SCENARIOS = {
    "landing": Scenario(photometer, 12, paper_cases=0),
    "landing_buffer": Scenario(buffer, 8, paper_cases=0),
    "landing_restless": Scenario(restless, 3, False, paper_cases=0),
}
