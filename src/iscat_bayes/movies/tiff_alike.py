"""Each page of a TIFF has its own tags, but tifffile decodes a stack's with those of the first."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TIFF, TiffPage

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.tiff_damage import decode
from iscat_bayes.movies.tiff_values import meaning

DECODING = frozenset(
    TIFF.TAGS[name]
    for name in (
        *("ImageWidth", "ImageLength", "SamplesPerPixel", "PlanarConfiguration", "TileWidth"),
        *("BitsPerSample", "SampleFormat", "FillOrder", "Compression", "Predictor"),
        *("PhotometricInterpretation", "ColorMap", "NewSubfileType"),
    )
)


def decode_alike(path: Path, model: TiffPage, page: Any) -> np.ndarray:
    """By its own tags, if they give pixels like the model's. Its file must be open."""
    if page.is_virtual:  # it has no header of its own
        return decode(page)
    check_alike(path, model, own := page.aspage())
    # In some dialects, such as LSM, tifffile has mended where the pixels of `page` lie.
    return decode(page if own.hash == page.keyframe.hash else own)


def check_alike(path: Path, model: TiffPage, page: TiffPage) -> None:
    if (page.shape, page.dtype) != (model.shape, model.dtype):
        raise InputError(
            f"{path}: page {page.index} is {page.shape} {page.dtype}, but the first is "
            f"{model.shape} {model.dtype}. Save each movie in a file of its own."
        )
    # ImageJ's tables only colour the screen, so there a difference is just a doubt.
    if not model.parent.is_imagej and (cause := other_meaning(model, page)):
        raise InputError(
            f"{path}: its pages have {cause}, as page {page.index} shows. Save them all as greys "
            "with black as zero."
        )


def other_meaning(model: TiffPage, page: TiffPage) -> str | None:
    """Why one stored value stands for different light in the two, if it does."""
    usual, own = meaning(model), meaning(page)
    return next((cause for cause in usual if usual[cause] != own[cause]), None)


def are_stored_alike(model: TiffPage, n_pages: int) -> bool:
    """Whether the pages from the model on can all be read by its header. Its file must be open."""
    return all(
        page.hash == model.hash and not other_meaning(model, page)
        for page in one_of_each_kind(model, n_pages)
    )


def one_of_each_kind(model: TiffPage, n_pages: int) -> Iterator[TiffPage]:
    """Pages of a kind have the same tags, and agree in those that decide how they are decoded.

    Comparing their bytes is many times quicker than parsing every page.
    """
    tif, seen, offset = model.parent, set(), model.offset
    form, file = tif.tiff, tif.filehandle
    entry = struct.Struct(f"{tif.byteorder}H{form.tagsize - 2}s")
    for index in range(model.index, model.index + n_pages):
        file.seek(offset)
        (n_tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
        tags = entry.iter_unpack(file.read(n_tags * form.tagsize))
        (offset,) = struct.unpack(form.offsetformat, file.read(form.offsetsize))
        if (kind := tuple([tag if tag[0] in DECODING else tag[0] for tag in tags])) not in seen:
            seen.add(kind)
            yield tif.pages[index].aspage()
