"""Fetching a Dataverse record, and the paper's config. Every server here is a mock on loopback."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml
from dataverse_mock import DOI, MockDataverse, camera_file

from iscat_bayes import simulate
from iscat_bayes.common.errors import InputError
from iscat_bayes.config.load import load_config
from iscat_bayes.config.model import Dataverse, Published
from iscat_bayes.config.read import read_config
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.sources import awaited, marked_simulated, movie_keys
from iscat_bayes.published.comparison import comparison
from iscat_bayes.published.dataverse import fetch
from iscat_bayes.simulation.files import write_simulation

ROOT = Path(__file__).parents[2]
PAPER = ROOT / "config" / "paper.yaml"
FILES = {"a.h5": b"the first movie", "b.h5": b"the second movie"}
PATHS = ["data/a.h5", "data/b.h5"]
SWEEP, DARK = "apaine2.11.image0000.h5", "apaine2.17.image0000.h5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("iscat_bayes.published.dataverse.WAITS_S", (0, 0), raising=False)
    Path("data").mkdir()


@pytest.fixture
def server():
    with MockDataverse(FILES) as mock:
        yield mock


def record(server, doi=DOI):
    return Dataverse(server=server.url, doi=doi, files=PATHS)


def on_disk():
    return {path.name: path.read_bytes() for path in Path("data").iterdir()}


def named():
    """Without the hidden parts of unfinished downloads."""
    return {name: content for name, content in on_disk().items() if not name.startswith(".")}


def snakemake(config, *arguments):
    command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "1"]
    command += ["--snakefile", ROOT / "Snakefile", "--configfile", config]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.mark.parametrize("algorithm", ["MD5", "SHA-1", "SHA-256", "SHA-512"])
def test_files_arrive_whole(server, algorithm):
    server.algorithm = algorithm
    fetch(record(server), PATHS)
    assert on_disk() == FILES


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("altered", "its md5 checksum is"), ("cut", "broke off"), (503, "503"), (None, "no file")],
)
def test_a_failed_file_gets_no_name_and_spares_the_others(server, fault, cause):
    server.faults["a.h5"] = fault
    if fault is None:
        del server.files["a.h5"]
    with pytest.raises(InputError, match=f"a.h5: .*{cause}") as error:
        fetch(record(server), PATHS)
    assert f"put them in {Path.cwd() / 'data'}" in str(error.value)
    assert "b.h5" not in str(error.value)
    assert named() == {"b.h5": FILES["b.h5"]}


@pytest.mark.parametrize("knows_ranges", [True, False])
def test_passing_faults_are_retried_and_a_broken_transfer_resumes(server, knows_ranges):
    content = np.random.default_rng(0).bytes(2**22)
    server.files, server.knows_ranges = {"a.h5": content}, knows_ranges
    server.faults = {"record": [503], "a.h5": [429, "cut", "cut"] + ["cut"] * 3 * knows_ranges}
    fetch(record(server), PATHS[:1])
    assert on_disk() == server.files
    assert server.sent_bytes == len(content) * (1 if knows_ranges else 2)


@pytest.mark.parametrize("kept", [b"the fir", b"spoilt!", b"the first movie", b"x" * 20])
def test_the_next_run_carries_on_from_what_was_kept_if_it_is_sound(server, kept):
    server.faults["a.h5"] = ["cut", 404]
    with pytest.raises(InputError, match="404"):
        fetch(record(server), PATHS[:1])
    assert server.requests == ["record", "a.h5", "a.h5"]  # a refusal is not tried again
    (part,) = Path("data").iterdir()
    part.write_bytes(kept)
    server.sent_bytes, whole = 0, FILES["a.h5"]
    fetch(record(server), PATHS[:1])
    assert on_disk() == {"a.h5": whole}
    assert not whole.startswith(kept) or server.sent_bytes == len(whole) - len(kept)


@pytest.mark.parametrize(
    ("fault", "doi", "cause"),
    [(500, DOI, "500"), ("altered", DOI, "not that of a Dataverse"), (None, "10.1/X", "404")],
)
def test_an_unreadable_record_names_every_file_needed(server, fault, doi, cause):
    server.faults["record"] = fault
    with pytest.raises(InputError, match=f"(?s){cause}.*a.h5.*b.h5"):
        fetch(record(server, doi), PATHS)
    assert not on_disk()


def test_a_silent_server_times_out(server, monkeypatch):
    monkeypatch.setattr("iscat_bayes.published.dataverse.TIMEOUT_S", 0.1)
    server.shutdown()
    with pytest.raises(InputError, match="stopped answering"):
        fetch(record(server), PATHS)


def test_files_placed_by_hand_are_kept_and_need_no_server(server):
    Path("data/a.h5").write_bytes(b"mine")
    server.on_download = lambda name: Path("data", name).write_bytes(b"mine, just in time")
    fetch(record(server), PATHS)
    fetch(record(server), PATHS)
    assert on_disk() == {"a.h5": b"mine", "b.h5": b"mine, just in time"}
    assert server.requests == ["record", "b.h5"]


def test_only_absent_files_that_a_dataset_names_are_awaited(server):
    assert awaited(["./data/b.h5"], record(server)) == ["data/b.h5"]
    assert awaited(["data"], record(server)) == PATHS
    Path("data/a.h5").symlink_to("on-an-unmounted-disk")
    assert awaited(["data/*.h5"], record(server)) == ["data/b.h5"]


def test_simulated_files_say_so():
    keys = {"n_frames": 2, "shape": (16, 16), "position_nm": (0, 0, 500), "amplitude": 0.1}
    write_simulation(Simulation(movie="s.tif", **keys))
    Path("s.h5").write_bytes(camera_file(simulate(**keys)[0]))
    np.save("s.npy", simulate(**keys)[0])
    assert [marked_simulated(f"s.{kind}") for kind in ("tif", "h5", "npy")] == [True, True, False]


def test_the_papers_config_has_the_authors_settings():
    config = load_config(read_config(PAPER))
    wavelengths = {  # in the sample, as the authors set them
        "sweep": 635 * 1.222 / 1.5,
        "diffusion": 635 * 1.222 / (1.33 * 1.05),
        "phage1": 405 * 1.40 / 1.5,
        "phage2": 405 * 1.40 / (1.5 * 1.12),
    }
    datasets = {dataset.name: dataset for dataset in config.datasets}
    for method in ("paper", "refined"):
        for name, expected in wavelengths.items():
            d = datasets[f"{name}-{method}"]
            assert (d.method, d.layout.transpose) == (method, True)
            assert d.wavelength_nm / (d.scale * d.medium_index) == pytest.approx(expected, 1e-5)
    volts = np.array([0.03, 3.75, 7.48, 11.20, 14.93, 18.67, 22.40, 26.13, 29.85, 33.59])
    assert datasets["pixel-paper"].stage_nm == pytest.approx(volts * 20_000 / 75, abs=0.1)
    named = [path for dataset in config.datasets for path in movie_keys(dataset).values()]
    assert awaited(named, config.dataverse) == list(config.dataverse.files)
    assert {name for entry in config.published for name in entry.datasets} == set(datasets)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c["datasets"][0].pop("frames"), "'sweep-paper', frames: .*still to be fetched"),
        (lambda c: c["dataverse"].update(server="nowhere"), "dataverse.server: 'nowhere'"),
        (lambda c: c["published"][0].update(datasets=["sweep"]), "no dataset is named 'sweep'"),
        (lambda c: c["published"][0].update(datasets=["sweep-paper", "pixel-paper"]), "same `me"),
    ],
)
def test_each_fault_in_the_config_gets_one_message(spoil, message):
    config = read_config(PAPER)
    spoil(config)
    with pytest.raises(InputError, match=f"(?s)has a problem.*{message}"):
        load_config(config)


def test_the_table_tells_the_methods_apart_and_what_was_not_measured():
    def results(method, *rows):
        summary = pd.DataFrame(rows, columns=["particle", "quantity", "mean", "sd"])
        dataset = SimpleNamespace(name=method, method=method)
        return SimpleNamespace(summary=summary, dataset=dataset, simulated=False)

    ours = {
        "paper": results("paper", (0, "duration_s", np.nan, np.nan), (1, "duration_s", 9, 1)),
        "refined": results("refined", (0, "duration_s", 4.5, 0.2)),
    }
    entry = Published(datasets=("refined", "paper"), quantity="duration_s", value=5)
    [row] = comparison([entry], ours).itertuples()
    assert (row.data, row.published, row.refined, row.refined_sd) == ("recorded", 5, 4.5, 0.2)
    assert np.isnan(row.paper) and row.note == "Not measured in paper."
    ours["paper"].summary.loc[0, "mean"], ours["paper"].simulated = 5.5, True
    [row] = comparison([entry], ours).itertuples()
    assert (row.data, row.paper, row.refined, row.note) == ("simulated", 5.5, 4.5, "")


def test_a_dry_run_needs_no_files():
    run = snakemake(PAPER, "--dry-run")
    assert run.returncode == 0, run.stdout
    for rule, jobs in {"fetch": 1, "analyse": 10, "paper": 1, "page": 1}.items():
        assert re.search(rf"(?m)^{rule} +{jobs}$", run.stdout), rule
    assert not on_disk()


def shrunken(server):
    """The paper's sweep on a small movie, and by one method, since each job takes seconds."""
    config = read_config(PAPER)
    small = {
        "frames": [28, 34],
        "crop": {"rows": [4, 44], "columns": [20, 60]},
        "focus_step_nm": 90,
    }
    config["datasets"] = [d | small for d in config["datasets"] if d["name"] == "sweep-refined"]
    config["published"] = [
        entry | {"datasets": ["sweep-refined"]}
        for entry in config["published"]
        if "sweep-refined" in entry["datasets"]
    ]
    config["dataverse"]["server"] = server.url
    Path("small.yaml").write_text(yaml.safe_dump(config))
    keys = {"n_frames": 40, "shape": (48, 64), "position_nm": (2900, 1750, 4000), "pixel_nm": 73.37}
    beam = {"x_nm": 2400, "y_nm": 1800, "width_nm": 6000}
    lit, _ = simulate(**keys, amplitude=0.3, scale=0.92293, focus_step_nm=90, beam=beam, counts=3e3)
    dark, _ = simulate(**keys, amplitude=0, counts=1e-6)
    server.files = {SWEEP: camera_file(lit), DARK: camera_file(dark), "unused.h5": b"-"}
    return "small.yaml"


