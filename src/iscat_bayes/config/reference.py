"""Write config/README.md and config/schema.json from the model: `make reference`."""

import json
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from iscat_bayes.config import checks, model, resolve, simulation
from iscat_bayes.config.words import accepted, either, meaning
from iscat_bayes.experiments import EXPERIMENTS
from iscat_bayes.movies import Layout

SECTIONS: dict[str, type[BaseModel]] = {
    "Top level": model.Config,
    "A dataset": model.Dataset,
    "`layout`": Layout,
    "`objective`": model.ObjectiveKeys,
    "`objective.learned`": model.LearnedPupil,
    "`frame_times`": model.TimesFile,
    "`crop`": model.Crop,
    "`background: {frames}`": model.BackgroundFrames,
    "`background: {movie}`": model.BackgroundMovie,
    "`filters`": model.Filters,
    "`beam`": model.KnownBeam,
    "`misalignment`": model.Angles,
    "`priors`": model.PriorKeys,
    "A prior": model.Spread,
    "`standard`": model.Standard,
    "A simulation": simulation.Simulation,
    "A simulation's `objective`": simulation.SimulatedObjective,
    "A simulation's `landings`": simulation.SimulatedLandings,
    "An entry of `others`": simulation.SimulatedParticle,
    "`dataverse`": model.Dataverse,
    "An entry of `published`": model.Published,
}

INTRODUCTION = """\
# Config reference

<!-- Generated from src/iscat_bayes/config/model.py by `make reference`. Edit that file. -->

`iscat-bayes init MOVIE` writes a starter config. This one analyses two movies, and calibrates
the second on the first:

```yaml
defaults:
  wavelength_nm: 635
  medium_index: 1.33
  pixel_nm: 73
  dark: 100
datasets:
  - name: stuck
    movie: stuck.tif
    analysis: static
  - name: diffusing
    movie: diffusing.tif
    analysis: track
    frame_interval_ms: 3
    exposure_ms: 2
    misalignment: {from: stuck}
```

Paths are relative to the working directory. Letter case and stray spaces do not matter in keys
and keywords, and a key without a value counts as absent. All problems are reported together,
before any fitting. [schema.json](schema.json) gives editors the same keys for completion.

`iscat-bayes run` reads UTF-8, UTF-16 and files indented with tabs alone. Plain
`snakemake --configfile` parses the file itself first, and needs UTF-8 and spaces.
"""

FEWEST_FRAMES = ", ".join(f"{e.fewest_frames} for `{name}`" for name, e in EXPERIMENTS.items())
LIMITS = f"""\
## Limits

| What | Limit |
|---|---|
| Frame | {resolve.MAX_FRAME_PX} pixels a side |
| Frame without a `crop` | The area of {resolve.MAX_UNCROPPED_PX} x {resolve.MAX_UNCROPPED_PX} |
| Crop | {resolve.MIN_CROP_PX} to {resolve.MAX_CROP_PX} pixels a side |
| Frames per dataset | {resolve.MAX_FRAMES:,} |
| Fewest frames | {FEWEST_FRAMES} |
| Name | Valid as a folder name, without braces, and not {either(list(checks.RESERVED_NAMES))} |
"""


def readme() -> str:
    tables = [_table(title, section) for title, section in SECTIONS.items()]
    return "\n".join([INTRODUCTION, *tables, _calibrations(), LIMITS])


def schema() -> str:
    whole = model.Config.model_json_schema()
    dataset = whole["$defs"]["Dataset"]
    dataset["required"] = ["name"]  # any other key may come from `defaults`
    shared = {key: value for key, value in dataset["properties"].items() if key != "name"}
    whole["properties"]["defaults"] |= {"properties": shared, "additionalProperties": False}
    whole = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | whole
    return json.dumps(whole, indent=2, ensure_ascii=False) + "\n"


def _table(title: str, section: type[BaseModel]) -> str:
    summary = " ".join((section.__doc__ or "").split())
    header = ["| Key | Values | Default | Meaning |", "|---|---|---|---|"]
    lines = [f"## {title}", "", summary, "", *header]
    for key, field in section.model_fields.items():
        cells = [f"`{key}`", accepted(section, key), _default(field), meaning(section, key)]
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if value in (None, "", {}, [], ()):
        return ""
    return "`" + json.dumps(to_jsonable_python(value)).replace('"', "") + "`"


def _calibrations() -> str:
    sources = {}
    for key, analyses in checks.CALIBRATORS.items():
        dotted = f"priors.{key}" if key in model.PriorKeys.model_fields else key
        sources[f"`{dotted}`"] = f"A {either([f'`{a}`' for a in analyses])} dataset"
    sources["`misalignment`, `priors.theta_deg`, `priors.phi_deg`"] = "Any dataset"
    sources["`scale`"] = "A dataset with `scale: fit`"
    sources["`calibration`"] = (
        "A dataset with a `standard`, with the same wavelength, medium and `method`"
    )
    rows = "".join(f"| {key} | {source} |\n" for key, source in sources.items())
    return f"## `{{from: dataset}}`\n\n{model.From.__doc__}\n\n| Key | Source |\n|---|---|\n{rows}"


if __name__ == "__main__":
    Path("config/README.md").write_text(readme(), encoding="utf-8")
    Path("config/schema.json").write_text(schema(), encoding="utf-8")
