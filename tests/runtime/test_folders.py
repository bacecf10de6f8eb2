"""What keeps a working folder sound: its steps, checksums, lock and caches, and a job's status."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from workflow_runs import ROOT, Touch, dataset

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.sources import Source
from iscat_bayes.config.stages import stage_config
from iscat_bayes.runtime import files, jobs, lock
from iscat_bayes.runtime.receipts import Receipt, write_receipt
from iscat_bayes.runtime.step_files import load_step, save_step

DATASET = Dataset(**dataset("a", "a.tif", misalignment={"from": "b"}, priors={"z_nm": {"sd": 5}}))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)


def test_a_step_comes_back_as_it_was():
    array = np.asfortranarray(np.arange(6, dtype=np.float32).reshape(2, 3))
    records = [DATASET, Source("a", 1, (2, 3), None, 0.1), Receipt({}, {"a": "b"}, [])]
    plain = {3: (range(2, 9), slice(None, 4), 1j, -np.inf), (1, "é"): {Path("a")}, "n": np.int32(7)}
    arrays = [array, array, array[:, ::2], np.array(True), np.empty((0, 3))]
    save_step([records, plain, arrays], "a.step")
    *loaded, loaded_arrays = load_step("a.step")
    assert loaded == [records, plain] and repr(loaded) == repr([records, plain])
    assert loaded[0][0].model_fields_set == DATASET.model_fields_set
    for ours, theirs in zip(loaded_arrays, arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    assert loaded_arrays[0] is loaded_arrays[1]
    assert loaded_arrays[0].flags.f_contiguous and loaded_arrays[0].flags.writeable


@pytest.mark.parametrize("value", [len, np.array([None]), Touch("a")])
def test_what_is_not_data_cannot_be_stored(value):
    with pytest.raises(TypeError, match="A step cannot hold"):
        save_step(value, "a.step")


@pytest.mark.parametrize(
    "content",
    [
        pickle.dumps(Touch("marker")),
        b'[[],["builtins:open",{"file":"marker","mode":"w"}]]',
        b'[[],["iscat_bayes.runtime.step_files:save_step",{"value":1,"path":"marker"}]]',
        b'[[],["iscat_bayes.runtime.files:Path",{}]]',
        b'[[["|O",[1],"C"]],["array",0]]\n12345678',
        b'[[["<f8",[2],"C"]],["array",0]]\n12345678',
    ],
)
def test_a_foreign_or_cut_step_is_refused_and_runs_nothing(content):
    Path("a.step").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.step is damaged, or was not written by this code"):
        load_step("a.step")
    assert not Path("marker").exists()


def test_a_job_refuses_a_step_from_before_an_edit_during_the_run():
    def params(stage, dataset=DATASET, library=None):
        code = {"kind": stage, "library": library or jobs.library_digest(stage)}
        return {"dataset": stage_config(dataset, stage), "code": code}

    save_step(1, "a.step")
    write_receipt(["a.step"], params("survey"), {"m": "1"})
    assert jobs._sources(["a.step"], params("fit")) == {"m": "1"}
    edited = DATASET.model_copy(update={"wavelength_nm": 600})
    for earlier in (params("survey", edited), params("survey", library="other")):
        write_receipt(["a.step"], earlier, {})
        with pytest.raises(InputError, match="present config and code"):
            jobs._sources(["a.step"], params("fit"))


def test_a_movie_that_changes_during_the_run_is_noticed():
    np.save("a.npy", np.ones((2, 8, 8)))
    sources = {}
    jobs.note_movies(["a.npy"], DATASET.layout, sources)
    np.save("a.npy", np.zeros((2, 8, 8)))
    with pytest.raises(InputError, match="A movie changed during the run"):
        jobs.note_movies(["a.npy"], DATASET.layout, sources)


def test_a_large_file_is_read_once_but_again_if_swapped_for_one_of_its_size_and_time(monkeypatch):
    monkeypatch.setattr(files, "LARGE_BYTES", 1)
    Path("a").write_text("one")
    first, before = files.checksums(["a"]), Path("a").stat()
    with monkeypatch.context() as patch:
        patch.setattr(files, "_sha256", None)
        assert files.checksums(["a"]) == first
    time.sleep(0.02)  # a tick of the kernel's clock
    Path("a").write_text("two")
    os.utime("a", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert files.checksums(["a"]) != first


# A login node whose file system keeps locks to itself.
NODE = """
import fcntl, os, sys, types
from iscat_bayes.runtime import lock
os.uname = lambda: types.SimpleNamespace(nodename={!r})
fcntl.flock = lambda *_: None
lock.BEAT_S = 0.02
lock.claim_folder()
print("claimed", flush=True)
sys.stdin.read()
"""


def node(name):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", NODE.format(name)], text=True, **pipes)


def age_signs():
    for sign in lock.SIGNS.iterdir():
        os.utime(sign, (0, time.time() - lock.SILENCE_S - 1))


def test_two_login_nodes_do_not_share_a_folder():
    with node("one") as first:
        assert first.stdout.readline() == "claimed\n"
        age_signs()
        (sign,), deadline = lock.SIGNS.iterdir(), time.monotonic() + 30
        while time.time() - sign.stat().st_mtime > 1:  # until it signs again, as a long run must
            assert time.monotonic() < deadline
        assert f"as process {first.pid} on one" in node("two").communicate("")[1]
    assert node("two").communicate("")[0] == "claimed\n"


def test_a_silent_run_loses_the_folder_and_stops_if_it_wakes():
    with node("one") as first:
        first.stdout.readline()
        os.kill(first.pid, signal.SIGSTOP)
        try:
            os.waitpid(first.pid, os.WUNTRACED)
            age_signs()
            assert node("two").communicate("")[0] == "claimed\n"
        finally:
            os.kill(first.pid, signal.SIGCONT)
        assert first.wait(60) == 1 and "lost its folder's lock" in first.stderr.read()


def test_compilers_work_where_neither_the_install_nor_home_is_writable(tmp_path):
    # Not even root can make a folder where a file is.
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "src/iscat_bayes", "iscat_bayes", ignore=ignore)
    for package in Path("iscat_bayes").rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    Path("home").touch()
    unset = dict.fromkeys(["XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PYTENSOR_FLAGS"], "")
    code = "import iscat_bayes.api, pytensor; print(pytensor.config.compiledir)"
    run = python(code, HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path), **unset)
    assert run.returncode == 0, run.stderr
    (cache,) = tmp_path.glob("iscat-bayes-cache-*")
    assert run.stdout.startswith(str(cache)) and cache.stat().st_mode & 0o777 == 0o700

    cache.chmod(0o777)  # anyone could now put code there
    code = "import iscat_bayes, os; print(os.environ['NUMBA_CACHE_DIR'])"
    run = python(code, HOME=str(tmp_path / "home"), TMPDIR=str(tmp_path), **unset)
    assert run.returncode == 0 and not run.stdout.startswith(str(cache))


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        ("job_state = Q", "running"),
        ("qstat: Unknown Job Id 1.pbs", "success"),
        ("qstat: 1.pbs Job has finished, use -x or -H to obtain historical job info", "success"),
        ("qstat: cannot connect to server", ""),
    ],
)
def test_the_generic_profile_takes_no_error_for_a_running_job(answer, status):
    profile = yaml.safe_load((ROOT / "profiles/generic-cluster/config.yaml").read_text())
    ask = profile["cluster-generic-status-cmd"]
    assert len(ask) <= 255  # Snakemake first tries it as a file's name
    command = f"sleep() {{ :; }}; qstat() {{ echo '{answer}'; }}; {ask} 1.pbs"
    run = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert (run.stdout.strip(), run.returncode) == (status, 0 if status else 1)
