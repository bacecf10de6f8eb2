"""Tiny simulated experiments, and Snakemake run on them as a user would."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import xarray as xr
import yaml

from iscat_bayes.results.stored import open_results

ROOT = Path(__file__).parents[1]
PATIENCE_S = 600  # only so that a hang ends
OPTICS = {"wavelength_nm": 635, "medium_index": 1.33, "pixel_nm": 73, "dark": 100}


class Touch:
    """Unpickling one makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def simulation(movie, **keys):
    particle = {"position_nm": [2300, 2400, 600], "amplitude": 0.3}
    return {"movie": movie, "n_frames": 6, "shape": [64, 64], **particle, **keys}


def dataset(name, movie, **keys):
    return {"name": name, "movie": movie, "analysis": "static", "beam": "uniform", **OPTICS, **keys}


def command(folder, config, *options, snakefile=ROOT / "Snakefile"):
    """The documented way to run in another folder."""
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return [
        *(sys.executable, "-m", "snakemake", *options),
        *("--snakefile", snakefile, "--directory", folder, "--configfile", folder / "config.yaml"),
    ]


@contextmanager
def running(command, **environment):
    """The run, with its terminal as `stdout`. None of its processes outlives the block."""
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        cwd=ROOT,
        env=os.environ | environment,
        start_new_session=True,
    ) as run:
        try:
            yield run
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def finish(run, status=0):
    terminal, _ = run.communicate(timeout=PATIENCE_S)
    assert run.returncode == status, terminal
    return terminal


def snakemake(command, status=0, **environment):
    with running(command, **environment) as run:
        return finish(run, status)


def planned(command, **environment):
    """The jobs of a dry run, named after their logs."""
    terminal = snakemake([*command, "--dry-run"], **environment)
    return set(re.findall(r"^ +log: logs/(.*)\.log$", terminal, re.MULTILINE))


def trap(output):
    """A pipe where a job writes `output`, which holds the job there until it is killed."""
    pipe = output.with_name(f".partial-{output.name}")
    pipe.parent.mkdir(parents=True, exist_ok=True)
    os.mkfifo(pipe)
    return pipe


def wait_for(path, run):
    deadline = time.monotonic() + PATIENCE_S
    while not path.exists():
        assert run.poll() is None, run.stdout.read()
        assert time.monotonic() < deadline, f"{path} never appeared"
        time.sleep(0.1)


def assert_same_numbers(first, second):
    first, second = open_results(first), open_results(second)
    assert (first.frames.status == "ok").all()
    pd.testing.assert_frame_equal(first.frames, second.frames, check_exact=True)
    pd.testing.assert_frame_equal(first.summary, second.summary, check_exact=True)
    xr.testing.assert_equal(first.posterior, second.posterior)
