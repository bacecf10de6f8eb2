"""The tags by which a TIFF says that its stored values are not plain counts."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR, TiffPage

from iscat_bayes.movies.messages import curved, not_applied, not_light, raised_black

AS_LIGHT = {
    PHOTOMETRIC[name]
    for name in ["MINISWHITE", "MINISBLACK", "RGB", "PALETTE", "YCBCR", "LINEAR_RAW"]
}
AS_RGB = (6, 7, 33007, 34892)
"""The kinds of JPEG, whose decoder turns YCbCr into colours."""
WITHOUT_PREDICTOR = (COMPRESSION.NONE, COMPRESSION.PACKBITS)
"""libtiff ignores the tag for these, so Pillow may leave it over from another file."""
ICC_PROFILE, GREY_RESPONSE, TRANSFER_FUNCTION, LINEARIZATION = 34675, 291, 301, 50712
BLACK_LEVELS = (50714, 50715, 50716)  # DNG's, and its differences by column and by row
GDAL_METADATA, GDAL_NODATA = 42112, 42113
GDAL_PACKING = re.compile(r'role="(scale|offset)"[^>]*>([-+]?\d+\.?\d*(?:e[-+]?\d+)?)<')


def is_inverted(page: Any) -> bool:
    """tifffile also takes white for zero where a page does not say."""
    return page.keyframe.tags.valueof("PhotometricInterpretation") == PHOTOMETRIC.MINISWHITE


def is_ycbcr(page: TiffPage) -> bool:
    """Whether it still is once it is decoded."""
    decoded = page.compression in AS_RGB and page.axes == "YXS"
    return page.photometric == PHOTOMETRIC.YCBCR and "S" in page.axes and not decoded


def greys_of(page: TiffPage) -> np.ndarray | None:
    """Its palette, if that is of greys and changes any value."""
    if (palette := _palette(page)) is None or (palette != palette[0]).any():
        return None
    # Palettes have 16 bits, but some writers fill only the lower 8.
    shift = 8 if page.bitspersample <= 8 and palette.max() > 255 else 0
    greys = (palette[0] >> shift).astype(page.dtype)
    return None if np.array_equal(greys, np.arange(len(greys))) else greys


def _palette(page: TiffPage) -> np.ndarray | None:
    return page.colormap if page.photometric == PHOTOMETRIC.PALETTE else None


def meaning(page: TiffPage) -> dict[str, object]:
    """All that is used to turn its decoded values into light, by what a difference is called."""
    greys = greys_of(page)
    return {
        "white as zero only in part": is_inverted(page),
        "white as zero at different depths": is_inverted(page) and page.bitspersample,
        "different palettes": None if greys is None else greys.tobytes(),
        "colours of different kinds": is_ycbcr(page),
    }


def value_notes(path: Path, page: TiffPage) -> list[str]:
    notes, tags = [], page.tags
    if page.is_reduced:
        notes.append(
            f"{path} marks an image that is read as a reduced preview. If it is one, export the "
            "full image as a plain TIFF."
        )
    if page.predictor != PREDICTOR.NONE and page.compression in WITHOUT_PREDICTOR:
        notes.append(
            f"{path} says that it stores differences between pixels (`Predictor`), and they were "
            "summed. With its compression, programs disagree on that. If the frames are streaked "
            "along their rows, save it with LZW or Deflate."
        )
    if page.photometric not in AS_LIGHT:
        notes.append(not_light(path, getattr(page.photometric, "name", page.photometric)))
    palette = None if page.parent.is_imagej else _palette(page)  # there, it colours the screen
    if palette is not None and (palette != palette[0]).any():
        notes.append(f"{path} has a palette of colours. Its indices are taken as counts.")
    # Fractions for black and white, colour by colour. In YCbCr, only the first is a brightness.
    blacks = np.ravel(tags.valueof("ReferenceBlackWhite", ()))[::4]
    if blacks[: 3 if page.photometric == PHOTOMETRIC.RGB else 1].any():
        notes.append(raised_black(path))
    tables = (tags.valueof(code) for code in (TRANSFER_FUNCTION, LINEARIZATION) if code in tags)
    if ICC_PROFILE in tags or GREY_RESPONSE in tags or not all(map(_is_proportional, tables)):
        notes.append(curved(path))
    if any(_is_above_zero(page, code) for code in BLACK_LEVELS if code in tags):
        notes.append(not_applied(path, "a `BlackLevel`"))
    for role, value in GDAL_PACKING.findall(str(tags.valueof(GDAL_METADATA))):
        if float(value) != (role == "scale"):
            notes.append(not_applied(path, f"GDAL's `{role}` of {float(value):g}"))
    if _may_occur(mark := str(tags.valueof(GDAL_NODATA, "nan")).strip(), page):
        notes.append(
            f"{path} says that pixels of {mark} have no value (`GDAL_NODATA`), but they are taken "
            "as counts. If there are any, save it as floats with NaN in their place."
        )
    return notes


def _may_occur(mark: str, page: TiffPage) -> bool:
    """No unsigned pixel is -9999."""
    with suppress(ValueError):  # not whole numbers
        limits = np.iinfo(np.dtype(page.dtype).name)
        return limits.min <= float(mark) <= limits.max
    return mark.lower() != "nan"


def _is_above_zero(page: TiffPage, code: int) -> bool:
    tag = page.tags[code]
    is_fraction = "RATIONAL" in tag.dtype_name
    return bool(np.ravel(tag.value)[:: 2 if is_fraction else 1].any())


def _is_proportional(table: object) -> bool:
    curves = np.atleast_2d(np.asarray(table, float))
    return bool(np.abs(curves - np.linspace(0, curves.max(), curves.shape[1])).max() <= 1)
