"""From a raw mapping to a resolved config, or to one error that lists every problem."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from iscat_bayes.common.errors import InputError
from iscat_bayes.config import checks
from iscat_bayes.config.keys import merge, plain_key
from iscat_bayes.config.model import Config, Dataset, Dataverse, Published
from iscat_bayes.config.parse import Problem, missing_keys, parse, parse_keys, top_keys
from iscat_bayes.config.resolve import resolve
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.sources import Planned, check_overwrite, planned_sources

# They replace required keys that are at fault, so that the other keys can still be checked.
STAND_INS = {"name": "", "movie": "", "analysis": "static", "wavelength_nm": 500, "medium_index": 1}
# Sections of independent entries, which a dataset adds to those in `defaults`.
ADDITIVE = ("priors", "layout", "filters")
LISTS = ("datasets", "simulations", "published")


class Draft(NamedTuple):
    """A dataset as far as it could be understood."""

    dataset: Dataset
    problems: list[Problem]
    faulty: set[str]


def load_config(raw: Mapping[str, Any]) -> Config:
    """Check a whole config against its movies, and fill in every default.

    In the result each dataset has its `pixel_nm`, `frames`, `background`, `beam` and
    `filters.subtract_px`, and holds what `defaults` gave. Raises InputError.
    """
    # A user's `Datasets` arrives after the default `datasets`, and so replaces it.
    settings = merge(raw)
    entries = {key: settings.pop(key, None) or [] for key in LISTS}
    values, problems = parse_keys(Config, settings)
    problems = [*map(_misplaced, problems), *_check_lists(entries)]
    defaults, shared = parse_keys(Dataset, values.pop("defaults", {}))
    if defaults.pop("name", None):
        shared.append(Problem("name", "datasets cannot share a name. Give each its own."))
    lines = _lines("Config", problems) + _lines("Defaults", shared)
    if "dataverse" in top_keys(problems):
        _raise_any(lines)  # or each file still to be fetched would be reported as missing

    simulated = [parse(Simulation, entry) for entry in _mappings(entries["simulations"])]
    simulations = [simulation for simulation, _ in simulated if simulation]
    planned = planned_sources(simulations)
    drafts = [
        _draft(entry, defaults, top_keys(shared), planned, values.get("dataverse"))
        for entry in _mappings(entries["datasets"])
    ]
    datasets = [draft.dataset for draft in drafts]
    stated = [parse(Published, entry) for entry in _mappings(entries["published"])]

    # What holds only between entries can be checked now that all are read.
    for number, (simulation, problems) in enumerate(simulated, 1):
        if simulation:
            problems = _check_simulation(simulation, simulations, datasets)
        lines += _lines(f"Simulation {number}", problems)
    for index, (dataset, problems, _) in enumerate(drafts):
        label = _label(dataset, f"Dataset {index + 1}")
        lines += _lines(label, [*problems, *_check_relations(index, drafts)])
    for number, (entry, problems) in enumerate(stated, 1):
        if entry:
            problems = list(checks.check_published(entry, datasets))
        lines += _lines(f"Published value {number}", problems)
    _raise_any(lines)
    published = [entry for entry, _ in stated if entry]
    return Config(datasets=datasets, simulations=simulations, published=published, **values)


def resolve_dataset(raw: Mapping[str, Any], planned: Planned | None = None) -> Dataset:
    """As `load_config`, for one dataset. What `{from: ...}` refers to is not checked."""
    dataset, problems, _ = _draft(raw, {}, set(), planned or {})
    _raise_any(_lines(_label(dataset, "Dataset"), problems))
    return dataset


def _with_defaults(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    values = defaults | own
    for key in ADDITIVE:
        if key in defaults and key in own:
            given = {name: getattr(own[key], name) for name in own[key].model_fields_set}
            values[key] = defaults[key].model_copy(update=given)
    return values


def _draft(
    raw: Mapping,
    defaults: dict[str, Any],
    faulty: set[str],
    planned: Planned,
    dataverse: Dataverse | None = None,
) -> Draft:
    own, problems = parse_keys(Dataset, raw)
    faulty = (faulty - set(own)) | top_keys(problems)
    values = _with_defaults(own, defaults)
    problems += missing_keys(Dataset, {*values, *faulty})
    faulty |= top_keys(problems)

    dataset = Dataset.model_validate(STAND_INS | values)
    found = list(checks.check_name(dataset.name))
    if "analysis" not in faulty:
        found += checks.check_analysis(dataset)
    if not faulty & {"movie", "layout"}:
        dataset, from_files = resolve(dataset, planned, dataverse)
        found += from_files
    found += checks.check_settings(dataset)
    # A key already refused would otherwise be reported again, as missing.
    return Draft(dataset, problems + [p for p in found if p.key not in faulty], faulty)


def _check_relations(index: int, drafts: Sequence[Draft]) -> Iterator[Problem]:
    dataset = drafts[index].dataset
    earlier = {checks.folder_key(draft.dataset.name) for draft in drafts[:index]}
    if dataset.name and checks.folder_key(dataset.name) in earlier:
        yield Problem("name", "used twice (letter case does not count). Give each its own.")
    others = {
        d.dataset.name: None if d.faulty & {"analysis", "scale"} else d.dataset for d in drafts
    }
    yield from checks.check_calibrations(dataset, others)


def _check_simulation(
    simulation: Simulation, simulations: Sequence[Simulation], datasets: Sequence[Dataset]
) -> list[Problem]:
    problems = list(checks.check_simulation(simulation))
    if sum(Path(other.movie) == Path(simulation.movie) for other in simulations) > 1:
        problems.append(Problem("movie", "another simulation writes it too. Give each its own."))
    return problems or list(check_overwrite(simulation, datasets))


def _check_lists(entries: Mapping[str, Any]) -> Iterator[Problem]:
    for key, value in entries.items():
        if not isinstance(value, list | tuple) or len(_mappings(value)) < len(value):
            yield Problem(key, "give a list, each entry starting with `- ` and holding keys.")
    if not entries["datasets"]:
        yield Problem("datasets", "missing or empty. List at least one movie to analyse.")


def _mappings(entries: Any) -> list[Mapping]:
    listed = entries if isinstance(entries, list | tuple) else []
    return [entry for entry in listed if isinstance(entry, Mapping)]


def _misplaced(problem: Problem) -> Problem:
    if plain_key(problem.key) in Dataset.model_fields:
        return Problem(problem.key, "belongs in a dataset. Indent it under one, or `defaults`.")
    return problem


def _label(dataset: Dataset, if_nameless: str) -> str:
    return f"Dataset {dataset.name!r}" if dataset.name else if_nameless


def _lines(label: str, problems: Iterable[Problem]) -> list[str]:
    return [f"{label}, {key}: {text}" for key, text in problems]


def _raise_any(lines: list[str]) -> None:
    if lines:
        count = "a problem" if len(lines) == 1 else f"{len(lines)} problems"
        raise InputError("\n  - ".join([f"The config has {count}:", *lines]))
