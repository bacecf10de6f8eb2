import numpy as np
import pytest
from scenes import OPTICS, SHARED, contrast, needs_shared, rms
from scipy import fft, ndimage

import iscat_bayes
from iscat_bayes.common.arrays import Window
from iscat_bayes.correction.beam import fit_beam
from iscat_bayes.correction.noise import Whitener, estimate_noise
from iscat_bayes.correction.pixels import spikes

EMPTY = {"shape": (48, 64), "position_nm": (0, 0, 500), "amplitude": 0, "speckle": 0}
SETTINGS = {"pixel_nm": 73, "dark": 100, "beam": "uniform"}


def test_flicker_and_static_speckle_leave_only_shot_noise():
    frames, _ = iscat_bayes.simulate(n_frames=60, flicker=0.05, static_speckle=0.1, **EMPTY)
    corrected = iscat_bayes.correct(frames, background="median", **SETTINGS)
    assert corrected.std() == pytest.approx(4000**-0.5, rel=0.03)
    assert np.abs(corrected.mean(axis=(1, 2))).max() < 1e-3


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_bad_pixels_are_masked_and_no_others(method):
    frames, _ = iscat_bayes.simulate(n_frames=20, **EMPTY)
    frames[:, 5, 5], frames[:, 6, 9], frames[:, 20, 20] = 99, 100, 30_000  # dead, dead, hot
    frames[3, 30, 40], frames[3, 10, 50] = 65_535, 9000  # saturated, and a cosmic ray
    before = frames.copy()
    corrected = iscat_bayes.correct(frames, background="median", method=method, **SETTINGS)
    always = [[5, 5], [6, 9], [20, 20]]
    assert np.argwhere(np.isnan(corrected[0])).tolist() == always
    assert np.argwhere(np.isnan(corrected[3])).tolist() == sorted([*always, [30, 40], [10, 50]])
    assert np.nanmax(np.abs(corrected)) < 0.1
    assert (frames == before).all()


def test_a_twelve_bit_camera_is_seen_to_clip():
    frames, _ = iscat_bayes.simulate(n_frames=5, counts=3700, **EMPTY)
    frames = np.minimum(frames, 4095)
    assert (np.isnan(iscat_bayes.correct(frames, **SETTINGS)) == (frames == 4095)).mean() > 0.999
    assert (frames == 4095).sum() > 50


def test_a_bright_particle_at_the_focus_is_no_spike():
    assert not spikes(contrast(z_nm=80, amplitude=0.5, noise=0.002)).any()


def test_paper_correction_is_the_published_formula():
    frames, _ = iscat_bayes.simulate(n_frames=9, **EMPTY)
    counts = frames - 100.0
    blurs = [ndimage.gaussian_filter(counts, (0, width, width)) for width in (6, 15)]
    expected = (counts - blurs[0]) / blurs[1]
    corrected = iscat_bayes.correct(frames, method="paper", background="median", **SETTINGS)
    np.testing.assert_allclose(corrected, expected - np.median(expected, axis=0), atol=1e-5)


@pytest.mark.parametrize("level", [0, 1])
def test_contrast_frames_may_sit_at_zero_or_one(level):
    corrected = iscat_bayes.correct(contrast() + level, content="contrast", pixel_nm=73)
    np.testing.assert_allclose(corrected[0], contrast(), atol=1e-6)


@pytest.mark.parametrize(
    ("frame", "content", "fix"),
    [
        (contrast() + 3000, "contrast", "content: raw"),
        (contrast() - 0.01, "raw", "content: contrast"),
    ],
)
def test_the_wrong_content_is_named(frame, content, fix):
    with pytest.raises(iscat_bayes.InputError, match=fix):
        iscat_bayes.analyse(frame, analysis="static", content=content, **OPTICS)


def test_contrast_given_as_raw_is_named_even_with_a_positive_mean():
    with pytest.raises(iscat_bayes.InputError, match="content: contrast"):
        iscat_bayes.analyse(contrast() + 0.001, analysis="static", **OPTICS)


def test_beam_errors_hold_the_truth_in_speckle():
    beam = {"x_nm": 4000, "y_nm": 3000, "width_nm": 5000, "stray": 0.06}
    sigmas = []
    for seed in range(12):
        keys = EMPTY | {"shape": (100, 120), "beam": beam, "seed": seed}
        fit = fit_beam(iscat_bayes.simulate(n_frames=1, **keys)[0][0] - 100.0, 73)
        sigmas.append((fit.values - list(beam.values())) / np.sqrt(np.diag(fit.covariance)))
    assert 0.5 < rms(sigmas) < 1.3


def test_even_light_gives_a_uniform_beam():
    assert fit_beam(iscat_bayes.simulate(n_frames=1, **EMPTY)[0][0] - 100.0, 73).width_nm == 1e12


def test_whitened_noise_is_independent_and_its_shared_part_is_measured():
    rng = np.random.default_rng(1)

    def speckle(n):
        smooth = ndimage.gaussian_filter(rng.standard_normal((n, 80, 80)), (0, 2, 2))
        return (10 * smooth + rng.standard_normal((n, 80, 80))) * np.linspace(1, 2, 80)

    frames = (speckle(16) + speckle(1) / np.sqrt(3)).astype(np.float32)
    whole = Window(0, 80, 0, 80)
    noise = estimate_noise(frames, whole, [(i, whole) for i in range(16)], 1.0)
    assert noise.shared == pytest.approx(0.25, abs=0.05)
    assert noise.sd[:, -10].mean() / noise.sd[:, 10].mean() == pytest.approx(1.66, rel=0.12)

    # Projections on a ring pattern must scatter as they would in white noise of the same rms.
    window = Window(10, 66, 8, 72)
    whitener = noise.whitener(window, np.ones(window.shape, bool), 1.5)
    pattern = whitener(contrast(noise=0))
    fresh = window.cut(speckle(600) * np.sqrt(4 / 3))
    projections = whitener(fresh) @ pattern / np.linalg.norm(pattern)
    assert projections.std() == pytest.approx(rms(window.cut(noise.sd)), rel=0.12)


@needs_shared
def test_a_real_camera_background_holds_no_particle():
    path = SHARED / "real" / "camera-background.npy"
    results = iscat_bayes.analyse(path, analysis="static", **OPTICS)
    assert set(results.frames.status) == {"no particle"}


@pytest.mark.parametrize(
    ("shape", "n_modes", "part"),
    [
        ((12, 16), (5, 7), Window(2, 9, 5, 8)),
        ((13, 35), (13, 35), Window(0, 3, 20, 35)),
        ((41, 17), (25, 3), Window(20, 41, 0, 1)),
        ((1, 5), (1, 2), Window(0, 1, 1, 4)),
    ],
)
def test_a_window_and_a_part_of_it_whiten_as_scipy_transforms_them(shape, n_modes, part):
    rng = np.random.default_rng(0)
    gain = rng.uniform(1, 2, n_modes).astype(np.float32)
    whitener = Whitener(np.ones(shape, np.float32), gain, 1)

    def exact(images):
        modes = fft.dctn(images, axes=(1, 2), norm="ortho")[:, : n_modes[0], : n_modes[1]]
        return (modes * gain).reshape(len(images), -1)

    images, masked = rng.standard_normal((3, *shape), np.float32), np.zeros((3, *shape))
    part.cut(masked)[:] = part.cut(images)
    np.testing.assert_allclose(whitener.modes(images), exact(images), atol=1e-5)
    np.testing.assert_allclose(whitener.modes(part.cut(images), part), exact(masked), atol=1e-5)
