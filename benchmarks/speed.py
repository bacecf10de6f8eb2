"""One core's time per simulated 100 x 100 frame, by every route, in one run."""

from common import OPTICS, print_table, timed  # isort: skip

import logging

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import least_squares

import iscat_bayes
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free import LensFree

N_FRAMES = 100
PAPER_OPTICS = LensFree(635, 1.33, 73, scattered_intensity=False)
Y_NM, X_NM = np.indices((100, 100)) * 73.0
# The two references are handed a start that the product has to search for.
NEAR = np.array([3680, 3570, 1420, 0.0, 0.25, 5.0, 45.0])
SWEEP = OPTICS | {"analysis": "sweep", "focus_step_nm": 10, "dark": 100, "background": "none"}


def model(free, xp):
    return PAPER_OPTICS.contrast([*free, *p.vector()[7:]], X_NM, Y_NM, xp, constants={})


def plain_pymc(contrast):
    """The paper's Eq. 14 and Table S1: built for the frame, 2 chains of 1,000 + 500 draws."""
    with pm.Model():
        sign = 2 * pm.Bernoulli("positive", 0.5) - 1
        free = [
            pm.Normal("x", NEAR[0], 120),
            pm.Normal("y", NEAR[1], 120),
            pm.Gamma("z", mu=NEAR[2], sigma=300),
            sign * pm.Uniform("phase", 0, np.pi),
            pm.Gamma("amplitude", mu=0.3, sigma=0.2),
            pm.TruncatedNormal("theta", 5, 3, lower=0, upper=15),
            pm.TruncatedNormal("phi", 45, 20, lower=0, upper=90),
        ]
        pm.Normal(
            "data", model(free, pt), pm.Gamma("noise", mu=0.05, sigma=0.05), observed=contrast
        )
        trace = pm.sample(
            500, tune=1000, chains=2, cores=1, random_seed=0, progressbar=False, nuts_sampler="pymc"
        )
    return float(
        az.ess(trace, var_names=["x", "y", "z", "amplitude"]).to_dataset().to_dataarray().min()
    )


def scipy_least_squares(contrast):
    return least_squares(lambda v: (model(v, np) - contrast).ravel(), NEAR, x_scale="jac")


def product(frames, n_frames, **keys):
    """Seconds per frame from raw counts to tables, and the median effective sample size."""
    keys = SWEEP | {"misalignment": "fit"} | keys
    iscat_bayes.analyse(frames, frames=[0, 3], **keys)  # compiles, once per job
    seconds, results = timed(iscat_bayes.analyse, frames, frames=[0, n_frames], **keys)
    assert (results.frames.status == "ok").all()
    assert (results.frames.crop_right - results.frames.crop_left == 100).all()
    return seconds / n_frames, float(results.frames.ess.median())


def main():
    logging.getLogger("pymc").setLevel(logging.ERROR)
    beam = {"x_nm": 3500, "y_nm": 3800, "width_nm": 6000, "stray": 0.06}
    frames, _ = iscat_bayes.simulate(
        n_frames=N_FRAMES, shape=(100, 100), position_nm=(3650, 3600, 1400), amplitude=0.3,
        phase_rad=0.7, focus_step_nm=10, beam=beam, static_speckle=0.005,
    )  # fmt: skip
    contrast = iscat_bayes.correct(frames, method="paper", pixel_nm=73, dark=100, frames=[0, 1])[0]
    whole = {"crop": {"rows": [0, 100], "columns": [0, 100]}}
    routes = {
        "Plain PyMC, the paper's settings": timed(plain_pymc, contrast),
        "SciPy least squares (no posterior)": (
            min(timed(scipy_least_squares, contrast)[0] for _ in range(5)),
            "",
        ),
        "`paper`, `nuts`": product(frames, 3, method="paper", sampler="nuts", **whole),
        "`paper`, `auto`": product(frames, N_FRAMES, method="paper", **whole),
        "`refined`, `nuts`": product(frames, 3, sampler="nuts", **whole),
        "`refined`, `auto`": product(frames, N_FRAMES, **whole),
    }
    (pymc_s, _), (scipy_s, _), *_ = routes.values()
    print_table(
        [
            "Route",
            "s per frame",
            "Effective draws",
            "Times faster than plain PyMC",
            "Time over SciPy's",
        ],
        [
            [name, s, ess and round(ess), round(pymc_s / s), s / scipy_s]
            for name, (s, ess) in routes.items()
        ],
    )


if __name__ == "__main__":
    main()
