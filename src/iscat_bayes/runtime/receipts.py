"""Proof of what made a job's outputs, kept beside the first of them as `FILE.receipt`.

Snakemake goes by file times and by records in a hidden folder, and a copy keeps neither. A
receipt goes by content, and travels with the files.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from iscat_bayes.config.model import Dataset
from iscat_bayes.config.sources import input_files, movie_keys
from iscat_bayes.movies import Layout
from iscat_bayes.runtime.files import checksums, digest, whole_file

MOVIES = "<movies>"  # among the sources: all the files that the dataset's config names


@dataclass(frozen=True)
class Receipt:
    params: dict[str, Any]
    """The rule's parameters: its part of the config, and digests of its code."""
    sources: dict[str, str]
    """SHA-256 of what it read. A step passes on its own sources, so it may itself be deleted."""
    outputs: list[str]
    """SHA-256 of each output, in the rule's order."""


def write_receipt(
    outputs: Sequence[str], params: Mapping[str, Any], sources: Mapping[str, str]
) -> None:
    receipt = Receipt(dict(params), dict(sources), list(checksums(outputs).values()))
    with whole_file(f"{outputs[0]}.receipt") as path:
        path.write_text(json.dumps(asdict(receipt), indent=1))


def read_receipt(outputs: Sequence[str]) -> Receipt | None:
    """None unless there is one, and it is for these very files."""
    try:
        stored = json.loads(Path(f"{outputs[0]}.receipt").read_bytes())
        receipt = Receipt(dict(stored["params"]), dict(stored["sources"]), stored["outputs"])
        return receipt if receipt.outputs == list(checksums(outputs).values()) else None
    except (OSError, ValueError, TypeError, KeyError):
        return None


def is_current(
    outputs: Sequence[str], params: Mapping[str, Any], checksum: Callable[[str], str | None]
) -> bool:
    """Whether these parameters made the outputs, from sources that are still as they were."""
    receipt = read_receipt(outputs)
    return (
        receipt is not None
        and receipt.params == json.loads(json.dumps(params))
        and all(checksum(source) == then for source, then in receipt.sources.items())
    )


def checksum_now(source: str, dataset: Dataset | None) -> str | None:
    """Of a receipt's source. Give the whole dataset: a stage's part may not name all files."""
    try:
        if source == MOVIES and dataset:
            return digest(movie_checksums(movie_keys(dataset).values(), dataset.layout))
        return checksums([source])[source] if Path(source).is_file() else None
    except OSError:
        return None  # such as a movie that is still to be simulated or fetched


def movie_checksums(paths: Iterable[str], layout: Layout) -> dict[str, str]:
    return checksums(file for path in paths for file in input_files(path, layout))
