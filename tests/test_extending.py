"""An experiment and an optical model, added to a copy of the library as the docs describe."""

import json
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scenes import OPTICS, PARTICLE, contrast

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
ANALYSE = """
import json, sys
import numpy as np
import iscat_bayes
from iscat_bayes.figures.draw import save_figures

results = iscat_bayes.analyse(np.load("frames.npy"), **json.loads(sys.argv[1]))
if results.dataset.analysis == "blink":
    save_figures(results, ".")
print(results.summary.set_index("quantity")["mean"].to_json())
"""


@pytest.fixture
def library(tmp_path):
    """With the files that the page shows, none of them in use yet."""
    copy = shutil.copytree(ROOT / "src" / "iscat_bayes", tmp_path / "iscat_bayes")
    for block in BLOCKS:
        if named := re.match(r"# (\S+\.py)\n", block):
            (copy / named[1]).parent.mkdir(exist_ok=True)
            (copy / named[1]).write_text(block, "utf-8")
    return copy


def insert(path, before, text):
    source = path.read_text("utf-8")
    assert source.count(before) == 1
    path.write_text(source.replace(before, text + before), "utf-8")


def analysed(library, frames, **keys):
    np.save(library.parent / "frames.npy", frames)
    command = [sys.executable, "-c", ANALYSE, json.dumps(OPTICS | {"content": "contrast"} | keys)]
    environment = os.environ | {"PYTHONPATH": str(library.parent)}
    run = subprocess.run(
        command, cwd=library.parent, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_an_experiment_is_its_package_and_its_name(library):
    insert(library / "experiments/__init__.py", '"static", ', '"blink", ')
    frames = [contrast(seed=i, amplitude=0.4 if i == 3 else 0.3) for i in range(5)]
    assert analysed(library, frames, analysis="blink")["brightest_frame"] == 3
    assert (library.parent / "flashes.png").is_file()


def test_an_optical_model_is_its_class_and_its_key(library):
    insert(
        library / "config/model.py", "    glass_index: ", "    damping_nm: float | None = None\n"
    )
    insert(library / "config/stages.py", "wavelength_nm ", "damping_nm ")
    settings, choice = library / "core/settings.py", textwrap.indent(BLOCKS[-1], 8 * " ")
    insert(settings, "        if not d.has_lens:", choice)
    insert(
        settings, "from iscat_bayes.optics.model", "from iscat_bayes.optics.damped import Damped\n"
    )

    y, x = np.indices((56, 64)) * 73.0
    fade = np.exp(-((x - PARTICLE["x_nm"]) ** 2 + (y - PARTICLE["y_nm"]) ** 2) / 1200**2)
    frame = fade * contrast(noise=0) + contrast(amplitude=0, noise=0.002)
    found = analysed(library, frame, analysis="static", damping_nm=1200)
    assert found["amplitude"] == pytest.approx(PARTICLE["amplitude"], rel=0.02)
    assert found["z_nm"] == pytest.approx(PARTICLE["z_nm"], abs=15)
    undamped = analysed(library, frame, analysis="static")
    assert undamped.get("amplitude") != pytest.approx(PARTICLE["amplitude"], rel=0.1)
