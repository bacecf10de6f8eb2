"""Rules of the design that are easy to break unnoticed."""

import re
from pathlib import Path

import pytest

import iscat_bayes

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "src" / "iscat_bayes"
FLOW = [
    "movies",
    "config",
    "correction",
    "detection",
    "optics",
    "inference",
    "search",
    "planning",
    "fitting",
    "analyses",
    "figures",
    "report",
]


def imported(package):
    text = "".join(path.read_text("utf-8") for path in (LIBRARY / package).glob("*.py"))
    return set(re.findall(r"(?:from|import) iscat_bayes(?:\.| import )(\w+)", text))


@pytest.mark.parametrize("package", FLOW)
def test_data_flows_one_way_and_no_analysis_sees_a_simulation(package):
    later = {*FLOW[FLOW.index(package) + 1 :], "simulation", "validation", "api"}
    assert imported(package) and not imported(package) & later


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
