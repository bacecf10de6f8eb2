"""The real workflow, end to end, on tiny simulated movies. Most tests share one finished run."""

import ast
import json
import re
import shutil
import signal
from copy import deepcopy
from functools import partial

import numpy as np
import pandas as pd
import pytest
import tifffile
import yaml
from workflow_runs import (
    ROOT,
    assert_same_numbers,
    command,
    dataset,
    finish,
    planned,
    running,
    simulation,
    snakemake,
    trap,
    wait_for,
)

from iscat_bayes.config.model import Simulation
from iscat_bayes.jobs import LIBRARY
from iscat_bayes.results import open_results
from iscat_bayes.simulation.files import write_simulation

PACKAGE = ROOT / "src/iscat_bayes"
# What `fetch` gives is fixed by checksums, not by code.
SCRIPTS = [path for path in sorted(ROOT.glob("workflow/scripts/*.py")) if path.stem != "fetch"]
BEAD, OWN = "bille é [1]", "own"
OWN_MOVIE = "mes données (2)/prise [é].tif"
CONFIG = {
    "simulations": [simulation("données [a]/bille 1.tif")],
    "datasets": [
        dataset(OWN, OWN_MOVIE, misalignment={"from": BEAD}),
        dataset(BEAD, "données [a]/bille 1.tif"),
    ],
}
BEAD_ONLY = CONFIG | {"datasets": CONFIG["datasets"][1:]}
STEPS = ("correct", "survey", "locate-0-6", "link", "fit-0-6", "analyse", "figures")


def jobs(name, first="correct"):
    return {f"{name}/{step}" for step in STEPS[STEPS.index(first) :]}


def fingerprint(path):
    return path.read_bytes(), path.stat().st_mtime_ns, sorted(path.parent.iterdir())


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A run with a bad dataset: its folder, its terminal, and the user's movie as it was before."""
    folder = tmp_path_factory.mktemp("run") / "mon dossier [é]"
    write_simulation(Simulation(**simulation(str(folder / OWN_MOVIE), seed=1)))
    tifffile.imwrite(folder / "black.tif", np.zeros((6, 64, 64), np.uint16))
    before = fingerprint(folder / OWN_MOVIE)
    config = CONFIG | {"datasets": [dataset("black", "black.tif"), *CONFIG["datasets"]]}
    terminal = snakemake(command(folder, config, "--cores=2", "--keep-going"), status=1)
    return folder, terminal, before


@pytest.fixture(scope="module")
def second_terminal(first_run):
    """Of the run that follows, without the bad dataset."""
    return snakemake(command(first_run[0], CONFIG, "--cores=2"))


@pytest.fixture(scope="module")
def done(first_run, second_terminal):
    return first_run[0]


def started(terminal):
    return re.findall(r"^\[ *\d+%\] (.*)$", terminal, re.MULTILINE)


def test_a_bad_dataset_fails_plainly_and_stops_no_other(first_run, second_terminal):
    folder, terminal, _ = first_run
    (message,) = re.findall(r"^Error in black/\w+: (.*)$", terminal, re.MULTILINE)
    assert any(message in log.read_text() for log in folder.glob("logs/black/*.log"))
    assert not re.search("Traceback|Exception", terminal)
    assert not list(folder.glob("results/black/*"))
    assert started(second_terminal) == ["page", "all"]


def test_a_run_gives_the_results_of_the_listed_datasets_only(done, second_terminal):
    folders = {path.parent.name for path in done.glob("results/*/*")}
    assert folders == {BEAD, OWN, "model"}
    assert not (done / "data").exists()
    for name in (BEAD, OWN):
        frames = pd.read_csv(done / "results" / name / "frames.csv")
        assert list(frames.status) == ["ok"] * 6
        assert (abs(frames.x_nm - 2300) < 4 * frames.x_nm_sd).all()
        assert (frames.x_nm_sd < 30).all()
        assert (done / "results" / name / "fit.pdf").read_bytes().startswith(b"%PDF")
    assert BEAD in (done / "results/report.html").read_text("utf-8")
    assert "Open results/report.html" in second_terminal


def test_inputs_are_untouched(first_run, done):
    assert fingerprint(done / OWN_MOVIE) == first_run[2]


def test_a_calibration_runs_first_and_its_value_arrives(first_run, done):
    order = started(first_run[1])
    assert order.index(f"{BEAD}/analyse") < order.index(f"{OWN}/survey")
    measured = open_results(done / "results" / BEAD).summary.set_index("quantity")["mean"]
    frames = open_results(done / "results" / OWN).frames
    for angle in ("theta_deg", "phi_deg"):
        assert frames[angle].tolist() == pytest.approx([measured[angle]] * 6, rel=1e-6)


def test_a_second_run_does_nothing(done):
    assert "Nothing to be done" in snakemake(command(done, CONFIG, "--cores=1"))


def test_a_changed_prior_redoes_only_the_fits_and_what_follows(done):
    config = deepcopy(CONFIG)
    config["datasets"][0]["priors"] = {"amplitude": {"mean": 0.3, "sd": 0.1}}
    assert planned(command(done, config)) == jobs(OWN, "fit-0-6") | {"page"}


def test_an_added_dataset_touches_no_other(done):
    config = CONFIG | {"datasets": [dataset("new", OWN_MOVIE), *CONFIG["datasets"]]}
    assert planned(command(done, config)) == jobs("new") | {"page"}


