"""One core's time for a further frame of a track, from raw counts to tables, beside trackpy's."""

from common import print_table, timed  # isort: skip

import numpy as np
import trackpy

import iscat_bayes.api
from iscat_bayes.core.settings import Settings
from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.correction.frames import Frames
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.following.locate import locate
from iscat_bayes.following.plan import make_plan
from iscat_bayes.following.survey import survey
from iscat_bayes.simulation.compare import compare_frames
from iscat_bayes.summary.analyse import analyse

FEW, MANY, PIXEL_NM = 100, 600, 65
CAMERA = {"wavelength_nm": 532, "pixel_nm": PIXEL_NM, "frame_interval_ms": 0.2, "exposure_ms": 0}
LENS = {"aperture": 1.36, "falloff": 0.4, "spherical_rad": 0.5, "fade_nm": 4000, "focus_nm": 0}
PARTICLE = {"position_nm": (4150, 4150, 1500), "amplitude": 0.12, "d_um2_s": 2}
IN_FOCUS = "Objective, in a membrane in focus"
MEMBRANE = {"position_nm": (4150, 4150, 30), "d_z_um2_s": 0, "phase_rad": 1.5}
OTHERS = [
    PARTICLE | {"position_nm": (4150 + 900 * np.cos(a), 4150 + 900 * np.sin(a), 1000 + 200 * a)}
    for a in (0, 1.5, 3, 4.5)
]
SCENES = {
    "Lens-free": {},
    "Objective, 1.5 µm from the focus": {"objective": LENS},
    "Objective, crossing the focus": {"objective": LENS | {"focus_nm": 1700}},
    IN_FOCUS: {"objective": LENS} | MEMBRANE,
    "Lens-free, each of five that overlap": {"others": OTHERS, "n_frames": 200},
}


def measured(frames, scene):
    """Seconds for the survey and for a further frame, and the results."""
    keys = CAMERA | {"analysis": "track", "dark": 100, "medium_index": 1.33, "beam": "uniform"}
    keys |= {"objective": {"aperture": 1.45}} if "objective" in scene else {}
    keys |= {"particles": "all"} if "others" in scene else {}
    dataset, movie = iscat_bayes.api._resolved(frames, keys)
    corrected = Frames(movie, estimate_correction(dataset, movie))
    survey_s, surveyed = timed(survey, Settings(dataset, {}), corrected)

    def to_tables(n_frames):
        plan = make_plan(surveyed, locate(surveyed, movie, range(n_frames)))
        return analyse(plan, movie, fit_frames(plan, movie, range(n_frames)))

    few = len(frames) // 6
    to_tables(few)  # compiles, once per job
    (few_s, _), (many_s, results) = timed(to_tables, few), timed(to_tables, len(frames))
    return survey_s, (many_s - few_s) / (len(frames) - few), results


def by_trackpy(frames, truth):
    """Seconds per frame and rms error per axis, at the best of several diameters.

    It is handed corrected frames, with the spot made bright.
    """
    contrast = (frames - 100.0) / np.median(frames - 100.0, axis=0)
    contrast = contrast / contrast.mean(axis=(1, 2), keepdims=True) - 1
    contrast *= np.sign(contrast.max() + contrast.min())
    options = []
    for diameter in (5, 7, 9, 11):
        seconds, found = timed(
            list, (trackpy.locate(a, diameter, topn=1, characterize=False) for a in contrast[:FEW])
        )
        errors = (
            PIXEL_NM * np.vstack([a[["x", "y"]] for a in found]) - truth[["x_nm", "y_nm"]][:FEW]
        )
        options.append((np.sqrt(np.mean(errors.to_numpy() ** 2)), seconds / FEW))
    return min(options)[::-1]


def main():
    rows = []
    for name, scene in SCENES.items():
        keys = {"n_frames": MANY, "shape": (128, 128), "counts": 10_000, "speckle": 0.002}
        frames, truth = iscat_bayes.simulate(**keys | CAMERA | PARTICLE | scene)
        survey_s, frame_s, results = measured(frames, scene)
        lateral = compare_frames(results, truth).query("quantity in ('x_nm', 'y_nm')")
        error_nm = np.sqrt(np.mean((lateral["mean"] - lateral.truth) ** 2))
        per_row_ms = 1e3 * frame_s / truth.particle.nunique()
        rows.append([name, survey_s, per_row_ms, 50 * len(lateral) / len(truth), error_nm])
        if name == IN_FOCUS:
            trackpy_s, trackpy_nm = by_trackpy(frames, truth)
            rows.append(["trackpy's centroid, on that movie", "", 1e3 * trackpy_s, "", trackpy_nm])
    print_table(["Scene", "Survey, s", "ms per frame", "% ok", "rms error in x and y, nm"], rows)


if __name__ == "__main__":
    main()
