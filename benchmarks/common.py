"""What the benchmarks share. Import it first: it keeps the libraries to one core."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

ANGLES = {"theta_deg": 5.6, "phi_deg": 52}
OPTICS = {"wavelength_nm": 635, "medium_index": 1.33, "pixel_nm": 73, "misalignment": ANGLES}


def timed(function, *args, **keys):
    start = time.perf_counter()
    result = function(*args, **keys)
    return time.perf_counter() - start, result


def run_workflow(folder, config, *options):
    """Seconds that `iscat-bayes run` takes on a config in a folder."""
    import yaml

    Path(folder, "config.yaml").write_text(yaml.safe_dump(config))
    command = [sys.executable, "-m", "iscat_bayes.cli", "run", "config.yaml", *map(str, options)]
    seconds, run = timed(subprocess.run, command, cwd=folder, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return seconds


def jobs(folder):
    """Snakemake's record of each job: seconds and peak memory."""
    import pandas as pd

    logs = Path(folder, "logs")
    tables = [
        pd.read_csv(path, sep="\t").assign(job=str(path.relative_to(logs).with_suffix("")))
        for path in logs.rglob("*.tsv")
    ]
    table = pd.concat(tables)
    return table.assign(rule=table.job.str.extract(r"([a-z_]+)[-\d]*$")[0].values)


def print_table(header, rows):
    print(f"\n{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{v:.3g}" if isinstance(v, float) else str(v) for v in row) + " |")
