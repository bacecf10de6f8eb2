"""Mass photometry on simulated movies: a full one to its report, a short one beside PiSCAT.

PiSCAT needs Python 3.10. Its environment is built on first use, in the folder that PISCAT_ENV names
or else in the user's cache. `--cores N` sets the workflow's cores, and `--only` runs one part.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import common
import numpy as np
import pandas as pd

import iscat_bayes
from iscat_bayes.common.arrays import robust_sd
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.simulation.compare_events import matched
from iscat_bayes.simulation.files import write_simulation
from iscat_bayes.simulation.landing import landings
from iscat_bayes.validation.rolling_ratio import rolling_noise

CAMERA = {"wavelength_nm": 525, "medium_index": 1.33, "pixel_nm": 84, "frame_interval_ms": 5}
DATASET = CAMERA | {"analysis": "landing", "dark": 100, "objective": {"aperture": 1.42}}
DATASET |= {"standard": {"masses_kda": [66, 132, 198]}}
# A commercial instrument, roughly.
PHOTOMETER = CAMERA | {
    "shape": (34, 128),
    "objective": {"aperture": 1.4, "mask_radius": 0.44, "mask_transmission": 0.2, "fade_nm": 400},
    "counts": 7e5,
    "read_noise": 1,
    "static_speckle": 0.1,
    "speckle": 0.0014,
    "speckle_memory": 0.999,
    "stage_drift_nm_s": (1, 0.5),
    "landings": {
        "masses_kda": (40, 66, 132, 198),
        "shares": (1, 4, 2, 1),
        "rate_per_s": 50,
        "leaving": 0.05,
        "stripes": (3e-4, 0),
    },
}
# What the steps used here import. PiSCAT's own list pins versions that no longer install.
PISCAT_NEEDS = (
    "astropy flifile h5py imageio ipywidgets joblib matplotlib numba numpy<2 pandas<2 pywavelets "
    "opencv-python-headless pyside6-essentials scikit-image scikit-learn scipy tifffile tqdm "
    "trackpy wget"
)


def simulated(folder, n_frames):
    simulation = Simulation(movie=f"{folder}/movie-{n_frames}.tif", n_frames=n_frames, **PHOTOMETER)
    write_simulation(simulation)
    return simulation


def scores(events, simulation):
    """Found at 66 kDa and above, false, and the scatter there, as an sd and without outliers."""
    truth = landings(simulation)
    pairs = matched(events, truth)
    heavy = pairs[pairs.mass_kda_true >= 66]
    masses = heavy.contrast / np.median(heavy.contrast / heavy.mass_kda_true)
    found = f"{100 * len(heavy) / (truth.mass_kda >= 66).sum():.1f}"
    false = f"{pairs.frame_true.isna().sum()} of {len(pairs)}"
    errors = (masses - heavy.mass_kda_true).to_numpy()
    return found, false, float(errors.std()), robust_sd(errors)


def whole_run(folder, cores):
    simulation = simulated(folder, 12_000)
    config = {"datasets": [DATASET | {"name": "ladder", "movie": simulation.movie}]}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = common.run_workflow(folder, config, "results/report.html", "--cores", cores)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    jobs = common.jobs(folder).groupby("rule", sort=False)
    rows = jobs.agg(n=("s", "size"), s=("s", "sum"), mb=("max_rss", "max")).itertuples()
    common.print_table(["Rule", "Jobs", "Seconds", "Peak MB"], list(rows))
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    results = iscat_bayes.open_results(Path(folder, "results", "ladder"))
    print(f"\n12,000 x 128 x 34, file to report: {seconds:.0f} s on {cores}, {cpu_s:.0f} CPU s")
    print(
        "Found (%), false, scatter and robust scatter (kDa):", *scores(results.events, simulation)
    )
    print("Species (kDa):", results.tables["species"].mass_kda.round(1).tolist())


def piscat_python():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("PISCAT_ENV") or cache / "iscat-bayes" / "piscat")
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        uv = [sys.executable, "-m", "uv", "--quiet"]
        pyenv = sorted(Path.home().glob(".pyenv/versions/3.10*/bin/python"))
        shutil.rmtree(folder / "lib", ignore_errors=True)  # of a build that was cut short
        subprocess.run(
            [*uv, "venv", "--allow-existing", "--python", *(pyenv[-1:] or ["3.10"]), folder],
            check=True,
        )
        install = [*uv, "pip", "install", "--python", python]
        subprocess.run([*install, *PISCAT_NEEDS.split()], check=True)
        subprocess.run([*install, "--no-deps", "piscat==1.1.4"], check=True)
        (folder / "ready").touch()
    return python


def beside_piscat(folder):
    simulation, python = simulated(folder, 2000), piscat_python()
    iscat_bayes.analyse(simulation.movie, frames=[0, 400], **DATASET)  # imports, as PiSCAT's
    seconds, results = common.timed(iscat_bayes.analyse, simulation.movie, **DATASET)
    rows = [("iscat-bayes", seconds, *scores(results.events, simulation))]

    noise, window = rolling_noise(simulation)
    work = Path(folder, "piscat", "run")  # it writes its settings into the folder above
    work.mkdir(parents=True)
    script = Path(__file__).resolve().with_name("landing_piscat.py")
    command = [python, script, simulation.movie, "100", str(window), "events.csv"]
    environment = os.environ | {"PYTHONPATH": "", "LOKY_MAX_CPU_COUNT": "1", "MPLBACKEND": "agg"}
    run = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    theirs = pd.read_csv(work / "events.csv")
    theirs[["x_nm", "y_nm"]] = theirs[["x", "y"]] * simulation.pixel_nm
    theirs["kind"] = np.where(theirs.peak < 0, "landing", "leaving")
    theirs["contrast"] = theirs.peak.abs()
    rows.append(("PiSCAT 1.1.4", float(theirs.seconds[0]), *scores(theirs, simulation)))
    per_kda = simulation.landings.contrast_per_kda
    rows.append((f"Ideal rolling ratio of {window} frames", "", "", "", noise / per_kda, ""))
    header = [
        "2,000 x 128 x 34",
        "Seconds, one core",
        "Found (%)",
        "False",
        "Scatter (kDa)",
        "Robust",
    ]
    common.print_table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", default="2")
    parser.add_argument("--only", choices=["piscat", "workflow"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only != "workflow":
            beside_piscat(folder)  # first, as it also fills the caches of compiled code
        if arguments.only != "piscat":
            whole_run(folder, arguments.cores)
