"""When a TIFF's pages were taken, in each dialect that says so."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile

from iscat_bayes.movies import exif
from iscat_bayes.movies.side_times import WHOLE_SECONDS
from iscat_bayes.movies.timing import clock_ms, mentions_time

MS_PER_DAY = 86_400_000
STK_PLANES_TAG, FLUOVIEW_STAMP_TAG = 33629, 34362
LISTED_STAMP = re.compile(r"^ *timestamp #(\d+) = (-?\d*\.?\d+(?:e-?\d+)?)\s*$", re.I | re.M)
ELAPSED = re.compile(r'"ElapsedTime-ms"\s*:\s*"?([-+.\deE]+)')


def _metamorph_ms(text: str) -> float:
    """After the point come whole milliseconds, so `.50` means 50 of them."""
    return clock_ms(re.sub(r"(?<=\.)\d+$", lambda digits: digits[0].zfill(3), text))


# How programs state a page's time in its description, and how to turn that into ms.
PAGE_TIMES: dict[str, Callable[[str], float]] = {
    r'frameTimestamps_sec"?\s*[=:]\s*([-+.\deE]+)': lambda s: 1e3 * float(s),  # ScanImage
    r"Frame Timestamp\(s\)\s*=\s*([-+.\deE]+)": lambda s: 1e3 * float(s),  # its version 5.0
    r"Time_From_Start\s*=\s*([\d:.]+)": clock_ms,  # Hamamatsu HCImage
    r'"acquisition-time-local"[^>]*value="([^"]+)"': _metamorph_ms,
}


def page_time_ms(page: Any) -> float:
    """NaN if the page does not say when it was taken."""
    try:
        page = page.aspage()
        stated = page.tags.valueof("MicroManagerMetadata", {}).get("ElapsedTime-ms")
        if stated is not None:
            return float(stated)
        if FLUOVIEW_STAMP_TAG in page.tags:
            return _fluoview_ms(page)
        for pattern, to_ms in PAGE_TIMES.items():
            if match := re.search(pattern, page.description):
                return to_ms(match[1])
        return exif.taken_ms(*_exif_date(page))
    except (AttributeError, KeyError, ValueError):  # no header of its own, or no number
        return np.nan


def _exif_date(page: Any) -> tuple[Any, Any, Any]:
    """With its fraction and zone. Some writers put them among the page's tags, not in EXIF's."""
    details = page.tags.valueof(exif.DETAILS, {})
    return (
        details.get("DateTimeOriginal", page.tags.valueof(exif.TAKEN)),
        details.get("SubsecTimeOriginal", page.tags.valueof(exif.TAKEN_FRACTION)),
        details.get("OffsetTimeOriginal", page.tags.valueof(exif.TAKEN_ZONE)),
    )


def _fluoview_ms(page: Any) -> float:
    """Also Andor iQ's. A stamp is the page's place on each axis after x and y."""
    names = [axis[0].lower() for axis in page.parent.fluoview_metadata["Dimensions"][2:]]
    places = zip(names, page.tags.valueof(FLUOVIEW_STAMP_TAG), strict=False)
    return next((float(ms) for name, ms in places if name in ("t", "time")), np.nan)


def elapsed_ms(text: str) -> float:
    """From Micro-Manager's metadata of an image; NaN if they do not say."""
    return float(match[1]) if (match := ELAPSED.search(text)) else np.nan


def imagej_times_ms(tif: TiffFile) -> np.ndarray:
    """Micro-Manager's separate images hold their metadata as `Info`, and a stack of them as labels.

    Empty if no image has a time.
    """
    stated = tif.imagej_metadata or {}
    labels = stated.get("Labels", "")
    texts = labels if isinstance(labels, list) else [f"{labels} {stated.get('Info', '')}"]
    return np.array([elapsed_ms(text) for text in texts] if any(map(ELAPSED.search, texts)) else [])


def stk_times_ms(tif: TiffFile) -> np.ndarray:
    """MetaMorph lists the day and the time of day of every plane."""
    planes = tif.pages.first.tags.valueof(STK_PLANES_TAG)
    if planes is None:
        return np.empty(0)
    return MS_PER_DAY * planes["DateCreated"].astype(float) + planes["TimeCreated"]


def lsm_times_ms(tif: TiffFile, axes: str, sizes: tuple[int, ...]) -> np.ndarray:
    """For pages arranged along `axes`. Zeiss lists a stamp for each step in time."""
    stamps_s = np.asarray((tif.lsm_metadata or {}).get("TimeStamps", []))
    if "T" not in axes or len(stamps_s) != sizes[axes.index("T")]:
        return np.full(sizes, np.nan).ravel()
    return 1e3 * stamps_s[np.indices(sizes)[axes.index("T")]].ravel()


def lsm_notes(path: Path, tif: TiffFile) -> Iterator[str]:
    stated = tif.lsm_metadata or {}
    n_stamps, n_times = len(stated.get("TimeStamps", [])), stated.get("DimensionTime")
    if n_stamps > 1 and n_stamps != n_times:
        yield (
            f"{path} lists {n_stamps} time stamps for {n_times} time(s), so they are not used. If "
            "the frames are not evenly spaced, give `frame_times`."
        )


def stated_times(page: Any) -> dict[str, Any]:
    """Its date in whole seconds, those entries of a JSON description that suggest a time, and the
    stamps that Bio-Formats leaves in ImageJ's `Info`."""
    if page is None or page.is_virtual:  # it has no header of its own
        return {}
    page = page.aspage()
    found = dict(_time_entries(json_description(page)))
    if listed := LISTED_STAMP.findall(str(page.tags.valueof("IJMetadata", {}).get("Info"))):
        found["timestamp"] = [float(t) for _, t in sorted(listed, key=lambda pair: int(pair[0]))]
    with suppress(AttributeError):  # EXIF's tag holds no directory
        rough_ms = exif.date_ms(_exif_date(page)[0] or page.tags.valueof(exif.CHANGED))
        found |= {} if np.isnan(rough_ms) else {WHOLE_SECONDS: rough_ms}
    return found


def json_description(page: Any) -> dict[str, Any]:
    """Empty unless the description is JSON, as tifffile's is."""
    with suppress(ValueError):
        if page.description.startswith("{"):
            return json.loads(page.description)
    return {}


def _time_entries(stated: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in stated.items():
        if isinstance(value, dict):
            yield from _time_entries(value)
        elif mentions_time(key):
            items = value if isinstance(value, list) else [value]
            if all(isinstance(item, int | float | str) for item in items):
                yield key, value
