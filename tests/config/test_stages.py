"""A job sees only its stage's part of the config, which must be all that the stage reads."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scenes import RAW

import iscat_bayes
from iscat_bayes.config.load import resolve_dataset
from iscat_bayes.config.stages import stage_config, stage_dataset
from iscat_bayes.core.settings import Settings
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.following.locate import locate
from iscat_bayes.following.plan import make_plan
from iscat_bayes.following.survey import survey

TIMING = {"frame_interval_ms": 3, "exposure_ms": 1}
EXPERIMENTS = {
    "static": ({}, {"priors": {"z_nm": 700, "amplitude": {"sd": 0.01}}}),
    "sweep": ({"focus_step_nm": 70}, {"focus_step_nm": 70}),
    "track": ({"d_um2_s": 4}, {"priors": {"phase_rad": 0}}),
    "ejection": ({"amplitude_curve": [(0.009, 1), (0.012, 0)]}, {"frames": [0, 4]}),
    "pixel": ({"drift_nm_s": (40_000, 0, 0)}, {"stage_nm": list(range(0, 960, 120))}),
}


def fitted(dataset_at):
    settings = Settings(dataset_at("survey"), {})
    movie = settings.open_movie()
    surveyed = survey(settings, Frames(movie, estimate_correction(dataset_at("correct"), movie)))
    plan = make_plan(surveyed, locate(surveyed, movie, settings.frames))
    plan = replace(plan, settings=Settings(dataset_at("fit"), {}))
    return fit_frames(plan, movie, [0, 1])[0].mean


@pytest.mark.parametrize("method", ["refined", "paper"])
@pytest.mark.parametrize("analysis", EXPERIMENTS)
def test_stages_give_the_fits_of_the_whole_config(tmp_path, analysis, method):
    simulated, keys = EXPERIMENTS[analysis]
    particle = {"position_nm": (1400, 1500, 700), "amplitude": 0.3, "static_speckle": 0.005}
    frames, _ = iscat_bayes.simulate(n_frames=8, shape=(40, 44), **particle, **TIMING, **simulated)
    tifffile.imwrite(tmp_path / "movie.tif", frames)
    names = {"name": "a", "movie": str(tmp_path / "movie.tif"), "seed": 3}
    dataset = resolve_dataset(
        RAW | TIMING | names | keys | {"analysis": analysis, "method": method}
    )
    whole = fitted(lambda stage: dataset)
    assert np.isfinite(whole).all()
    np.testing.assert_array_equal(fitted(lambda s: stage_dataset(stage_config(dataset, s))), whole)
