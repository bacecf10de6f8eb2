"""One core's time for a further frame of a track, with an objective and without."""

from common import print_table, timed  # isort: skip

import numpy as np

import iscat_bayes.api
from iscat_bayes.core.settings import Settings
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.following.locate import locate
from iscat_bayes.following.plan import make_plan
from iscat_bayes.following.survey import survey

REPEATS = 3
SCENE = {"wavelength_nm": 532, "pixel_nm": 65, "frame_interval_ms": 2, "exposure_ms": 0}
LENS = {"aperture": 1.36, "falloff": 0.4, "spherical_rad": 0.5, "fade_nm": 4000}
# The particle starts 1 µm from the focus, or for the last in it.
SCENES = {
    "Lens-free": (None, 1000),
    "Objective": (LENS | {"focus_nm": 0}, 1000),
    "Objective, crossing the focus": (LENS | {"focus_nm": 1140}, 1000),
}


def seconds(lens, height_nm):
    """For the survey, and for locating and fitting a frame."""
    frames, _ = iscat_bayes.simulate(
        n_frames=100, shape=(100, 100), position_nm=(3250, 3250, height_nm), amplitude=0.12,
        d_um2_s=2, counts=10_000, speckle=0.002, objective=lens, **SCENE,
    )  # fmt: skip
    keys = {"analysis": "track", "dark": 100, "medium_index": 1.33, "beam": "uniform"}
    keys |= SCENE | {"objective": lens and {"aperture": 1.45}}
    dataset, movie = iscat_bayes.api._resolved(frames, keys)
    settings = Settings(dataset, {})
    survey_s, surveyed = timed(survey, settings, Frames(movie, estimate_correction(dataset, movie)))

    def every_frame():
        plan = make_plan(surveyed, locate(surveyed, movie, settings.frames))
        assert all(fit.status == "ok" for fit in fit_frames(plan, movie, settings.frames))

    return survey_s, np.median([timed(every_frame)[0] for _ in range(REPEATS)]) / len(frames)


def main():
    times = {name: seconds(*scene) for name, scene in SCENES.items()}
    print_table(
        ["Model", "Survey, s", "ms per frame", "Over lens-free"],
        [[name, a, 1e3 * b, b / times["Lens-free"][1]] for name, (a, b) in times.items()],
    )


if __name__ == "__main__":
    main()