@pytest.mark.parametrize(
    ("module", "redone"),
    [
        ("figures/draw.py", {f"{BEAD}/figures", f"{OWN}/figures", "model_figures", "page"}),
        ("inference/modes.py", jobs(BEAD, "survey") | jobs(OWN, "survey") | {"truth", "page"}),
    ],
)
def test_a_changed_library_redoes_what_depends_on_it(done, tmp_path, module, redone):
    copy = shutil.copytree(PACKAGE, tmp_path / "iscat_bayes")
    for edited in (module, "cli.py"):  # no job uses the command line
        with (copy / edited).open("a") as file:
            file.write("EDITED = True\n")
    assert planned(command(done, CONFIG), PYTHONPATH=str(tmp_path)) == redone


def imported_parts(script):
    """The library's top-level modules and packages that a script reaches, lazy imports included."""
    seen, waiting = set(), [script]
    while waiting:
        for node in ast.walk(ast.parse(waiting.pop().read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    top, *parts = (prefix + alias.name).split(".")
                    stems = [PACKAGE.joinpath(*parts[: n + 1]) for n in range(len(parts))]
                    files = {f for s in stems for f in (s.with_suffix(".py"), s / "__init__.py")}
                    new = {f for f in files - seen if top == "iscat_bayes" and f.is_file()}
                    seen |= new
                    waiting += new
    return {file.relative_to(PACKAGE).parts[0].removesuffix(".py") for file in seen}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda s: s.stem)
def test_the_rerun_trigger_covers_what_a_script_imports(script):
    text = "".join(path.read_text("utf-8") for path in ROOT.glob("workflow/rules/*.smk"))
    rules = [rule for rule in re.split(r"\n *rule\b", text) if f'/{script.name}"' in rule]
    parts = imported_parts(script)
    assert rules and "jobs" in parts
    for rule in rules:
        assert parts <= LIBRARY[re.search(r'library_digest\("(\w+)"\)', rule)[1]]


def test_a_killed_run_resumes_with_the_numbers_of_other_chunks_and_cores(done, tmp_path):
    config = BEAD_ONLY | {"chunk_frames": 4}
    work, logs = tmp_path / "work" / BEAD, tmp_path / "logs" / BEAD
    pipe = trap(work / "fit-3-6.pickle")
    first_chunk = f"--prioritize=work/{BEAD}/fit-0-3.pickle"
    run_it = command(tmp_path, config, f"results/{BEAD}/summary.csv", "--cores=1", first_chunk)
    with running(run_it) as run:
        wait_for(logs / "fit-3-6.log", run)
        run.kill()
        finish(run, -signal.SIGKILL)  # returns only once the orphaned job has gone too
    assert not (work / "fit-3-6.pickle").exists()
    assert not list(tmp_path.glob("results/*/*"))

    pipe.unlink()
    pipe.write_bytes(b"half a chunk")
    assert started(snakemake(run_it)) == [f"{BEAD}/fit-3-6", f"{BEAD}/analyse"]
    assert not pipe.exists()
    assert_same_numbers(tmp_path / "results" / BEAD, done / "results" / BEAD)


def test_preview_needs_no_fit(done, tmp_path):
    steps = {f"{BEAD}/{step}" for step in ("correct", "survey", "preview")}
    assert planned(command(tmp_path, BEAD_ONLY, "preview")) == {"simulate-0", *steps}
    snakemake(command(done, BEAD_ONLY, "preview", "--cores=1"))
    assert (done / "results" / BEAD / "preview.png").read_bytes().startswith(b"\x89PNG")


def test_snakemake_report_has_captions_and_categories(done, tmp_path):
    snakemake(command(done, CONFIG, "--report", tmp_path / "report.html"))
    page = (tmp_path / "report.html").read_text("utf-8")
    categories, _ = json.JSONDecoder().raw_decode(page.partition("var categories = ")[2])
    assert set(categories) == {"Overview", "Model", BEAD, OWN}
    assert "the model at the posterior mean" in page


def importer(folder, prefix):
    """Makes commands for a workflow that has this one as a module."""
    (folder / "Snakefile").write_text(
        "module iscat:\n"
        f"    snakefile: {str(ROOT / 'workflow/Snakefile')!r}\n"
        "    config: config['iscat']\n"
        f"    prefix: {prefix!r}\n"
        "use rule * from iscat as iscat_*\n"
    )
    config = {"iscat": CONFIG, "a_key_of_the_importer": 1}
    return partial(command, folder, config, snakefile=folder / "Snakefile")


def test_as_a_module_it_asks_for_the_same_jobs(done):
    everything = jobs(BEAD) | jobs(OWN) | {"simulate-0", "truth", "model_figures", "page"}
    assert planned(importer(done, None)("--forceall")) == everything


def test_a_module_prefix_moves_the_results_but_not_the_movies(tmp_path):
    write_simulation(Simulation(**simulation(str(tmp_path / OWN_MOVIE))))
    run = importer(tmp_path, "iscat")
    assert f"input: {OWN_MOVIE}\n" in snakemake(run("--dry-run"))
    target = f"iscat/work/{BEAD}/correction.pickle"
    snakemake(run(target, "--cores=1"))
    assert (tmp_path / target).is_file()
    assert not (tmp_path / "work").exists()


def test_the_catalog_finds_the_workflow(done):
    usage = yaml.safe_load((ROOT / ".snakemake-workflow-catalog.yml").read_text())["usage"]
    assert usage["report"] and usage["software-stack-deployment"]["conda"]
    (done / "results/report.html").rename(done / "aside.html")
    try:
        assert planned(command(done, CONFIG, snakefile=ROOT / "workflow/Snakefile")) == {"page"}
    finally:
        (done / "aside.html").rename(done / "results/report.html")