@pytest.mark.slow
def test_from_the_server_to_the_table(server):
    config = shrunken(server)
    server.faults[DARK] = 403
    run = snakemake(config)
    assert run.returncode and f"{DARK}: the server answered 403" in run.stdout
    assert "Traceback" not in run.stdout
    assert list(on_disk()) == [SWEEP]  # a failed job keeps what it had fetched

    Path("data", DARK).write_bytes(server.files[DARK])
    Path("data", SWEEP).unlink()
    placed = Path("data", DARK).stat()
    Path("work").mkdir(exist_ok=True)
    Path("work/fetched.txt").touch()  # as an earlier run would have left it
    server.requests.clear()
    run = snakemake(config, "results/report.html")
    assert run.returncode == 0, run.stdout
    assert server.requests == ["record", SWEEP]

    table = pd.read_csv("results/paper.csv", index_col="quantity")
    assert set(table["data"]) == {"simulated"}
    assert table.loc["amplitude", ["published", "published_sd"]].tolist() == [0.303, 0.004]
    for quantity, error in {"theta_deg": 0.7, "phi_deg": 7, "amplitude": 0.04}.items():
        ours, published = table.loc[quantity, ["refined", "published"]]
        assert ours == pytest.approx(published, abs=error)
    page = Path("results/report.html").read_text("utf-8")
    assert "Published values beside ours" in page and "Simulated data" in page

    assert "Nothing to be done" in snakemake(config, "results/report.html").stdout
    assert snakemake(config, "--delete-all-output").returncode == 0
    assert not Path("results/paper.csv").exists()
    assert set(on_disk()) == {SWEEP, DARK} and server.requests == ["record", SWEEP]
    assert Path("data", DARK).stat().st_mtime_ns == placed.st_mtime_ns
