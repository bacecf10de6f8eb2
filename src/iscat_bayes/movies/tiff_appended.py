"""TIFFs that grew by appending, of which each part may be a frame, a stack or another movie."""

from collections.abc import Iterator
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from iscat_bayes.movies.messages import swapped
from iscat_bayes.movies.tiff_damage import stale_shape
from iscat_bayes.movies.tiff_later import SAMPLE, sample
from iscat_bayes.movies.tiff_times import json_description
from iscat_bayes.movies.tiff_values import is_inverted


def are_appended(series: list[TiffPageSeries]) -> bool:
    """Each `append=True` starts a series. In other dialects a series is a position."""
    kinds = {(s.keyframe.shape, s.dtype, s.name, is_inverted(s.keyframe)) for s in series}
    return len(kinds) == 1 and series[0].kind in ("shaped", "generic")


def has_later_stack(tif: TiffFile) -> bool:
    """Whether a stack follows single images. Only its first page has a description."""

    def n_pages(index: int) -> int:
        page = tif.pages[index].aspage()
        return prod(json_description(page).get("shape", [0])) // page.size

    if not tif.is_shaped or stale_shape(tif):
        return False
    last = len(tif.pages) - 1
    probed = {min(1, last), *np.linspace(0, last, SAMPLE).astype(int).tolist()}
    for before, after in pairwise(sorted(probed)):
        if n_pages(after) != 1:
            return next(n for i in range(before + 1, after + 1) if (n := n_pages(i)) != 1) > 1
    return False


def plain_notes(path: Path, tif: TiffFile) -> Iterator[str]:
    """What tifffile's descriptions say of images that were appended one by one."""
    stated = [json_description(page.aspage()) for page in sample(tif.pages) if tif.is_shaped]
    yield from swapped_notes(path, [each.get("axes") for each in stated])
    names = [str(each.get("name")) for each in stated if each]
    if len(names) > 2 and len(set(names[1:])) == 1 and names[0] not in (names[1], "None"):
        yield lone_first(path)


def swapped_notes(path: Path, axes: list[Any]) -> Iterator[str]:
    if any(str(each).upper().removesuffix("S").endswith("XY") for each in axes):
        yield swapped(path)


def lone_first(path: Path) -> str:
    return (
        f"{path} starts with an image that was saved apart from the rest, and is read as a frame "
        "like them. If it is a dark or a preview, save the movie without it."
    )
