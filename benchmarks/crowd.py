"""One core's time for each of many stuck particles, in ten frames."""

from common import OPTICS, print_table, timed  # isort: skip

import numpy as np

import iscat_bayes

SETTINGS = OPTICS | {"analysis": "static", "dark": 100, "beam": "uniform"}


def crowds():
    rng = np.random.default_rng(0)
    for side in (3, 3, 6, 9):  # the first warms up
        places = 2900 * (np.argwhere(np.ones((side, side))) + rng.uniform(0.2, 0.8, (side**2, 2)))
        first, *others = [
            {
                "position_nm": (*place, 500),
                "amplitude": rng.uniform(0.1, 0.3),
                "phase_rad": rng.uniform(-3, 3),
            }
            for place in places
        ]
        frames, _ = iscat_bayes.simulate(
            n_frames=10, shape=(40 * side,) * 2, static_speckle=0.005, others=others, **first
        )
        seconds, results = timed(iscat_bayes.analyse, frames, particles="all", **SETTINGS)
        yield [side**2, results.frames.particle.nunique(), seconds, seconds / side**2]


if __name__ == "__main__":
    print_table(["Particles", "Found", "Seconds", "Seconds per particle"], list(crowds())[1:])
