"""The paper's workload from raw movies to report.

Run `make` first: it warms the compile caches.
"""

from common import jobs, print_table, run_workflow  # isort: skip

import shutil
import tempfile
from pathlib import Path
from statistics import median

import yaml

DEFAULT = Path(__file__).parents[1] / "config" / "config.yaml"
REPEATS = 3


def paper_workload():
    """The default run's movies, lengthened to 207 sweep, 300 tracking and 1,000 phage frames."""
    config = yaml.safe_load(DEFAULT.read_text("utf-8"))
    config |= {key: config[key][:3] for key in ("datasets", "simulations")}  # the paper's
    sweep, _, phage = config["simulations"]
    sweep |= {"n_frames": 207, "position_nm": [7870, 8110, 2370]}
    phage |= {"n_frames": 1000, "frame_interval_ms": 20, "exposure_ms": 18}
    config["datasets"][2] |= {"frame_interval_ms": 20, "background": {"frames": [900, 1000]}}
    return config


def afresh(folder, config, cores):
    """Time everything but the simulation of the movies."""
    run_workflow(folder, config, *(dataset["movie"] for dataset in config["datasets"]))
    for made in ("work", "results", "logs"):
        shutil.rmtree(Path(folder, made), ignore_errors=True)
    return run_workflow(folder, config, "--cores", cores)


def spread(values):
    return f"{median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def main():
    with tempfile.TemporaryDirectory() as folder:
        whole = [afresh(folder, paper_workload(), 2) for _ in range(REPEATS)]
        by_rule = jobs(folder).groupby("rule").s.agg(["size", "sum"]).sort_values("sum")[::-1]
        print_table(["Rule, in the last run", "Jobs", "Seconds"], by_rule.reset_index().values)
    print_table(["Run", f"Median (range) of {REPEATS}"], [["On 2 cores, s", spread(whole)]])


if __name__ == "__main__":
    main()
