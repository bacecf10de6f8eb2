"""The parts of `landing`, each against what it should equal."""

import numpy as np
import pytest
from scenes import summary
from scipy import linalg, ndimage, special, stats

import iscat_bayes
from iscat_bayes.experiments.landing.mixture import fit_species
from iscat_bayes.experiments.landing.noise import Noise, weights_for
from iscat_bayes.experiments.landing.species import DRAWS, Species, calibrate
from iscat_bayes.experiments.landing.view import SEGMENT

KEYS = {"analysis": "landing", "wavelength_nm": 525, "medium_index": 1.33, "pixel_nm": 84}
KEYS |= {"frame_interval_ms": 5, "objective": {"aperture": 1.42}}


def test_the_weights_are_the_inverse_of_the_differences_covariance():
    n, shot, walk = 60, 2.0, 0.05
    rates = np.pi * np.arange(1, n + 1) / (n + 1)
    weights = weights_for(Noise(rates, (shot + walk / (2 - 2 * np.cos(rates)))[:, None]), n)
    inverse = np.linalg.inv(linalg.toeplitz([walk + 2 * shot, -shot, *np.zeros(n - 2)]))
    changes = np.random.default_rng(0).standard_normal((n, 1))
    np.testing.assert_allclose(weights(changes), inverse @ changes, atol=1e-4)
    first, second = np.array([0.25, 30, 58.5]), np.array([3.5, 30, 57.75])
    blips = [np.maximum(1 - np.abs(np.arange(n) - t[:, None]), 0) for t in (first, second)]
    expected = np.einsum("ei,ij,ej->e", blips[0], inverse, blips[1])
    np.testing.assert_allclose(weights.between(first, second)[:, 0], expected, atol=1e-4)


def test_the_mixture_recovers_a_species_that_is_mostly_missed():
    rng = np.random.default_rng(0)
    true = np.repeat([4.8, 12.0], [3000, 1000])
    sds = rng.uniform(0.8, 1.3, len(true))
    contrasts = true + sds * rng.standard_normal(len(true))
    seen = contrasts > 5.5 * sds
    assert seen[:3000].mean() < 0.3 and contrasts[:3000][seen[:3000]].mean() > 1.15 * 4.8
    species = fit_species(contrasts[seen], sds[seen], 5.5, rng)
    assert species.contrast.mean(axis=0) == pytest.approx([4.8, 12], rel=0.05)
    low, high = np.percentile(species.share * species.total[:, None], [2.5, 97.5], axis=0)
    assert (low < [3000, 1000]).all() and (high > [3000, 1000]).all() and high[0] < 2.5 * low[0]


def line_for(contrasts, masses_kda, shares=None):
    rng, ones = np.random.default_rng(0), np.ones((DRAWS, len(contrasts)))
    draws = contrasts * rng.normal(ones, 0.003)
    species = Species(draws, ones, ones * (shares or 1), ones[:, 0], ones, ones[:, 0], 1.0)
    return calibrate(species, masses_kda, rng)


def test_a_standard_is_recognised_among_other_peaks():
    line = line_for([40, 66, 100, 132, 198], [66, 132, 198], [9, 1, 9, 1, 1])
    assert line.matches == {1: 66, 3: 132, 4: 198}
    assert line.slope.mean() == pytest.approx(1, abs=0.002)
    assert line.p_value > 0.5 and not line.ambiguous


def test_a_standard_in_doubt_says_so():
    assert line_for([66, 132, 264], [66, 132]).ambiguous
    assert line_for([66, 100], [66, 132]) is None
    bent, straight = (line_for([66, 132, top], [66, 132, 198]) for top in (188, 198))
    assert bent.p_value < 1e-3 and bent.slope.std() > 5 * straight.slope.std()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"objective": None}, "objective: missing"),
        ({"frame_interval_ms": None}, "frame_interval_ms: missing"),
        ({"method": "paper"}, "method: does not apply"),
        ({"background": "median"}, "background: the frames around"),
        ({"standard": {"mass_kda": 66}}, "standard: list the masses"),
        ({"standard": {"masses_kda": [66, 66]}}, "each mass once"),
        ({"analysis": "static", "standard": {"masses_kda": [66]}}, "is for `landing`"),
        ({"frames": [0, 50]}, "at least 100 frames"),
        ({}, "repeat the one before"),
    ],
)
def test_bad_input_is_named(keys, words):
    frames = np.random.default_rng(0).integers(900, 1100, (1, 16, 16)).repeat(120, axis=0)
    with pytest.raises(iscat_bayes.InputError, match=words):
        iscat_bayes.analyse(frames, **KEYS | keys)


def test_a_movie_whose_light_comes_on_in_a_segments_last_frame_is_analysed():
    frames = np.random.default_rng(0).poisson(10_000, (200, 16, 16))
    frames[: SEGMENT - 1] = 0
    status = iscat_bayes.analyse(frames, **KEYS).frames.status
    assert (status[: SEGMENT - 1] == "blank or saturated").all()
    assert (status[SEGMENT - 1 :] != "blank or saturated").all()


def test_the_rate_of_landings_counts_the_time_of_dropped_frames(tmp_path):
    frames = np.random.default_rng(0).poisson(10_000, (200, 16, 16))
    times_ms = 5 * np.delete(np.arange(250), np.s_[2::5])
    np.savetxt(tmp_path / "times.csv", times_ms, header="time_ms", comments="")
    even, dropped = (
        summary(iscat_bayes.analyse(frames, **KEYS | keys))["mean"].landing_rate_per_s
        for keys in ({}, {"frame_times": str(tmp_path / "times.csv")})
    )
    assert dropped / even == pytest.approx(200 / 250, rel=0.01)


def test_more_false_alarms_than_a_tiny_movie_can_hold_are_refused():
    frames = np.random.default_rng(0).poisson(10_000, (100, 12, 12))
    with pytest.raises(iscat_bayes.InputError, match="Lower `false_alarms`"):
        iscat_bayes.analyse(frames, **KEYS | {"pixel_nm": 20, "false_alarms": 1})


def on_glass(speckle, shape, seed, landings=()):
    """The events in shot noise of 1 %, with `landings` of 0.6 % at (frame, row, column)."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices(shape)
    glass = ndimage.gaussian_filter(rng.standard_normal(shape), 1.2)
    logs = np.tile(speckle * glass / glass.std(), (1000, 1, 1))
    for frame, row, column in landings:
        radius_rad = 1.4 * np.hypot(rows - row, columns - column) + 1e-6
        logs[frame:] -= 0.006 * 2 * special.j1(radius_rad) / radius_rad
    return iscat_bayes.analyse(rng.poisson(10_000 * np.exp(logs)), **KEYS).events


@pytest.mark.parametrize("speckle", [0, 0.01])
def test_smooth_glass_has_no_more_false_events_than_promised(speckle):
    count = sum(len(on_glass(speckle, (12, 12), seed)) for seed in range(5))
    assert count <= stats.poisson.ppf(0.99, 5 * 0.2)


@pytest.mark.parametrize("speckle", [0, 0.01])
def test_events_on_smooth_glass_keep_their_contrast(speckle):
    events = on_glass(speckle, (24, 32), 1, [(200, 8, 8), (450, 15, 20), (700, 7, 24)])
    assert events.frame.tolist() == pytest.approx([200, 450, 700], abs=8)
    assert ((events.contrast - 0.006).abs() < 3 * events.contrast_sd).all()
