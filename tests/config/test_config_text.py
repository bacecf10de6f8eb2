"""A config as people type and save it means what the clean one does, or says why not."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from iscat_bayes.common.errors import InputError
from iscat_bayes.config import reference
from iscat_bayes.config.load import load_config
from iscat_bayes.config.model import Config, PriorKeys
from iscat_bayes.config.read import read_config

CLEAN = """\
# 120 nm beads, 0.073 µm pixels
datasets:
  - name: Bead é
    movie: Movie.tif
    analysis: static
    wavelength_nm: 635
    medium_index: 1.33
    pixel_nm: 73
    dark: 100
    frames: [0, 10]
    priors: {noise: 0.001}
"""


@pytest.fixture(autouse=True)
def movie(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("Movie.tif", np.ones((12, 16, 16), np.uint16))


def load(text, encoding="utf-8"):
    Path("config.yaml").write_bytes(text.encode(encoding))
    return load_config(read_config("config.yaml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings(encoding):
    assert load(CLEAN, encoding) == load(CLEAN)


def test_a_code_page_matters_only_outside_comments():
    assert load(CLEAN.replace("é", "e"), "cp1252").datasets[0].name == "Bead e"
    with pytest.raises(InputError, match=r"line 3.*UTF-8"):
        load(CLEAN, "cp1252")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("\n", " \t\n"),
        ("  ", "\t"),
        ("  ", "\xa0\xa0"),
        (": ", ":\t"),
        ("0.001", "1e-3"),
        ("100", "' 100 '"),
        ("[0, 10]", "['0', 010]"),
        ("datasets", "Datasets"),
        ("wavelength_nm", "Wavelength nm "),
        ("noise", "NOISE"),
        ("static", "' Static'"),
    ],
)
def test_spellings(old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


@pytest.mark.parametrize("name", ["120", "010", "1.10", "1e3", "no", "2024-01-31", "1_000"])
def test_names_stay_as_typed(name):
    assert load(CLEAN.replace("Bead é", name)).datasets[0].name == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "    Dark: 5\n", "line 12: `dark` is already given on line 9"),
        (CLEAN + "\tseed: 5\n", "line 12.*tabs"),
        (CLEAN.replace("Movie.tif", r'"C:\Users\m.tif"'), "line 4.*backslash"),
        (CLEAN.replace("Movie.tif", "*.tif"), "line 4.*quote"),
        (CLEAN + "seed: 5\n", "seed: belongs in a dataset"),
        ("# nothing\n", "no settings"),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_reference_is_up_to_date():
    folder = Path(__file__).parents[2] / "config"
    for name, text in {"README.md": reference.readme(), "schema.json": reference.schema()}.items():
        assert (folder / name).read_text(encoding="utf-8") == text, "run `make reference`"


def test_reference_example_loads():
    example = reference.INTRODUCTION.split("```")[1].removeprefix("yaml")
    config = load(example.replace("stuck.tif", "Movie.tif").replace("diffusing.tif", "Movie.tif"))
    assert config.datasets[1].calibrations == {"theta_deg": "stuck", "phi_deg": "stuck"}


def test_jobs_do_not_import_the_yaml_reader():
    script = "import sys, iscat_bayes.config.load; assert 'yaml' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_reference_has_every_section_and_no_key_that_is_refused():
    sections = {section.__name__ for section in reference.SECTIONS.values()}
    assert set(Config.model_json_schema()["$defs"]) - sections == {"From"}
    assert set(re.findall(r"`priors\.(\w+)`", reference.readme())) <= set(PriorKeys.model_fields)
