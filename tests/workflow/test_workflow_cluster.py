"""The cluster profiles on real SLURM. `.ci/slurm-test` starts the cluster and runs these."""

import os
import subprocess

import pytest
from workflow_runs import (
    ROOT,
    assert_same_numbers,
    command,
    dataset,
    finish,
    running,
    simulation,
    snakemake,
    trap,
    wait_for,
)

from iscat_bayes.config.simulation import Simulation
from iscat_bayes.results.stored import open_results
from iscat_bayes.simulation.files import write_simulation

pytestmark = pytest.mark.skipif(
    "ISCAT_BAYES_TEST_CLUSTER" not in os.environ, reason="run by .ci/slurm-test"
)

NAME = "my track [é]"
TIMING = {"frame_interval_ms": 3, "exposure_ms": 1}
CONFIG = {
    "simulations": [simulation("track.tif", n_frames=16, d_um2_s=0.5, **TIMING)],
    "datasets": [
        dataset(
            NAME,
            "track.tif",
            analysis="track",
            background={"movie": "track-empty.tif"},
            **TIMING,
        )
    ],
    "chunk_frames": 8,
}
RESULT = f"results/{NAME}/summary.csv"
SLURM = [
    *("--profile", ROOT / "profiles/slurm", "--slurm-no-account", "--slurm-status-command=squeue"),
    *("--slurm-init-seconds-before-status-checks=1", "--seconds-between-status-checks=1"),
]

# What profiles/generic-cluster uses of an OpenPBS without job history, passed on to SLURM.
PBS = {
    "qsub": r"""
        # If this job never ran, an old output would be taken for its own.
        [[ $* != *-N\ correct* ]] || ! grep -qs earlier work/*/correction.step || exit 3
        [[ $* =~ -N\ ([a-z_0-9]+).*ncpus=([0-9]+):mem=([0-9]+)mb.*walltime=([0-9]+) ]] || exit 2
        exec sbatch --parsable --comment "rule_${BASH_REMATCH[1]}" -c "${BASH_REMATCH[2]}" \
            --mem "${BASH_REMATCH[3]}" --time "0:${BASH_REMATCH[4]}" "${@: -1}"
    """,
    "qstat": r"""
        [ "$1" != -x ] || { echo 'qstat: PBS is not configured to maintain job history'; exit 1; }
        case $(squeue --noheader --states all --format %T --jobs "${@: -1}") in
            COMPLETED | CANCELLED | FAILED) echo "qstat: Unknown Job Id $2" >&2; exit 153;;
            *) echo 'job_state = R';;
        esac
    """,
    "qdel": 'exec scancel "$@"',
}


def queue(folder):
    """Every job submitted from a folder, oldest first."""
    fields = {"id": "%i", "comment": "%k", "state": "%T", "mb": "%m", "time": "%l", "cwd": "%Z"}
    squeue = ["squeue", "--noheader", "--states=all", "--sort=i", "-o", "|".join(fields.values())]
    lines = subprocess.check_output(squeue, text=True).splitlines()
    jobs = [dict(zip(fields, line.split("|"), strict=True)) for line in lines]
    return [job for job in jobs if job["cwd"] == str(folder)]


def minutes(job):
    return sum(int(part) * 60**i for i, part in enumerate(job["time"].split(":")[-2::-1]))


def run_and_cancel(folder, command, output, log, comment, **environment):
    """Cancel the job that makes `output` once its script runs. The retry must ask for double."""
    pipe = trap(folder / "work" / NAME / output)
    with running(command, **environment) as run:
        wait_for(folder / "logs" / NAME / log, run)
        (victim,) = [job for job in queue(folder) if job["comment"] == comment]
        subprocess.run(["scancel", victim["id"]], check=True)
        pipe.unlink()
        print(finish(run))
    first, retry = [job for job in queue(folder) if job["comment"] == comment]
    assert (first["state"], retry["state"]) == ("CANCELLED", "COMPLETED")
    assert int(retry["mb"].removesuffix("M")) == 2 * int(first["mb"].removesuffix("M"))
    assert minutes(retry) == 2 * minutes(first)


def test_slurm_recovers_from_a_cancelled_job_with_the_numbers_of_a_local_run(tmp_path):
    cluster, local = tmp_path / "on the cluster", tmp_path / "local"
    run = command(cluster, CONFIG, RESULT, *SLURM)
    run_and_cancel(cluster, run, "fit-8-16.step", "fit-8-16.log", f"rule_fit_wildcards_{NAME}_8_16")
    rules = [job["comment"].split("_")[1] for job in queue(cluster)]
    assert rules == ["simulate", "correct", "survey", *["locate"] * 2, *["fit"] * 3, "analyse"]

    snakemake(command(local, CONFIG | {"chunk_frames": 100}, RESULT, "--cores=1"))
    assert_same_numbers(cluster / "results" / NAME, local / "results" / NAME)


def test_users_text_stays_text(tmp_path):
    """If a shell runs any of it, a marker appears where Snakemake or the job started."""
    names = ["a, 5%s `touch marker-1` $(touch marker-2)", "'it's\N{NO-BREAK SPACE}$HOME'"]
    simulated, own = "s, `touch marker-3`.tif", 'it\'s "$(touch marker-4)" \\.tif'
    write_simulation(Simulation(**simulation(str(tmp_path / own), seed=1)))
    config = {
        "simulations": [simulation(simulated)],
        "datasets": [
            dataset(names[0], simulated),
            dataset(names[1], own, misalignment={"from": names[0]}),
            dataset("plain (1) & co; #2 = ~x!", own, misalignment={"from": names[0]}),
        ],
    }
    try:
        snakemake(command(tmp_path, config, "results/report.html", *SLURM, "--retries=0"))
    finally:
        assert not [*tmp_path.glob("marker-*"), *ROOT.glob("marker-*")]
    assert {job["state"] for job in queue(tmp_path)} == {"COMPLETED"}
    assert sum(job["comment"].startswith("rule_analyse") for job in queue(tmp_path)) == 3
    for entry in config["datasets"]:
        results = open_results(tmp_path / "results" / entry["name"])
        assert (results.dataset.name, results.dataset.movie) == (entry["name"], entry["movie"])
        assert (results.frames.status == "ok").all()


def test_a_folder_whose_path_a_shell_would_run_is_refused(tmp_path):
    folder = tmp_path / "a `touch marker`"
    assert "No job was submitted" in snakemake(command(folder, CONFIG, RESULT, *SLURM), status=1)
    assert not queue(folder) and not (folder / "marker").exists()


def test_generic_profile_recovers_from_a_cancelled_job_that_the_server_forgets(tmp_path):
    for name, script in PBS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    folder, target = tmp_path / "run", f"work/{NAME}/correction.step"
    profile = ["--profile", ROOT / "profiles/generic-cluster", "--seconds-between-status-checks=1"]
    profile += ["--latency-wait=3"]
    path = f"{tmp_path}:{os.environ['PATH']}"
    run = command(folder, CONFIG, target, *profile)
    (folder / target).parent.mkdir(parents=True)
    (folder / target).write_text("from an earlier run")
    run_and_cancel(folder, run, "correction.step", "correct.log", "rule_correct", PATH=path)
    assert (folder / target).is_file()
