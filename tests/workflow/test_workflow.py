"""The real workflow, end to end, on tiny simulated movies. Most tests share one finished run."""

import ast
import json
import os
import pickle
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
    Touch,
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

from iscat_bayes.config.simulation import Simulation
from iscat_bayes.results.stored import open_results
from iscat_bayes.runtime.jobs import LIBRARY, part_of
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
STEPS = ("correct", "survey", "fit-0-6", "analyse", "figures")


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
    terminal = snakemake(command(folder, config, "--cores=2"), status=1)
    shutil.copy(folder / "results/report.html", folder / "first report.html")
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


def failed(page):
    return re.findall('<h2>(.*) <span class="failed">', page)


def test_a_bad_dataset_fails_plainly_and_stops_no_other(first_run, second_terminal):
    folder, terminal, _ = first_run
    (message,) = re.findall(r"^Error in black/\w+: (.*)$", terminal, re.MULTILINE)
    assert any(message in log.read_text() for log in folder.glob("logs/black/*.log"))
    assert not re.search("Traceback|Exception", terminal)
    assert not list(folder.glob("results/black/*"))
    assert started(second_terminal) == ["page", "all"]


def test_the_report_gives_a_failure_its_reason_beside_the_other_results(first_run, done):
    page = (done / "first report.html").read_text("utf-8")
    assert failed(page) == ["black"] and "black.tif is no brighter than" in page
    assert page.count("Frames by status: ok: 6") == 2
    assert "Open results/report.html" in first_run[1]
    assert not failed((done / "results/report.html").read_text("utf-8"))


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
        (
            "experiments/track/figures.py",
            {f"{BEAD}/figures", f"{OWN}/figures", "model_figures", "page"},
        ),
        ("experiments/track/scenes.py", set()),
        (
            "experiments/track/blur.py",
            jobs(BEAD, "analyse") | jobs(OWN, "survey") | {"truth", "page"},
        ),
        ("inference/modes.py", jobs(BEAD, "survey") | jobs(OWN, "survey") | {"truth", "page"}),
    ],
)
def test_a_changed_library_redoes_what_depends_on_it(done, tmp_path, module, redone):
    copy = shutil.copytree(PACKAGE, tmp_path / "iscat_bayes")
    for edited in (module, "cli.py"):  # no job uses the command line
        with (copy / edited).open("a") as file:
            file.write("EDITED = True\n")
    assert planned(command(done, CONFIG), PYTHONPATH=str(tmp_path)) == redone


@pytest.fixture
def copy(done, tmp_path):
    """The finished folder as a colleague gets it: with its times, and without hidden files."""
    return shutil.copytree(done, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))


def with_keys(name, **keys):
    return CONFIG | {"datasets": [d | keys if d["name"] == name else d for d in CONFIG["datasets"]]}


def overwrite(path, content):
    """Keeping its time, as unpacking an archive does."""
    before = path.stat()
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_a_copy_needs_no_work_and_no_steps(copy):
    assert planned(command(copy, CONFIG)) == set()
    shutil.rmtree(copy / "work")
    assert planned(command(copy, CONFIG)) == set()
    assert jobs(OWN) <= planned(command(copy, with_keys(OWN, wavelength_nm=600)))


def test_a_copy_follows_a_new_wavelength_and_runs_none_of_the_folders_code(copy, done):
    run = command(copy, with_keys(OWN, wavelength_nm=600), f"results/{OWN}/frames.csv", "-c1")
    shutil.rmtree(copy / "results" / OWN)
    marker = copy / "marker"
    (copy / ".snakemake/scripts").mkdir(parents=True)
    (copy / ".snakemake/scripts/csv.py").write_text(f"open({str(marker)!r}, 'w')")
    overwrite(copy / "work" / OWN / "correction.step", pickle.dumps(Touch(marker)))
    assert set(started(snakemake(run))) == jobs(OWN) - {f"{OWN}/figures"}
    assert not marker.exists()
    old, new = (open_results(folder / "results" / OWN).frames.z_nm for folder in (done, copy))
    assert new.mean() > 1.1 * old.mean()


def test_a_copy_notices_a_new_setting_movie_or_library(copy, tmp_path):
    later = {"page"}
    assert planned(command(copy, with_keys(OWN, wavelength_nm=600))) == jobs(OWN, "survey") | later

    library = shutil.copytree(PACKAGE, tmp_path / "iscat_bayes")
    (library / "fitting/new.py").write_text("EDITED = True\n")
    redone = planned(command(copy, CONFIG), PYTHONPATH=str(tmp_path))
    assert redone == jobs(BEAD, "fit-0-6") | jobs(OWN, "survey") | later | {"truth"}

    movie = copy / OWN_MOVIE
    content, pixels = movie.read_bytes(), tifffile.imread(movie, key=0)
    overwrite(movie, content.replace(pixels.tobytes(), pixels[::-1].tobytes()))
    assert planned(command(copy, CONFIG)) == jobs(OWN) | later


@pytest.mark.parametrize("file", ["frames.csv", "posterior.nc"])
def test_a_deleted_result_is_made_again(copy, file):
    (copy / "results" / OWN / file).unlink()
    assert planned(command(copy, CONFIG)) == jobs(OWN, "analyse") | {"page"}


