"""Rules of the design that are easy to break unnoticed."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import iscat_bayes

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "src" / "iscat_bayes"
FLOW = [
    "common",
    "movies",
    "config",
    "results",
    "correction",
    "optics",
    "inference",
    "core",
    "detection",
    "learning",
    "following",
    "fitting",
    "summary",
    "figures",
    "report",
]


def imported(package):
    text = "".join(path.read_text("utf-8") for path in (LIBRARY / package).glob("*.py"))
    return set(re.findall(r"(?:from|import) iscat_bayes(?:\.| import )(\w+)", text))


@pytest.mark.parametrize("package", FLOW)
def test_data_flows_one_way_and_no_analysis_sees_a_simulation(package):
    later = {*FLOW[FLOW.index(package) + 1 :], "simulation", "validation", "api"}
    assert imported(package) or package == FLOW[0]
    assert not imported(package) & later


def test_only_experiments_ask_which_analysis_or_method_is_running():
    asks = re.compile(
        r"""\.(analysis|method) (==|!=|in|not in) [("A-Z]|(match |\[)[\w.]+\.analysis"""
    )
    files = [*LIBRARY.rglob("*.py"), *(ROOT / "workflow").rglob("*.smk")]
    asking = [path for path in files if asks.search(path.read_text("utf-8"))]
    assert asking == [LIBRARY / "config" / "model.py"]  # where `Dataset.experiment` looks it up


def test_no_package_reaches_into_an_experiment():
    inside = re.compile(r"iscat_bayes\.experiments\.(\w+)")
    for path in LIBRARY.rglob("*.py"):
        assert set(inside.findall(path.read_text("utf-8"))) <= {"experiment", path.parent.name}


@pytest.mark.parametrize(
    ("module", "spared"),
    [
        ("experiments", "numpy"),
        ("validation.scenarios", "scipy numba pandas matplotlib"),
        ("experiments.track.analysis", "pymc nutpie"),
        ("experiments.ejection.analysis", "pymc nutpie"),
    ],
)
def test_what_the_workflow_reads_of_experiments_is_light(module, spared):
    code = f"import sys, iscat_bayes.{module}; assert not {set(spared.split())} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_library_imports_no_snakemake():
    pattern = re.compile(r"^\s*(from|import) snakemake", re.MULTILINE)
    assert not [path for path in LIBRARY.rglob("*.py") if pattern.search(path.read_text("utf-8"))]


def test_every_released_name_is_still_public():
    released = [
        "InputError",
        "analyse",
        "correct",
        "fit_frame",
        "load_movie",
        "open_results",
        "simulate",
    ]
    assert all(callable(getattr(iscat_bayes, name)) for name in released)


def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL
    )
    names = {}
    exec("\n".join(blocks), names)
    assert names["single"].frames.z_nm[0] == pytest.approx(1200, abs=50)
    assert names["slope"]["lo95"] - 0.02 < 1 < names["slope"]["hi95"] + 0.02
    assert len(names["stored"].frames) == 20


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and not [link for page, link in links if not (page.parent / link).exists()]
