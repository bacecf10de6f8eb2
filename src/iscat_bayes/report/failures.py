"""Why a dataset has no results, as its jobs' logs tell it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from iscat_bayes.runtime.jobs import DONE, FAILED

CUT_SHORT = "The job was stopped before it could say why. It may have run out of time or memory."


@dataclass(frozen=True)
class Failure:
    name: str
    reason: str
    log: Path | None = None


def logged_failure(name: str, logs: Iterable[Path], since_s: float) -> Failure | None:
    """From those of `logs` written since then. A job that gives a reason comes first."""
    recent = [log for log in logs if log.is_file() and log.stat().st_mtime >= since_s]
    texts = {log: log.read_text("utf-8", "replace") for log in sorted(recent)}
    for log, text in texts.items():
        if FAILED in text:
            return Failure(name, text.rpartition(FAILED)[2].strip(), log)
    unfinished = [log for log, text in texts.items() if DONE not in text]
    return Failure(name, CUT_SHORT, unfinished[0]) if unfinished else None
