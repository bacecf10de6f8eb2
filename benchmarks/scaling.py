"""What a second core gains, and how time and memory grow with the number of large frames.

The longest movie takes 10.5 GB in the temporary folder.
"""

from common import jobs, print_table, run_workflow  # isort: skip

import itertools
import tempfile
from pathlib import Path

import tifffile
from crowd import SETTINGS
from workload import REPEATS, afresh, paper_workload, spread

import iscat_bayes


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


def long_sweep():
    config = paper_workload()
    config["simulations"][0] |= {"n_frames": 2000, "focus_step_nm": 0.9}
    return config | {"datasets": [config["datasets"][0] | {"focus_step_nm": 0.9, "scale": 0.96}]}


def second_core():
    with tempfile.TemporaryDirectory() as folder:
        # In turns, so that a slow spell of the machine weighs on both.
        pairs = [[afresh(folder, long_sweep(), cores) for cores in (1, 2)] for _ in range(REPEATS)]
    yield ["A sweep of 2,000 frames on 1 core, s", spread([one for one, _ in pairs])]
    yield ["The same on 2 cores, s", spread([two for _, two in pairs])]
    yield ["Gain from the second core", spread([one / two for one, two in pairs])]


if __name__ == "__main__":
    print_table(["Run", f"Median (range) of {REPEATS}"], list(second_core()))
    print_table(
        ["Frames", "Seconds, 2 cores", "Largest job, MB", "work/, MB", "results/, MB"],
        list(long_movies()),
    )
