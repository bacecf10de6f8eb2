"""`init`, and `run` on a toy workflow that starts as the real one does."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile

from iscat_bayes import cli
from iscat_bayes.common.errors import InputError
from iscat_bayes.config.load import load_config
from iscat_bayes.config.read import read_config

OPTICS = ["--wavelength-nm", "635", "--medium-index", "1.33", "--pixel-nm", "73"]
INIT = ["init", "movie.tif", "--analysis", "static", *OPTICS]
SNAKEFILE = """\
from iscat_bayes.runtime.startup import start

configfile: workflow.basedir + "/default.yaml"

NAMES = [dataset.name for dataset in start(workflow, config).datasets]

rule last:
    input: expand("{name}.first", name=NAMES)
    output: "last"
    script: "last.py"

rule first:
    output: touch("{name}.first")
"""
SCRIPT = """\
import os, pathlib, time
from iscat_bayes.runtime.lock import end_with_run

end_with_run()
pathlib.Path("last").write_text("half")
while os.path.exists("stall"):
    time.sleep(0.05)
pathlib.Path("last").write_text("whole")
"""


@pytest.fixture(autouse=True)
def movie(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("movie.tif", np.ones((5, 16, 16), np.uint16))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    root = tmp_path / "toy workflow"
    shutil.copytree(cli.workflow_root() / "profiles", root / "profiles")
    (root / "Snakefile").write_text(SNAKEFILE)
    (root / "last.py").write_text(SCRIPT)
    (root / "default.yaml").write_text("datasets: [{name: default}]")
    monkeypatch.setattr(cli, "workflow_root", lambda: root)
    return root


def run(command):
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def loaded():
    return load_config(read_config("config.yaml")).datasets[0]


def test_init_leaves_blank_what_it_cannot_know(capsys):
    cli.main(["init", "movie.tif"])
    assert "Fill in analysis, wavelength_nm, medium_index, pixel_nm" in capsys.readouterr().out
    with pytest.raises(InputError, match="4 problems"):
        loaded()


@pytest.mark.parametrize("stem", ["007", "no", "é [1] #2: it's"])
def test_init_keeps_text_as_text(stem):
    Path("movie.tif").rename(f"{stem}.tif")
    cli.main(["init", f"{stem}.tif", "--analysis", "Static", "--dark", "100", *OPTICS])
    assert (loaded().movie, loaded().dark, loaded().wavelength_nm) == (f"{stem}.tif", 100, 635)


def test_init_asks_for_the_stage_positions_of_a_pixel_calibration(capsys):
    cli.main(["init", "movie.tif", "--analysis", "pixel", "--scale", "fit", *OPTICS])
    assert "Fill in stage_nm" in capsys.readouterr().out
    assert read_config("config.yaml")["datasets"][0]["scale"] == "fit"


def test_init_takes_an_objective_and_many_particles():
    cli.main([*INIT, "--aperture", "1.4", "--particles", "all"])
    (entry,) = read_config("config.yaml")["datasets"]
    assert (entry["objective"], entry["particles"]) == ({"aperture": 1.4}, "all")
    with pytest.raises(SystemExit, match="--aperture: 14 is not allowed"):
        cli.main([*INIT, "--aperture", "14", "-o", "other.yaml"])


def test_init_takes_metadata():
    metadata = {"axes": "TYX", "unit": "um", "finterval": 0.004}
    frames = np.ones((5, 16, 16), np.uint16)
    tifffile.imwrite("movie.tif", frames, imagej=True, resolution=(20, 20), metadata=metadata)
    cli.main(["init", "movie.tif"])
    (entry,) = read_config("config.yaml")["datasets"]
    assert (entry["pixel_nm"], entry["frame_interval_ms"]) == (50, 4)


def test_init_asks_for_a_layout_and_takes_it():
    np.ones((5, 16, 24), np.uint16).tofile("movie.raw")
    command = ["init", "movie.raw", "--analysis", "static", *OPTICS]
    with pytest.raises(SystemExit, match="--layout shape=VALUE"):
        cli.main(command)
    cli.main([*command, "--layout", "shape=16,24", "--layout", "dtype=uint16"])
    assert (loaded().layout.shape, loaded().frames) == ((16, 24), (0, 5))


def test_init_refuses_bad_values_and_never_overwrites():
    with pytest.raises(SystemExit, match=r"--pixel-nm: 0\.073"):
        cli.main([*INIT, "--pixel-nm", "0.073"])
    assert not Path("config.yaml").exists()
    Path("config.yaml").write_text("mine")
    with pytest.raises(SystemExit, match="already exists"):
        cli.main(INIT)
    assert Path("config.yaml").read_text() == "mine"


def test_run_uses_all_cores_unless_told(monkeypatch):
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    cli.main(INIT)
    config = Path("config.yaml")
    assert "all" in cli.snakemake_command(config, ["-n", "preview"])
    for option in ("-c1", "-Fj4", "-eslurm"):
        assert "all" not in cli.snakemake_command(config, [option])
    command = cli.snakemake_command(config, ["--profile", "profiles/slurm"])
    assert "all" not in command
    assert Path(command[-1], "config.yaml").is_file()
    joined = cli.snakemake_command(config, ["--profile=profiles/slurm"])
    assert joined[-1] == f"--profile={command[-1]}"
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")
    assert "all" not in cli.snakemake_command(config, [])


def test_run_refuses_a_config_that_snakemake_would_run_as_python():
    Path("config.yaml").write_text("__use_yte__: true\nchunk_frames: ?1 + 1\n")
    with pytest.raises(InputError, match="would run Python"):
        cli.snakemake_command(Path("config.yaml"), [])


def test_plain_snakemake_reports_a_repeated_key_without_traceback(toy):
    cli.main(INIT)
    with Path("config.yaml").open("a") as file:
        file.write("    pixel_nm: 50\n")
    snakemake = [sys.executable, "-m", "snakemake", "-c1", "-s", toy / "Snakefile"]
    result = run([*snakemake, "--configfile", "config.yaml"])
    assert result.returncode == 1
    assert "`pixel_nm` is already given" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_live_run_excludes_others_and_a_killed_one_resumes(toy):
    cli.main([*INIT, "--name", "010"])
    config = Path("config.yaml")
    config.write_text(config.read_text().replace("datasets:", "Datasets:"), encoding="utf-16")
    command = cli.snakemake_command(config, [])
    # An environment in a folder with a space, and not on PATH.
    Path("my env").symlink_to(sys.prefix)
    command[0] = str(Path("my env", "bin", "python").absolute())

    Path("stall").touch()
    first = subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE)
    try:
        deadline = time.monotonic() + 120
        while not Path("last").exists():
            assert first.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        assert "Another run is working" in run(command).stderr
        first.kill()
        first.communicate(timeout=30)  # the pipe closes only once the orphaned job has gone too
    except BaseException:
        with suppress(ProcessLookupError):
            os.killpg(first.pid, signal.SIGKILL)
        raise
    finished = Path("010.first").stat().st_mtime_ns

    Path("stall").unlink()
    result = run(command)
    assert result.returncode == 0, result.stderr
    assert Path("last").read_text() == "whole"
    assert Path("010.first").stat().st_mtime_ns == finished
