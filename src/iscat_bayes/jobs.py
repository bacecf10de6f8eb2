"""What every job of the workflow needs: a log, plain errors, its config, and a reason to rerun."""

import hashlib
import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from iscat_bayes.calibrations import Calibrations, calibrated
from iscat_bayes.config.lock import end_with_run
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.stages import stage_dataset
from iscat_bayes.errors import InputError

# The parts of the library that each kind of job imports, beyond its top-level modules.
_CORRECT = ("config", "movies", "correction")
_MEASURE = (*_CORRECT, "detection", "optics", "inference", "measurement")
LIBRARY = {
    "simulate": ("config", "simulation"),
    "correct": _CORRECT,
    "survey": _MEASURE,
    "fit": _MEASURE,
    "analyse": (*_MEASURE, "analyses"),
    "figures": (*_MEASURE, "analyses", "figures", "report"),
    "validate": (*_MEASURE, "analyses", "simulation", "validation"),
}


@cache
def library_digest(kind: str) -> str:
    """As a rule's parameter, it reruns the rule when the code behind its script changes."""
    root = Path(__file__).parent
    parts = [path for part in LIBRARY[kind] for path in (root / part).glob("*.*")]
    digest = hashlib.sha256()
    for path in sorted([*root.glob("*.py"), *parts]):
        digest.update(path.read_bytes() if path.suffix in (".py", ".html") else b"")
    return digest.hexdigest()[:16]


@contextmanager
def job(log_path: str) -> Iterator[None]:
    """Log to a file. Only progress, and what the user can mend, also reach the terminal."""
    end_with_run()
    logging.basicConfig(filename=log_path, filemode="w", encoding="utf-8")
    logging.getLogger("iscat_bayes").setLevel(logging.INFO)
    logging.captureWarnings(True)
    terminal = logging.StreamHandler()
    label = Path(log_path).with_suffix("").as_posix().partition("logs/")[2]
    terminal.setFormatter(logging.Formatter("%(label)s: %(message)s", defaults={"label": label}))
    logging.getLogger("iscat_bayes.progress").addHandler(terminal)
    try:
        yield
    except InputError as error:
        logging.error(error)
        sys.exit(f"\nError: {error}\n")
    except Exception:
        logging.exception("The job failed")
        raise


def dataset_of(config: dict[str, Any], summaries: Sequence[str]) -> tuple[Dataset, Calibrations]:
    """A stage's part of the config, with the values that it takes from other datasets."""
    results = Path(summaries[0]).parents[1] if summaries else Path()
    return calibrated(stage_dataset(config), results)
