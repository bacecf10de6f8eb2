"""One HTML page for a whole run, which holds all that it shows and so opens offline."""

import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, StrictUndefined

from iscat_bayes.figures import stored
from iscat_bayes.figures.names import figure_names
from iscat_bayes.figures.quantities import name_and_unit
from iscat_bayes.report.failures import Failure
from iscat_bayes.report.slider import png_uri, slider
from iscat_bayes.report.tables import counts, csv_table, summary_tables
from iscat_bayes.results.stored import Results, open_results
from iscat_bayes.runtime.files import whole_file


def write_report(
    folders: Sequence[Path],
    path: Path,
    tables: Mapping[str, Path] = {},
    captions: Mapping[str, str] = {},
    failures: Sequence[Failure] = (),
) -> None:
    """`folders` hold datasets' results and figures.

    `tables` are CSV files to show, by title; `captions` are by the figure's name.
    """
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    page = template.render(
        datasets=[_section(Path(folder), captions) for folder in folders],
        tables={title: csv_table(file) for title, file in tables.items()},
        failures=failures,
    )
    with whole_file(path) as partial:
        partial.write_text(page, encoding="utf-8")


def _section(folder: Path, captions: Mapping[str, str]) -> dict[str, Any]:
    results = open_results(folder)
    dataset, attrs = results.dataset, results.posterior.attrs
    headline, others = summary_tables(results)
    n_particles = len(stored.particles(results))
    # With no particle, the other figures only repeat the warning, and the slider shows the frames.
    names = [name for name in figure_names(dataset) if n_particles or name == "beam"]
    own = dataset.experiment.own("answer", "COVER", next(iter(dataset.experiment.figures), "fit"))
    cover = "population" if n_particles > 1 else own
    figures = {
        name: {"name": name, "uri": png_uri(file.read_bytes()), "caption": captions.get(name, "")}
        for name in names
        if (file := folder / f"{name}.png").exists()
    }
    return {
        "answer": _answer(results),
        "cover": figures.pop(cover, None),
        "name": dataset.name,
        "experiment": dataset.experiment,
        "method": dataset.method,
        "simulated": results.simulated,
        "n_particles": n_particles,
        "warnings": results.warnings,
        "headline": headline,
        "others": others,
        "uncalibrated": results.summary.quantity.str.startswith("uncalibrated_").any(),
        "statuses": counts(results, "status"),
        "samplers": counts(results, "sampler"),
        "figures": list(figures.values()),
        "slider": slider(results),
        "config": yaml.safe_dump(json.loads(attrs["config"]), sort_keys=False, allow_unicode=True),
        "checksums": results.checksums,
        "versions": json.loads(attrs["versions"]),
        "format_version": attrs["format_version"],
    }


def _answer(results: Results) -> str:
    """What the dataset shows, for someone who will read no further."""
    count = len(stored.particles(results))
    answer = results.dataset.experiment.own("answer", "answer")
    if not count:
        return stored.why_no_particle(results)
    if not (answer and (results.frames.status == "ok").any()):
        return "No result stands: see the warnings and the tables."
    sentences = [f"{count} particles were found. Of the first:"] if count > 1 else []
    sentences.append(answer(results))
    for quantity in ("optical_diameter_nm", "mass_kda"):
        if stored.estimate(results, quantity):
            name = name_and_unit(quantity)[0].lower()
            sentences.append(f"Its {name} is {stored.said(results, quantity)}.")
    return " ".join(sentences)
