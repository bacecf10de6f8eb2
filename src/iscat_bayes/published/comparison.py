"""Our values, by both methods, beside the published ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from iscat_bayes.config.model import Published
from iscat_bayes.results.stored import Results

COLUMNS = (
    *("datasets", "data", "quantity", "published", "published_sd"),
    *("paper", "paper_sd", "refined", "refined_sd", "note"),
)


def comparison(entries: Sequence[Published], results: Mapping[str, Results]) -> pd.DataFrame:
    """A row per published value. `results` are by dataset; their first particle counts."""
    rows = [_row(entry, [results[name] for name in entry.datasets]) for entry in entries]
    return pd.DataFrame(rows, columns=COLUMNS)


def _row(entry: Published, ours: Sequence[Results]) -> dict[str, Any]:
    row = {
        "datasets": ", ".join(entry.datasets),
        "data": "simulated" if any(results.simulated for results in ours) else "recorded",
        "quantity": entry.quantity,
        "published": entry.value,
        "published_sd": entry.sd,
    }
    notes = [entry.note]
    for results in ours:
        summary, method = results.summary, results.dataset.method
        first = summary[summary["particle"] == summary["particle"].min()]
        found = first[first["quantity"] == entry.quantity].dropna(subset="mean")
        if found.empty:
            notes.append(f"Not measured in {results.dataset.name}.")
        else:
            row |= {method: found["mean"].iloc[0], f"{method}_sd": found["sd"].iloc[0]}
    return row | {"note": " ".join(notes).strip()}
