"""How time and memory grow with the number of frames, and time with the number of particles.

The longest movie takes 10.5 GB in the temporary folder.
"""

from common import OPTICS, jobs, print_table, run_workflow, timed  # isort: skip

import itertools
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import iscat_bayes

SETTINGS = OPTICS | {"analysis": "static", "dark": 100, "beam": "uniform"}


def long_movies():
    # A short simulation, repeated: the cost does not depend on the noise being new.
    frames, _ = iscat_bayes.simulate(
        n_frames=101, shape=(512, 512), position_nm=(15_000, 20_000, 800), amplitude=0.3
    )
    for n_frames in (2000, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            pages = itertools.islice(itertools.cycle(frames), n_frames)
            movie = Path(folder, "movie.tif")
            tifffile.imwrite(movie, pages, shape=(n_frames, 512, 512), dtype="uint16", bigtiff=True)
            config = {"datasets": [SETTINGS | {"name": "long", "movie": movie.name}]}
            seconds = run_workflow(folder, config, "--cores", 2)
            largest = jobs(folder).sort_values("max_rss").iloc[-1]
            sizes = [
                sum(f.stat().st_size for f in Path(folder, d).rglob("*"))
                for d in ("work", "results")
            ]
            yield [
                n_frames,
                round(seconds),
                f"{largest.max_rss:.0f} ({largest.rule})",
                *(round(s / 1e6) for s in sizes),
            ]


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
    print_table(
        ["Particles", "Found", "Seconds, 10 frames", "Seconds per particle"], list(crowds())[1:]
    )
    print_table(
        ["Frames", "Seconds, 2 cores", "Largest job, MB", "work/, MB", "results/, MB"],
        list(long_movies()),
    )
