"""The HTML page is complete, self-contained and safe, and its captions have one source."""

import os
import re
import subprocess
import sys
from base64 import b64decode
from dataclasses import replace
from html import unescape
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from test_figures import made_up, no_event, no_particle

from iscat_bayes.experiments import EXPERIMENTS
from iscat_bayes.figures.draw import FIGURES
from iscat_bayes.figures.names import MODEL_FIGURES
from iscat_bayes.report.captions import read_captions
from iscat_bayes.report.failures import CUT_SHORT, Failure, logged_failure
from iscat_bayes.report.page import write_report
from iscat_bayes.report.slider import slider
from iscat_bayes.results.stored import save_results
from iscat_bayes.runtime.jobs import DONE, FAILED

CAPTIONS = read_captions(Path(__file__).parents[2] / "workflow" / "report")


@pytest.fixture
def page(tmp_path):
    def written(*results, tables=None, failures=()):
        folders = [tmp_path / str(i) for i in range(len(results))]
        for each, folder in zip(results, folders, strict=True):
            save_results(each, folder)
            Image.new("L", (2, 2)).save(folder / "fit.png")
        write_report(folders, tmp_path / "report.html", tables or {}, CAPTIONS, failures)
        return (tmp_path / "report.html").read_text("utf-8")

    return written


def rows(html):
    found = re.findall("<tr>(.*?)</tr>", re.sub(r"\n(?=\()", " ", html))
    return [[unescape(cell) for cell in re.findall("<t[dh].*?>(.*?)</t", row)] for row in found]


def test_a_dataset_has_its_numbers_figures_and_provenance(page):
    results = replace(made_up("track"), warnings=("Set `scale`.",), checksums={"a.tif": "f00d"})
    results.frames.loc[:1, "status"] = "poor fit"
    html = page(results)
    assert ["Lateral diffusion coefficient", "5.00", "4.50 to 5.50", "µm²/s"] in rows(html)
    for text in (
        "ok: 10, poor fit: 2",
        "importance: 12",
        "Set <code>scale</code>.",
        "Simulated data",
        CAPTIONS["fit"],
        "Frame 1, 0.01 s, poor fit",
        "f00d",
        "Results format 1",
        "wavelength_nm: 635",
        f"numpy {np.__version__}",
    ):
        assert text in unescape(html)


def test_it_opens_with_every_answer_and_its_warnings(page, tmp_path):
    (tmp_path / "truth.csv").write_text("truth\n1\n")
    track = replace(made_up("track"), warnings=("Take care.",))
    html = page(track, made_up(), no_event(), tables={"Truth": tmp_path / "truth.csv"})
    opening = html[html.index("<body>") : html.index("<table>")]
    assert "D = 5.00 µm²/s (4.50 to 5.50) laterally" in opening and "Take care." in opening
    assert "Its amplitude is 0.200 (0.180 to 0.220)." in opening and "No ejection" in opening
    assert (
        opening.count("<figure>") == 1
    )  # of these, only the stuck particle has `fit` as its cover
    assert "Uncalibrated" not in opening and rows(html)[-2:] == [["truth"], ["1"]]


def test_the_page_asks_for_nothing_outside_itself(page):
    html = page(made_up(), made_up("sweep"))
    targets = re.findall('(?:src|href)="(.*?)"', html)
    links = [target for target in targets if not target.startswith("data:")]
    assert links == ["#dataset-1", "#dataset-2"]
    assert all(f'id="{link[1:]}"' in html for link in links)
    assert not re.search(r"url\(|@import|https?://", html)


def test_many_particles_get_a_row_each(page):
    table = rows(page(replace(made_up(n_particles=2), simulated=False)))
    assert table[0] == ["Particle", "x (nm)", "Amplitude"]
    assert table[2] == ["1", "2250 (2020 to 2480)", "0.300 (0.270 to 0.330)"]
    assert "roughly 120" in table[-1] and "Uncalibrated diameter (nm)" in table[-3]


def test_nothing_found_is_said_in_words(page):
    html = page(replace(no_event(), simulated=False), replace(no_particle(), simulated=False))
    assert ["Half time", "no event", "", ""] in rows(html)
    assert "Stuck particle, no particle" in html
    assert "Simulated data" not in html
    assert html.count("<figure>") == 1  # the phage's
    assert not any("nan" in cell for row in rows(html) for cell in row)


def test_users_text_stays_text(page, tmp_path):
    text = '<u a="b">&{{ 7 * 7 }}'
    (tmp_path / "extra.csv").write_text(f"{text},dataset,value\n{text},1.10,0.123456789\n")
    results = replace(made_up(name=text, movie=text), warnings=(text,), checksums={text: text})
    results.summary.loc[0, "quantity"] = results.frames.loc[0, "status"] = text
    html = page(
        results, tables={text: tmp_path / "extra.csv"}, failures=[Failure(text, text, text)]
    )
    assert "<u " not in html
    assert 'a="b"' not in html
    assert rows(html)[-2:] == [[text, "dataset", "value"], [text, "1.10", "0.12346"]]


def test_a_killed_job_is_named_and_an_earlier_runs_failure_is_not(tmp_path):
    for name, text in {"a": DONE, "b": FAILED + "Long ago.", "c": "frame 3 of 9"}.items():
        (tmp_path / name).write_text(text)
    os.utime(tmp_path / "b", (0, 0))
    assert logged_failure("x", tmp_path.iterdir(), 1) == Failure("x", CUT_SHORT, tmp_path / "c")


def test_the_slider_shows_the_stored_frames_on_one_scale():
    results = made_up()
    stored = results.posterior["examples"].sel(frame=2)
    slides = slider(results).slides
    assert len(slides) == 3
    expected = stored["contrast"], stored["fit"], stored["contrast"] - stored["fit"]
    gains = []
    for uri, values in zip(slides[2].images.values(), expected, strict=True):
        grey = np.array(Image.open(BytesIO(b64decode(uri.partition(",")[2]))).convert("L"))
        gains.append(np.polyfit(values[1:].values.ravel(), grey[1:].ravel(), 1)[0])
    assert gains[0] > 0
    np.testing.assert_allclose(gains, gains[0], rtol=0.03)


def test_every_figure_has_a_caption_in_plain_text():
    own = {name for experiment in EXPERIMENTS.values() for name in experiment.figures}
    assert {*FIGURES, *own, *MODEL_FIGURES} <= CAPTIONS.keys()
    assert CAPTIONS["fit"].startswith("(a) The corrected image")
    assert not [name for name, text in CAPTIONS.items() if re.search(r"[\\`*]|{{", text)]


def test_the_page_is_spared_importing_matplotlib():
    code = "import sys, iscat_bayes.report.page; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
