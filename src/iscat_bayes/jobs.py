"""What every job of the workflow needs: a log, plain errors, its config, and a reason to rerun."""

import gc
import hashlib
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from iscat_bayes.calibrations import Calibrations, calibrated
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.stages import stage_dataset
from iscat_bayes.errors import InputError
from iscat_bayes.lock import end_with_run

# The modules and packages that each kind of job imports. A test holds this against the scripts.
_PLUMBING = {"__init__", "errors", "files", "jobs", "lock"}
_EVERY = _PLUMBING | {"arrays", "calibrations", "config", "movies"}
_CORRECT = _EVERY | {"correction", "progress"}
_PLAN = _CORRECT | {"detection", "inference", "learning", "optics", "planning", "search"}
_FIT = _PLAN | {"fitting"}
_ANALYSE = _FIT | {"analyses", "results"}
_DRAW = _EVERY | {"figures", "optics", "results"}
LIBRARY = {
    "simulate": _EVERY | {"simulation"},
    "correct": _CORRECT,
    "survey": _PLAN,
    "fit": _FIT,
    "analyse": _ANALYSE,
    "truth": _EVERY | {"optics", "results", "simulation"},
    "figures": _DRAW,
    "page": _DRAW | {"report"},
    "preview": _FIT | _DRAW | {"preview"},
    "published": _EVERY | {"published", "results"},
    "validate": _ANALYSE | _DRAW | {"api", "simulation", "steps", "validation"},
}


@cache
def library_digest(kind: str) -> str:
    """As a rule's parameter, it reruns the rule when the code behind its script changes."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for part in sorted(LIBRARY[kind]):
        for pattern in (f"{part}.py", f"{part}/**/*.py", f"{part}/**/*.html"):
            for path in sorted(root.glob(pattern)):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def job_label(log_path: str) -> str:
    """How the terminal names a job: `NAME/fit-0-250`."""
    return Path(log_path).with_suffix("").as_posix().partition("logs/")[2]


@contextmanager
def job(log_path: str) -> Iterator[None]:
    """Log to a file. Only progress, and what the user can mend, also reach the terminal."""
    end_with_run()
    # Collecting garbage among the libraries' objects, also at exit, takes a tenth of a short job.
    gc.freeze()
    gc.set_threshold(100_000)
    logging.basicConfig(filename=log_path, filemode="w", encoding="utf-8")
    logging.getLogger("iscat_bayes").setLevel(logging.INFO)
    logging.captureWarnings(True)
    terminal = logging.StreamHandler()
    label = job_label(log_path)
    terminal.setFormatter(logging.Formatter("%(label)s: %(message)s", defaults={"label": label}))
    logging.getLogger("iscat_bayes.progress").addHandler(terminal)
    try:
        yield
    except InputError as error:
        logging.error(error)
        sys.exit(f"\nError in {label}: {error}\n")
    except Exception:
        logging.exception("The job failed")
        raise
    finally:
        gc.freeze()


def dataset_of(config: dict[str, Any], summaries: Sequence[str]) -> tuple[Dataset, Calibrations]:
    """A stage's part of the config, with the values that it takes from other datasets."""
    results = Path(summaries[0]).parents[1] if summaries else Path()
    return calibrated(stage_dataset(config), results)
