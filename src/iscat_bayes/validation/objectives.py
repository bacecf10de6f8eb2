"""Random experiments through random oil objectives, of which the analysis is told only the
engraved aperture."""

from typing import Any

import numpy as np

from iscat_bayes.validation.instruments import Case, log_uniform, microscope, scattered_places

PLANE_PER_TRAVEL = 0.9  # about the medium's index over the oil's


def _through(
    rng: np.random.Generator, analysis: str, n_frames: int, lens: Any, **keys: Any
) -> Case:
    """One particle on the glass, unless `keys` say otherwise."""
    engraved = float(rng.choice([1.3, 1.4, 1.45, 1.49]))
    angles = {"theta_deg": rng.uniform(0, 4), "phi_deg": rng.uniform(0, 360)}
    keys = {"shape": tuple(rng.integers(80, 104, 2).tolist()), "speckle": 0.002} | keys
    keys |= {"misalignment": angles, "counts": log_uniform(rng, 5000, 20_000)}
    simulation, dataset = microscope(rng, analysis, n_frames, **keys)
    size_nm = np.array(simulation["shape"][::-1]) * simulation["pixel_nm"]
    objective = {
        "aperture": engraved * rng.uniform(0.87, 1),
        "falloff": rng.uniform(0, 0.8),
        "spherical_rad": rng.normal(0, 0.8),
        "fade_nm": log_uniform(rng, 1500, 15_000),
    }
    simulation |= {
        "objective": objective | lens,
        "position_nm": (*size_nm * rng.uniform(0.4, 0.6, 2), rng.uniform(10, 60)),
        "amplitude": log_uniform(rng, 0.08, 0.2),
    }
    return simulation, dataset | {"objective": {"aperture": engraved}, "misalignment": "fit"}


def bead(rng: np.random.Generator, **lens: Any) -> Case:
    """A sweep through the focus."""
    step = {"focus_step_nm": rng.choice([-1, 1]) * rng.uniform(80, 130)}
    start = {"focus_nm": -step["focus_step_nm"] * rng.uniform(9, 15)}
    simulation, dataset = _through(rng, "sweep", 25, start | lens, **step)
    return simulation, dataset | step


def masked(rng: np.random.Generator) -> Case:
    """The pupil of a mass photometer."""
    mask = {"mask_radius": rng.uniform(0.3, 0.5), "mask_transmission": rng.uniform(0.1, 0.4)}
    return bead(rng, **mask, fade_nm=log_uniform(rng, 600, 4000))


def aberrated(rng: np.random.Generator) -> Case:
    """With astigmatism and coma, which the model lacks, and which halve a good lens's margin."""
    return bead(rng, astigmatism_rad=rng.normal(0, 0.4), coma_rad=rng.normal(0, 0.3))


def crossing(rng: np.random.Generator) -> Case:
    """A particle that diffuses about the focal plane. The objective is learned from it alone."""
    timing, focus_nm = {"frame_interval_ms": 1.0, "exposure_ms": 0.0}, rng.uniform(900, 2000)
    simulation, dataset = _through(rng, "track", 64, {"focus_nm": focus_nm}, **timing)
    height_nm = PLANE_PER_TRAVEL * focus_nm + rng.uniform(-300, 300)
    simulation["position_nm"] = (*simulation["position_nm"][:2], height_nm)
    return simulation | {"d_um2_s": rng.uniform(3, 6)}, dataset | timing | {"background": "median"}


def membrane(rng: np.random.Generator) -> Case:
    timing = {"frame_interval_ms": 2.0, "exposure_ms": 0.0}
    simulation, dataset = _through(rng, "track", 64, {"focus_nm": rng.normal(0, 150)}, **timing)
    motion = {"d_um2_s": rng.uniform(1, 3), "d_z_um2_s": 0}
    return simulation | motion, dataset | timing | {"background": "median"}


def field(rng: np.random.Generator) -> Case:
    """Particles of one kind on the glass, near the focus."""
    simulation, dataset = _through(rng, "static", 3, {"focus_nm": rng.normal(0, 250)})
    first, *others = [
        {
            "position_nm": (*place, simulation["position_nm"][2]),
            "amplitude": log_uniform(rng, 0.04, 0.15),
            "phase_rad": simulation["phase_rad"],
        }
        for place in scattered_places(rng, simulation, 6)
    ]
    return simulation | first | {"others": others}, dataset | {"particles": "all"}


def blank(rng: np.random.Generator) -> Case:
    simulation, dataset = _through(rng, "static", 1, {})
    return simulation | {"amplitude": 0.0}, dataset | {"particles": "all", "false_alarms": 0.1}