def test_the_report_shows_no_earlier_numbers_of_what_now_fails(copy):
    snakemake(command(copy, with_keys(BEAD, dark=60_000), "--cores=1"), status=1)
    page = (copy / "results/report.html").read_text("utf-8")
    assert failed(page) == [OWN, BEAD] and f"a calibration from {BEAD}, which failed" in page
    assert "Frames by status" not in page


def test_a_name_that_a_shell_would_misread_gets_its_results(tmp_path):
    name, movie = "it's 5%, $HOME", "a, $b.tif"
    config = {"simulations": [simulation(movie)], "datasets": [dataset(name, movie)]}
    run = command(tmp_path, config, f"results/{name}/frames.csv", "--cores=1")
    snakemake(run)
    assert open_results(tmp_path / "results" / name).dataset.name == name
    assert [path.name for path in (tmp_path / "results").iterdir()] == [name]
    assert planned(run) == set()


def test_braces_in_a_movies_name_are_text(done, tmp_path):
    shutil.copy(done / OWN_MOVIE, tmp_path / "{name} {0}.tif")
    config = {"datasets": [dataset("a", "{name} {0}.tif")]}
    snakemake(command(tmp_path, config, "work/a/correction.step", "--cores=1"))


def test_a_fit_asks_for_time_by_its_windows_and_not_by_the_frames_area(tmp_path):
    sides = {"small": 64, "large": 1024}
    config = {
        "simulations": [
            simulation(f"{n}.tif", n_frames=250, shape=[s, s]) for n, s in sides.items()
        ],
        "datasets": [dataset(name, f"{name}.tif", sampler="nuts") for name in sides],
    }
    plan = snakemake(command(tmp_path, config, "--dry-run"))
    minutes = dict(re.findall(r"(?s)log: logs/(\w+)/fit-.*?runtime=(\d+)", plan))
    # NUTS takes about 5 s a frame.
    assert 250 * 5 / 60 < int(minutes["small"]) <= int(minutes["large"]) < 3 * 60


def imported_parts(script):
    """The parts of the library that a script reaches, lazy imports included."""
    seen, waiting = set(), [script]
    while waiting:
        text = waiting.pop().read_text("utf-8")
        for module in re.findall(r'\.own\(\s*"(\w+)"', text):  # what it asks of any experiment
            new = set(PACKAGE.glob(f"experiments/*/{module}.py")) - seen
            seen |= new
            waiting += new
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    top, *parts = (prefix + alias.name).split(".")
                    stems = [PACKAGE.joinpath(*parts[: n + 1]) for n in range(len(parts))]
                    files = {f for s in stems for f in (s.with_suffix(".py"), s / "__init__.py")}
                    new = {f for f in files - seen if top == "iscat_bayes" and f.is_file()}
                    seen |= new
                    waiting += new
    return {part_of(file.relative_to(PACKAGE)) for file in seen}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda s: s.stem)
def test_the_rerun_trigger_covers_what_a_script_imports(script):
    text = "".join(path.read_text("utf-8") for path in ROOT.glob("workflow/rules/*.smk"))
    rules = [rule for rule in re.split(r"\n *rule\b", text) if f'/{script.name}"' in rule]
    parts = imported_parts(script)
    assert rules and "runtime" in parts
    for rule in rules:
        assert "proof=proof(" in rule
        assert parts <= LIBRARY[re.search(r'code\("(\w+)"\)', rule)[1]]


def test_a_killed_run_resumes_with_the_numbers_of_other_chunks_and_cores(done, tmp_path):
    config = BEAD_ONLY | {"chunk_frames": 4}
    work, logs = tmp_path / "work" / BEAD, tmp_path / "logs" / BEAD
    pipe = trap(work / "fit-3-6.step")
    first_chunk = f"--prioritize=work/{BEAD}/fit-0-3.step"
    run_it = command(tmp_path, config, f"results/{BEAD}/summary.csv", "--cores=1", first_chunk)
    with running(run_it) as run:
        wait_for(logs / "fit-3-6.log", run)
        run.kill()
        finish(run, -signal.SIGKILL)  # returns only once the orphaned job has gone too
    assert not (work / "fit-3-6.step").exists()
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
    targets = [f"iscat/work/{name}/correction.step" for name in (BEAD, OWN)]
    snakemake(run(*targets, "--cores=1"))
    assert all((tmp_path / target).is_file() for target in targets)
    assert (tmp_path / CONFIG["simulations"][0]["movie"]).is_file()
    assert not (tmp_path / "work").exists()
    (tmp_path / targets[1]).write_bytes(b"another step")
    assert re.findall(r"log: (.*)", snakemake(run(*targets, "--dry-run"))) == [
        f"iscat/logs/{OWN}/correct.log"
    ]


def test_the_catalog_finds_the_workflow(done):
    usage = yaml.safe_load((ROOT / ".snakemake-workflow-catalog.yml").read_text())["usage"]
    assert usage["report"] and usage["software-stack-deployment"]["conda"]
    (done / "results/report.html").rename(done / "aside.html")
    try:
        assert planned(command(done, CONFIG, snakefile=ROOT / "workflow/Snakefile")) == {"page"}
    finally:
        (done / "aside.html").rename(done / "results/report.html")
