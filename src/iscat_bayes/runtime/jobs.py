"""What every job of the workflow needs: a log, plain errors, its config, and a receipt."""

import gc
import hashlib
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.stages import stage_dataset
from iscat_bayes.movies import Layout
from iscat_bayes.results.calibrations import Calibrations, calibrated
from iscat_bayes.runtime.files import checksums, digest
from iscat_bayes.runtime.lock import end_with_run
from iscat_bayes.runtime.receipts import MOVIES, movie_checksums, read_receipt, write_receipt

log = logging.getLogger(__name__)
# How a job's log ends. One with neither was cut short.
DONE, FAILED = "The job is done.", "The job failed: "

# The parts of the library that each kind of job imports. A test holds this against the scripts.
_EVERY = {"__init__", "calibrations", "common", "config", "experiments", "movies", "runtime"}
_PLAN = _EVERY | {"core", "correction", "detection", "following", "inference", "learning", "optics"}
_ANALYSE = _PLAN | {"fitting", "results", "summary"}
_DRAW = _EVERY | {"figures", "optics", "results"}
LIBRARY = {
    "copy": _EVERY,
    "simulate": _EVERY | {"simulation"},
    "correct": _EVERY | {"correction"},
    "survey": _PLAN,
    "fit": _PLAN | {"fitting"},
    "analyse": _ANALYSE,
    "truth": _EVERY | {"optics", "results", "simulation"},
    "figures": _DRAW,
    "page": _DRAW | {"report"},
    "preview": _ANALYSE | _DRAW,
    "published": _EVERY | {"published", "results"},
    "validate": _ANALYSE | _DRAW | {"api", "simulation", "validation"},
}
# An experiment's modules count with the stage that runs them; any not named here, with `summary`.
_OF_EXPERIMENT = {"__init__": "experiments", "figures": "figures", "scenes": "validation"}
_OF_EXPERIMENT |= {"answer": "figures", "preview": "figures"}


def part_of(module: Path) -> str:
    """Of a path within the library."""
    top, *below = module.with_suffix("").parts
    if top == "experiments" and len(below) > 1:
        return _OF_EXPERIMENT.get(below[1], "summary")
    # Every job reads calibrations, but only the late ones depend on the stored format.
    return "calibrations" if top == "results" and below != ["stored"] else top


@cache
def _sources_of_library() -> list[tuple[str, Path]]:
    root = Path(__file__).parents[1]
    paths = sorted([*root.rglob("*.py"), *root.rglob("*.html")])
    return [(part_of(path.relative_to(root)), path) for path in paths]


@cache
def library_digest(kind: str) -> str:
    """As a rule's parameter, it reruns the rule when the code behind its script changes."""
    code = (path.read_bytes() for part, path in _sources_of_library() if part in LIBRARY[kind])
    return hashlib.sha256(b"".join(code)).hexdigest()[:16]


def job_label(log_path: str) -> str:
    """How the terminal names a job: `NAME/fit-0-250`."""
    return Path(log_path).with_suffix("").as_posix().partition("logs/")[2]


@contextmanager
def job(snakemake: Any) -> Iterator[dict[str, str]]:
    """Around a script's work: check the steps that it reads, and write its outputs' receipt.

    Yields the receipt's sources, for a script that reads more than its inputs to add to.
    """
    end_with_run()
    # Collecting garbage among the libraries' objects, also at exit, takes a tenth of a short job.
    gc.freeze()
    gc.set_threshold(100_000)
    gc.enable()
    label = job_label(snakemake.log[0])
    _start_log(snakemake.log[0], label)
    params = dict(snakemake.params.items())
    try:
        sources = _sources(snakemake.input, params)
        yield sources
        write_receipt(list(snakemake.output), params, sources)
        log.info(DONE)
    except InputError as error:
        log.error("%s%s", FAILED, error)
        sys.exit(f"\nError in {label}: {error}\n")
    except Exception as error:
        log.exception("An unexpected error")
        log.error("%s%s: %s", FAILED, type(error).__name__, error)
        raise
    finally:
        gc.freeze()


def note_movies(paths: Sequence[str], layout: Layout, sources: dict[str, str]) -> dict[str, str]:
    """Add a dataset's movies to a job's sources, and return their checksums."""
    sums = movie_checksums(paths, layout)
    _add(sources, {MOVIES: digest(sums)})
    return sums


def dataset_of(snakemake: Any) -> tuple[Dataset, Calibrations]:
    """A stage's part of the config, with the values that it takes from other datasets."""
    dataset = stage_dataset(snakemake.params.dataset)
    folders = dict.fromkeys(Path(file).parent for file in snakemake.input.calibrations)
    names = sorted(set(dataset.calibrations.values()))
    return calibrated(dataset, dict(zip(names, folders, strict=True)))


def _start_log(path: str, label: str) -> None:
    """Only progress, and what the user can mend, also reach the terminal."""
    logging.basicConfig(filename=path, filemode="w", encoding="utf-8")
    logging.getLogger("iscat_bayes").setLevel(logging.INFO)
    logging.captureWarnings(True)
    terminal = logging.StreamHandler()
    terminal.setFormatter(logging.Formatter("%(label)s: %(message)s", defaults={"label": label}))
    logging.getLogger("iscat_bayes.runtime.progress").addHandler(terminal)


def _sources(inputs: Sequence[str], params: Mapping[str, Any]) -> dict[str, str]:
    """The run began by checking every step, but the config and code may be edited while it goes."""
    sources = checksums(path for path in inputs if not path.endswith(".step"))
    for step in (path for path in inputs if path.endswith(".step")):
        receipt = read_receipt([step])
        if receipt is None or not _agrees(receipt.params, params):
            raise InputError(
                f"{step} cannot show that the present config and code made it. Run again, and it "
                "is remade."
            )
        _add(sources, receipt.sources)
    return sources


def _agrees(earlier: Mapping[str, Any], own: Mapping[str, Any]) -> bool:
    code = earlier["code"]
    same_code = code["library"] == library_digest(code["kind"])
    return same_code and _within(earlier["dataset"], own["dataset"])


def _within(part: Any, whole: Any) -> bool:
    """An earlier stage sees part of a later one's config."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and _within(value, whole[key]) for key, value in part.items())
    return part == whole


def _add(sources: dict[str, str], more: Mapping[str, str]) -> None:
    for source, checksum in more.items():
        if sources.setdefault(source, checksum) != checksum:
            name = "A movie" if source == MOVIES else source
            raise InputError(f"{name} changed during the run. Run again once it is complete.")
