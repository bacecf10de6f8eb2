"""Refusing a damaged TIFF. tifffile only logs the damage, and returns what it could read."""

import json
import logging
import re
import struct
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import squeezed
from iscat_bayes.movies.messages import COPY_AGAIN, cut_short

DESCRIPTION_TAG = 270


def check_complete(path: Path, tif: TiffFile) -> None:
    n_pages, file = len(tif.pages), tif.filehandle
    if n_pages == 0:
        raise InputError(f"{path} holds no image, or is cut short. {COPY_AGAIN}")
    first, declared = tif.pages.first, declared_pages(tif)
    if n_pages < declared and not (tif.is_ome or tif.is_micromanager):  # those span files
        # ImageJ and tifffile put all pixels after the first page, and other pages last or nowhere.
        room = (file.size - first.dataoffsets[0]) // first.nbytes if first.is_final else n_pages
        if room < declared:
            raise cut_short(path, max(room, 0), declared)
        return
    if _broken_chain(tif) or not is_whole(tif.pages[n_pages - 1]):
        raise InputError(
            f"{path} is cut short near frame {n_pages - 1}: the rest is missing. {COPY_AGAIN}"
        )
    if _lost_description(tif):
        raise InputError(f"{path} is cut short: its metadata are missing. {COPY_AGAIN}")


def check_single(path: Path, page: Any) -> None:
    """For a page among others. tifffile loses frames where one stands for a whole stack."""
    description = page.keyframe.shaped_description or ""
    if '"truncated": true' in description and prod(json.loads(description)["shape"]) > page.size:
        raise InputError(
            f"{path} holds stacks that were appended with `truncate=True`, whose frames cannot "
            "all be found. Save the movie without it, or as one stack."
        )


def _broken_chain(tif: TiffFile) -> bool:
    """The last page that was reached should point to no other."""
    if (link := tif.pages.next_page_offset) is None:
        return False
    tif.filehandle.seek(link)
    return tif.filehandle.read(tif.tiff.offsetsize) != bytes(tif.tiff.offsetsize)


def _lost_description(tif: TiffFile) -> bool:
    """OME metadata come last. Without them, channels and positions would pass for frames."""
    first, form, file = tif.pages.first, tif.tiff, tif.filehandle
    file.seek(first.offset)
    (n_tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    entries = (file.read(form.tagsize) for _ in range(n_tags))
    codes = (struct.unpack_from(tif.byteorder + "H", entry)[0] for entry in entries)
    return DESCRIPTION_TAG in codes and DESCRIPTION_TAG not in first.tags


def declared_pages(tif: TiffFile) -> int:
    """How many pages the first one announces."""
    first = tif.pages.first
    if tif.imagej_metadata:
        return int(tif.imagej_metadata.get("images", 1)) // first.shaped[0]
    if stale_shape(tif):
        return 1
    return max(prod(_described_shape(tif)) // max(first.size, 1), 1)


def stale_shape(tif: TiffFile) -> tuple[int, ...]:
    """The shape in the description, if a program has since cropped the pages and kept that."""
    described, page = _described_shape(tif), squeezed(tif.pages.first.shape)
    return () if squeezed(described)[-len(page) :] == page else described


def _described_shape(tif: TiffFile) -> tuple[int, ...]:
    description = tif.pages.first.shaped_description or ""
    if re.fullmatch(r"shape=\(\d+(, ?\d+)*\)", description):  # from before tifffile used JSON
        return tuple(map(int, re.findall(r"\d+", description)))
    return tuple(json.loads(description)["shape"]) if description.startswith("{") else ()


def is_whole(page: Any) -> bool:
    if page is None or not page.databytecounts or not all(page.databytecounts):
        return False
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
    return max(ends) <= page.parent.filehandle.size


def decode(page: Any) -> np.ndarray:
    """The pixels of a page whose file is open, with no zeros in place of lost ones."""
    if not is_whole(page):
        raise ValueError(f"part of page {page.index} is missing")
    errors = []

    def divert(record: logging.LogRecord) -> bool:
        """By tifffile's convention, a logged error means that pixels may be wrong."""
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return record.levelno < logging.ERROR

    logger = logging.getLogger("tifffile")
    logger.addFilter(divert)
    try:
        image = page.asarray(maxworkers=1)
    finally:
        logger.removeFilter(divert)
    if errors:
        raise ValueError(f"page {page.index} cannot be decoded in full")
    return image
