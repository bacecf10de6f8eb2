"""The commented config that `iscat-bayes init` writes."""

import json
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.checks import check_name
from iscat_bayes.config.model import Dataset, ObjectiveKeys
from iscat_bayes.config.parse import parse_keys
from iscat_bayes.config.words import accepted, meaning
from iscat_bayes.experiments import EXPERIMENTS
from iscat_bayes.movies import Layout, Movie, open_movie

ALWAYS_NEEDED = ("name", "movie", "analysis", "wavelength_nm", "medium_index", "pixel_nm")
# Shown commented out, unless given or needed.
EXAMPLES = {
    "objective": "{aperture: 1.4}",
    "particles": "all",
    "frame_interval_ms": "",
    "frame_times": "times.csv",
    "exposure_ms": "",
    "focus_step_nm": "",
    "scale": "fit",
    "method": "paper",
    "content": "contrast",
    "dark": "100",
    "background": "{movie: empty.tif}",
    "frames": "[0, {n_frames}]",
    "crop": "{rows: [0, 100], columns: [0, 100]}",
}
# Shown only where an experiment offers them.
OTHER_EXAMPLES = {"standard": "{masses_kda: [66, 132, 198]}", "calibration": "{from: ladder}"}


def starter_config(options: Mapping[str, Any]) -> tuple[str, list[str]]:
    """The text of a config for `options["movie"]`, and the keys left for the user to fill in."""
    values, problems = parse_keys(Dataset, options)
    problems += check_name(values.get("name", ""))
    if problems:
        flags = [(key.removeprefix("objective.").replace("_", "-"), text) for key, text in problems]
        raise InputError("\n".join(f"--{flag}: {text}" for flag, text in flags))
    try:
        movie = open_movie(values["movie"], values.get("layout", Layout()))
    except InputError as error:
        keys = dict.fromkeys(re.findall(r"`layout\.(\w+)", str(error)))
        advice = " ".join(f"--layout {key}=VALUE" for key in keys)
        raise InputError(f"{error}\nWith init: {advice}" if keys else str(error)) from None
    known = _inferred(values["movie"], movie) | values
    experiment = EXPERIMENTS.get(known.get("analysis", ""))
    needed = [*ALWAYS_NEEDED, *(experiment.needs if experiment else ())]
    offered = (experiment and experiment.offers) or EXAMPLES

    rows, columns = movie.shape
    lines = [
        "# Fill in any empty values, then: iscat-bayes run THIS_FILE",
        "# Paths are relative to the folder in which you run it.",
        f"# The movie: {movie.n_frames} frame(s) of {rows} x {columns} pixels, {movie.dtype}.",
        "datasets:",
        f"  - name: {_literal(known['name'])}  # results go to results/NAME/",
    ]
    for key in list(dict.fromkeys([*needed, *known, *offered]))[1:]:
        lines += ["", *_comment(key)]
        if key in known:
            origin = "" if key in values else "  # from the movie"
            lines.append(f"    {key}: {_literal(known[key])}{origin}")
        elif key in needed:
            like = f", such as {EXAMPLES[key]}" if EXAMPLES.get(key) else ""
            lines.append(f"    {key}:  # FILL IN{like}")
        else:
            example = (EXAMPLES | OTHER_EXAMPLES)[key].replace("{n_frames}", str(movie.n_frames))
            lines.append(f"    # {key}: {example}".rstrip())
    return "\n".join(lines) + "\n", [key for key in needed if key not in known]


def _inferred(source: str, movie: Movie) -> dict[str, Any]:
    """Only what the file itself settles. Metadata that are not credible are left out."""
    name = re.sub(r"[^\w .()+-]+", " ", Path(source).stem)[:30].strip(" .")
    possible = [kind for kind, each in EXPERIMENTS.items() if movie.n_frames >= each.fewest_frames]
    found = {
        "name": name if name and not any(check_name(name)) else "movie",
        "analysis": possible[0] if len(possible) == 1 else None,
        "pixel_nm": movie.pixel_nm and float(f"{movie.pixel_nm:.6g}"),
        "frame_interval_ms": movie.frame_interval_ms and float(f"{movie.frame_interval_ms:.6g}"),
    }
    return parse_keys(Dataset, found)[0]


def _comment(key: str) -> list[str]:
    text = f"{meaning(Dataset, key)} Give {accepted(Dataset, key)}."
    return textwrap.wrap(text, 96, initial_indent="    # ", subsequent_indent="    # ")


def _literal(value: Any) -> str:
    """JSON is YAML, and its quotes keep text such as 007 or `a: b` intact."""
    if isinstance(value, Layout | ObjectiveKeys):
        value = value.model_dump(mode="json", exclude_unset=True)
    return json.dumps(value, ensure_ascii=False)
