"""Matching keys and names as people type them."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any


def plain_key(key: object) -> str:
    """A key without its letter case, stray spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later layers win. Mappings merge and lists replace, as in Snakemake."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            old = merged.get(plain_key(key))
            nested = isinstance(old, Mapping) and isinstance(value, Mapping)
            merged[plain_key(key)] = merge(old or {}, value) if nested else value
    return merged


def nearest(word: str, words: list[str]) -> str | None:
    """The likeliest intended word. A forgotten or different unit counts as close."""
    stems = [w for w in words if w.partition("_")[0] == word.partition("_")[0]]
    matches = get_close_matches(word, stems, 1, 0) or get_close_matches(word, words, 1)
    return matches[0] if matches else None
