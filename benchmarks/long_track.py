"""A long track from raw movie to report, on two cores. The longest takes 3.3 GB of disk.

Give the numbers of frames as arguments, or leave them to their defaults.
"""

from common import jobs, print_table, run_workflow  # isort: skip

import itertools
import sys
import tempfile
from pathlib import Path

import pandas as pd
import tifffile
from tracking import CAMERA, PARTICLE

import iscat_bayes


def measured(frames, n_frames):
    # Played forwards and backwards, a short simulation is a long track that stays in view.
    pages = itertools.islice(itertools.cycle([*frames, *frames[-2:0:-1]]), n_frames)
    keys = CAMERA | {"analysis": "track", "dark": 100, "medium_index": 1.33, "beam": "uniform"}
    with tempfile.TemporaryDirectory() as folder:
        shape, movie = (n_frames, *frames.shape[1:]), Path(folder, "movie.tif")
        tifffile.imwrite(movie, pages, shape=shape, dtype="uint16", bigtiff=True)
        config = {"datasets": [keys | {"name": "long", "movie": movie.name}]}
        seconds = run_workflow(folder, config, "--cores", 2)
        table = jobs(folder)
        print(table.groupby("rule").agg({"s": "sum", "max_rss": "max"}))
        largest = table.sort_values("max_rss").iloc[-1]
        found = pd.read_csv(Path(folder, "results/long/summary.csv"), index_col="quantity")["mean"]
        report_mb = Path(folder, "results/report.html").stat().st_size / 1e6
    memory = f"{largest.max_rss:.0f} ({largest.rule})"
    return [n_frames, round(seconds), memory, report_mb, round(found.frames_ok), found.d_xy_um2_s]


if __name__ == "__main__":
    scene = CAMERA | PARTICLE | {"shape": (128, 128), "counts": 10_000, "speckle": 0.002}
    frames, _ = iscat_bayes.simulate(n_frames=2000, **scene)
    print_table(
        ["Frames", "Seconds", "Largest job, MB", "Report, MB", "Frames ok", "D_xy (truly 2)"],
        [measured(frames, int(n)) for n in sys.argv[1:] or (10_000, 100_000)],
    )
