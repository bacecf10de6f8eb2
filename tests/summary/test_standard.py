"""A standard's clusters, on amplitudes made up so that a single particle's is 1."""

import numpy as np
import pytest
from workflow_runs import dataset

from iscat_bayes.config.model import Dataset
from iscat_bayes.core.settings import Settings
from iscat_bayes.summary.particle import SUMMARY_DRAWS
from iscat_bayes.summary.sizes import size_estimates

ERROR = 0.02


def calibration(members, spread=0.03, seed=0):
    """The factor's draws, if any, and the warnings."""
    rng = np.random.default_rng(seed)
    means = members + rng.normal(0, np.sqrt(np.abs(members) * spread**2 + ERROR**2))
    estimates = {i: {"amplitude": rng.normal(m, ERROR, SUMMARY_DRAWS)} for i, m in enumerate(means)}
    settings = Settings(Dataset(**dataset("a", "a.tif", standard={"mass_kda": 1})), {})
    sizes, warnings = size_estimates(settings, estimates)
    return sizes[0]["amplitude_per_kda"] if sizes else None, " ".join(warnings)


@pytest.mark.parametrize(
    ("members", "left_out"),
    [([1] * 4 + [2] * 6, 6), ([1] * 6 + [2, 2, 2, 3, 7, 0.2, -0.1], 7), ([1] * 10, 0)],
)
def test_the_factor_is_that_of_the_single_particles(members, left_out):
    trials = [calibration(members, seed=seed) for seed in range(20)]
    assert all(factor.mean() == pytest.approx(1, abs=0.06) for factor, _ in trials)
    assert sum(abs(factor.mean() - 1) < 2 * factor.std() for factor, _ in trials) >= 17
    for _, warnings in trials:
        assert f"{left_out} clusters" in warnings if left_out else not warnings


@pytest.mark.parametrize("members", [[1, 2], [1] + [2] * 9])
def test_where_the_single_ones_cannot_be_told_there_is_no_factor(members):
    factor, warnings = calibration(members)
    assert factor is None and "There is no calibration" in warnings


def test_pairs_that_overlap_the_single_ones_give_no_wrong_factor_in_silence():
    for seed in range(20):
        factor, warnings = calibration([1] * 4 + [2] * 6, spread=0.2, seed=seed)
        assert factor is None or factor.mean() < 1.3 or "Pairs could hide" in warnings
