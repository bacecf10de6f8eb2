"""ScanImage, whose pages run through channels, then frames, then slices.

tifffile finds the channels only in the newer files, and expects all the frames that were planned.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from tifffile import TiffFile

from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import cut_short, oblong
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.tiff_pages import Pages, pages_movie

# The names of each setting in the program's versions, in order of preference.
CHANNEL_LIST = ("channelSave", "channelsSave")
CHANNEL_COUNT = ("numberOfChannelsSave",)
SLICES = ("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")
FRAMES_PER_SLICE = ("framesPerSlice", "acqNumFrames", "numberOfFrames")
AVERAGED = ("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave")  # frames in a page
SCAN_SPAN = re.compile(r"state\.acq\.scanAngleMultiplier(Fast|Slow)=-?(\d*\.?\d+)")
NUMBERS = r"\[(?:[^][]|\[[^][]*\])*\]|\d+"  # in JSON, a column is a list of lists


def is_scanimage(tif: TiffFile) -> bool:
    """Other programs may quote its settings, but then have their own account of the pages."""
    converted = tif.is_ome or tif.is_imagej or tif.is_shaped
    return not converted and bool(_setting(tif, CHANNEL_LIST + CHANNEL_COUNT))


def open_scanimage(path: Path, tif: TiffFile, pages: Pages, layout: Layout) -> Movie:
    """From all its `pages` in a row."""
    n_pages = len(tif.pages)
    channels = len(_setting(tif, CHANNEL_LIST)) or _count(tif, CHANNEL_COUNT)
    # Channels share their stamp. A script that splits them may keep the settings.
    if n_pages == 1 or np.diff(pages.times_ms(np.arange(2)))[0] > 0:
        channels = 1
    n_frames, rest = divmod(n_pages, channels)
    if rest:
        raise cut_short(path, n_frames, n_frames + 1)
    unstacked = re.search(r"hStackManager\.enable = (false|0)", _settings(tif))
    slices = 1 if unstacked else _count(tif, SLICES)
    per_slice = _count(tif, FRAMES_PER_SLICE) // _count(tif, AVERAGED)
    lengths, notes = {"T": n_frames}, []
    beyond_sweep, dwells = 1 < slices < n_frames, slices > 1 and 1 < per_slice < n_frames
    if beyond_sweep and dwells and n_frames % per_slice == 0:
        lengths = {"Z": n_frames // per_slice, "T": per_slice}
    elif beyond_sweep or dwells:
        notes.append(
            f"{path} holds {n_frames} frames from up to {slices} slices, which are read as one "
            "movie in the order of recording. If the focus is to stay fixed, export one slice."
        )
    lengths |= {"C": channels} if channels > 1 else {}
    arranged = replace(pages, axes="".join(lengths), sizes=tuple(lengths.values()))
    movie = pages_movie(path, arranged, layout).noting(*notes, *_field_notes(path, tif))
    return replace(movie, crosses_time=True) if 1 < slices >= n_frames else movie


def _field_notes(path: Path, tif: TiffFile) -> Iterator[str]:
    settings, page = _settings(tif), tif.pages.first
    if re.search(r'mroiEnable"?\s*[=:]\s*(true|1)', settings):
        yield (
            f"{path} may stack several scan fields in each page (`mroiEnable`), which is read as "
            "one image. If it does, `crop` it to one field."
        )
    # Later versions state the pixels' sides as a resolution.
    if len(spans := dict(SCAN_SPAN.findall(settings))) == 2:
        width, height = (
            float(spans["Fast"]) / page.imagewidth,
            float(spans["Slow"]) / page.imagelength,
        )
        yield from oblong(path, width, height)


def _settings(tif: TiffFile) -> str:
    return f"{tif.pages.first.software}\n{tif.pages.first.description}"


def _setting(tif: TiffFile, names: tuple[str, ...]) -> list[int]:
    """Its whole numbers, whether it is written for MATLAB or as JSON."""
    for name in names:
        if match := re.search(rf'[."]{name}"?\s*[=:]\s*({NUMBERS})', _settings(tif)):
            return [int(digits) for digits in re.findall(r"\d+", match[1])]
    return []


def _count(tif: TiffFile, names: tuple[str, ...]) -> int:
    return max([1, *_setting(tif, names)])
