"""Particles are listed however many they are, and however badly the model describes them."""

import numpy as np
from scenes import OPTICS, contrast, summary, with_empty
from scipy import ndimage

import iscat_bayes
from iscat_bayes.core.structure import quietness

ADVICE = "objective: {aperture"


def test_a_dense_field_in_focus_is_listed_without_an_objective(tmp_path):
    grid = [(700 + 1400 * i, 700 + 1400 * j) for i in range(4) for j in range(4)]
    places = grid + np.random.default_rng(0).uniform(-300, 300, (16, 2))
    first, *others = [
        {"position_nm": (*at, 30), "amplitude": 0.15, "phase_rad": 0.6} for at in places
    ]
    scene = {"shape": (78, 78), "objective": {"aperture": 1.35}, "counts": 12_000, **first}
    frames, _, keys = with_empty(tmp_path, n_frames=1, others=others, speckle=0.001, **scene)
    results = iscat_bayes.analyse(frames, analysis="static", particles="all", **keys)
    found = results.frames[["x_nm", "y_nm"]].to_numpy()
    distances = np.linalg.norm(found[:, None] - places, axis=2)
    assert len(found) == 16 and distances.min(axis=0).max() < 73
    assert any("near the focus" in text and ADVICE in text for text in results.warnings)


def test_speckle_alone_keeps_its_full_weight():
    rng = np.random.default_rng(0)
    images = ndimage.gaussian_filter(rng.standard_normal((20, 128, 128)), (0, 2.5, 2.5))
    kept = [np.sum((quietness(a, 1.0) * a) ** 2) / np.sum(a**2) for a in images.astype(np.float32)]
    assert np.mean(kept) > 0.99


def test_structure_that_is_no_particle_is_mentioned():
    image = contrast((96, 128), z_nm=900)
    assert not iscat_bayes.fit_frame(image, **OPTICS).warnings
    rows, columns = np.indices(image.shape)
    # A patch of straight fringes, which no ring pattern fits.
    image += 0.05 * np.exp(-((rows - 70) ** 2 + (columns - 100) ** 2) / 50) * np.cos(0.6 * columns)
    results = iscat_bayes.fit_frame(image, false_alarms=1e-9, particles="one", **OPTICS)
    assert any("that no particle explains" in text for text in results.warnings)


def test_a_membrane_has_no_diameter_without_an_objective_either(tmp_path):
    timing = {"frame_interval_ms": 3, "exposure_ms": 0}
    scene = {
        "shape": (64, 64),
        "position_nm": (2300, 2300, 900),
        "amplitude": 0.2,
        "speckle": 0.001,
    }
    frames, _, keys = with_empty(tmp_path, n_frames=30, d_um2_s=1, d_z_um2_s=0, **scene, **timing)
    results = iscat_bayes.analyse(frames, analysis="track", **keys, **timing)
    found = summary(results)
    assert found.hi95["d_z_um2_s"] < 0.01 and found.lo95["d_xy_um2_s"] > 0.5
    assert np.isnan(found["mean"]["diameter_nm"])
    assert any("not free to move in z" in text for text in results.warnings)
