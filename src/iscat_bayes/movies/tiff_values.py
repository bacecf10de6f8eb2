"""The tags by which a TIFF says that its stored values are not plain counts."""

import re
from pathlib import Path

import numpy as np
from tifffile import PHOTOMETRIC, TiffPage

from iscat_bayes.movies.messages import curved, not_applied

AS_LIGHT = {
    PHOTOMETRIC[name]
    for name in ["MINISWHITE", "MINISBLACK", "RGB", "PALETTE", "YCBCR", "LINEAR_RAW"]
}
ICC_PROFILE, GREY_RESPONSE, TRANSFER_FUNCTION, LINEARIZATION = 34675, 291, 301, 50712
BLACK_LEVELS = (50714, 50715, 50716)  # DNG's, and its differences by column and by row
GDAL_METADATA, GDAL_NODATA = 42112, 42113
GDAL_PACKING = re.compile(r'role="(scale|offset)"[^>]*>([-+]?\d+\.?\d*(?:e[-+]?\d+)?)<')


def value_notes(path: Path, page: TiffPage) -> list[str]:
    notes, tags = [], page.tags
    if page.is_reduced:
        notes.append(
            f"{path} marks the image that is read as a reduced preview. If it is one, export the "
            "full image as a plain TIFF."
        )
    if page.photometric not in AS_LIGHT:
        notes.append(
            f"{path} holds colours of type {getattr(page.photometric, 'name', page.photometric)}, "
            "but its values are taken as counts. Save it as a grey image."
        )
    tables = (tags.valueof(code) for code in (TRANSFER_FUNCTION, LINEARIZATION) if code in tags)
    if ICC_PROFILE in tags or GREY_RESPONSE in tags or not all(map(_is_proportional, tables)):
        notes.append(curved(path))
    if any(_is_above_zero(page, code) for code in BLACK_LEVELS if code in tags):
        notes.append(not_applied(path, "a `BlackLevel`"))
    for role, value in GDAL_PACKING.findall(str(tags.valueof(GDAL_METADATA))):
        if float(value) != (role == "scale"):
            notes.append(not_applied(path, f"GDAL's `{role}` of {float(value):g}"))
    if (mark := str(tags.valueof(GDAL_NODATA, "nan")).strip()).lower() != "nan":
        notes.append(
            f"{path} says that pixels of {mark} have no value (`GDAL_NODATA`), but they are taken "
            "as counts. If there are any, save it as floats with NaN in their place."
        )
    return notes


def _is_above_zero(page: TiffPage, code: int) -> bool:
    tag = page.tags[code]
    is_fraction = "RATIONAL" in tag.dtype_name
    return bool(np.ravel(tag.value)[:: 2 if is_fraction else 1].any())


def _is_proportional(table: object) -> bool:
    curves = np.atleast_2d(np.asarray(table, float))
    return bool(np.abs(curves - np.linspace(0, curves.max(), curves.shape[1])).max() <= 1)
