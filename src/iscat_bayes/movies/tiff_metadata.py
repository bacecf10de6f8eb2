"""What a TIFF says of its values, its pixels' size and its frame interval."""

import re
from dataclasses import replace
from math import hypot
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import RESUNIT, TiffFile, TiffPage

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import OTHER
from iscat_bayes.movies.messages import lossy, not_applied, oblong, oblong_in, turned
from iscat_bayes.movies.metadata import MICRONS, NM, credible, positive, square
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.tiff_ome import images, ome_starts_ms
from iscat_bayes.movies.tiff_values import greys_of, is_inverted, value_notes
from iscat_bayes.movies.timing import MS_PER_STATED_UNIT, MS_PER_UNIT

type Stated = tuple[float | None, float | None, float | None]
"""A pixel's width and height in nm, and the frame interval in ms."""

LOSSY = re.compile(r"JPEG|JPG|JP2|WEBP|LERC|JETRAW")  # in the names of compressions
STRAIGHT_LINE = 0  # among ImageJ's calibration functions
METAMORPH_SIZE = re.compile(r'"spatial-calibration-(\w+)"[^>]*value="([^"]*)"')
NM_PER_RESOLUTION_UNIT = {2: 2.54e7, 3: 1e7, 4: 1e6, 5: 1e3}
SCIFIO_AXES = {"Channel": "C", "Time": "T", "Z": "Z", "Unknown": "Q"}
NO_DENSITY = 2**31 - 1  # without a calibration, Micro-Manager writes the largest number that fits


def lossy_notes(path: Path, page: TiffPage) -> list[str]:
    name = getattr(page.compression, "name", "")
    return [lossy(path, name)] if LOSSY.search(name) else []


def scifio_axes(tif: TiffFile) -> tuple[str, tuple[int, ...]] | None:
    """The axes of the pages and their lengths. ImageJ2 saves them in any order, fastest first."""
    stated = tif.imagej_metadata or {}
    if not {"SCIFIO", "axes", "lengths"} <= set(stated):
        return None
    names, lengths = (str(stated[key]).split(",")[::-1] for key in ("axes", "lengths"))
    in_page = ("X", "Y", "Channel") if tif.pages.first.samplesperpixel > 1 else ("X", "Y")
    pairs = zip(names, map(int, lengths), strict=False)
    long = [(SCIFIO_AXES.get(name, OTHER), n) for name, n in pairs if name not in in_page and n > 1]
    return "".join(axis for axis, _ in long), tuple(n for _, n in long)


def described(movie: Movie, tif: TiffFile, page: TiffPage, image: int) -> Movie:
    """The movie with the values, the calibration and the notes that the file's metadata give."""
    path = movie.files[0]
    other = _micromanager(tif) if tif.is_micromanager else _imagej(tif)
    ome = next((pixels.attrib for pixels in images(tif)[image:]), {})
    stated = _ome(ome), other, _vendor(tif), _density(page)
    width, height, interval = map(credible, *stated)
    if movie.pixel_nm is not None:  # another channel or position may have another objective
        width = height = credible(movie.pixel_nm)
    if interval == 1 and _is_from_micromanager(tif):  # its default, meaning as fast as possible
        interval = None
    if movie.crosses_time:  # then it is the time from one sweep to the next
        interval = None
    movie = replace(movie, pixel_nm=square(width, height), nominal_interval_ms=interval)
    movie = movie.dated(ome_starts_ms(tif, image))
    if not (width and height):  # densities of any unit still give the shape
        height, width = page.resolution
    notes = oblong(path, width, height) or oblong(path, *_affine_sides(page))
    if not (movie.pixel_nm and width == height):  # a side of 1 µm, or an unknown unit, was dropped
        shapes = (oblong(path, *each[:2]) for each in stated)
        notes = notes or oblong_in(path, *_ome_sides(ome)) or next(filter(None, shapes), [])
    if _is_shuffled(tif):
        notes.append(
            f"{path} numbers its pages in another order than it stores them. They are read as "
            "stored. If the numbers give the order in time, save the pages in that order."
        )
    notes += lossy_notes(path, page)
    if page.tags.valueof("Orientation", 1) != 1:
        notes.append(turned(path))
    notes += value_notes(path, page)
    if tif.is_imagej:
        return _as_in_imagej(movie.noting(*notes), tif.imagej_metadata or {}, page)
    return _as_shown(movie.noting(*notes), page)


def _affine_sides(page: TiffPage) -> tuple[float, float]:
    """Micro-Manager maps pixels to the stage by a 2 x 3 matrix, whose columns are their sides."""
    stated = page.tags.valueof("MicroManagerMetadata", {}).get("PixelSizeAffine")
    try:
        xx, xy, _, yx, yy, _ = map(float, str(stated).split(";"))
    except ValueError:
        return 0, 0
    return hypot(xx, yx), hypot(xy, yy)


def _is_shuffled(tif: TiffFile) -> bool:
    """Numbers that repeat come from files that were joined, and say nothing of the order."""
    if "PageNumber" not in tif.pages.first.tags:
        return False
    pages = (tif.pages[index].aspage() for index in range(len(tif.pages)))
    numbers = [np.ravel(page.tags.valueof("PageNumber", 0))[0] for page in pages]
    return len(set(numbers)) == len(numbers) and numbers != sorted(numbers)


def _is_from_micromanager(tif: TiffFile) -> bool:
    """ImageJ keeps its metadata, and its nominal interval."""
    info = str((tif.imagej_metadata or {}).get("Info"))
    return tif.is_micromanager or '"MicroManagerVersion"' in info or '"ElapsedTime-ms"' in info


def _as_in_imagej(movie: Movie, metadata: dict[str, Any], page: TiffPage) -> Movie:
    """ImageJ's palettes and inversion only colour the screen; its calibration gives the values."""
    path, function = movie.files[0], metadata.get("cf")
    if is_inverted(page):
        movie = movie.noting(
            f"{path} has ImageJ's inverting look-up table. Its values are read as ImageJ measures "
            "them, not as it shows them. If more light gives lower values, invert them first."
        )
    if function is None or movie.dtype.kind != "u":  # it calibrates only unsigned values
        return movie
    if function != STRAIGHT_LINE:
        return movie.noting(
            f"{path} has an ImageJ calibration that is no straight line, which is not applied. "
            "If the stored values are not proportional to the light, convert it to 32 bits there."
        )
    offset, gain = float(metadata.get("c0", 0)), float(metadata.get("c1", 1))
    if metadata.get("zeroclip") and min(offset, gain) < 0:  # clipping would bias faint pixels
        movie = movie.noting(not_applied(path, "that values below 0 count as 0 (`zeroclip`)"))
    return movie.rescaled(offset, gain)


def _as_shown(movie: Movie, page: TiffPage) -> Movie:
    """Values that rise with the light, from those that count down or point into a palette."""
    path, fetch = movie.files[0], movie.fetch
    if is_inverted(page):
        if movie.dtype.kind == "f":
            raise InputError(f"{path} has white as zero, but no black. Save it with black as zero.")
        black = 2**page.bitspersample - 1 if movie.dtype.kind == "u" else -1
        return replace(movie, fetch=lambda frame: black - fetch(frame)).noting(
            f"{path} says that white is zero, so its values were inverted, as {black} - value."
        )
    if (greys := greys_of(page)) is None:
        return movie
    return replace(movie, fetch=lambda frame: greys[fetch(frame)]).noting(
        f"{path} has a palette of greys, which was applied."
    )


def _ome(pixels: dict[str, str]) -> Stated:
    width, height = (_convert(*side, NM) for side in _ome_sides(pixels))
    unit = pixels.get("TimeIncrementUnit", "s")
    return width, height, _convert(pixels.get("TimeIncrement"), unit, MS_PER_STATED_UNIT)


def _ome_sides(pixels: dict[str, str]) -> list[tuple[float, str]]:
    """Width and height, each with its unit."""
    keys = "PhysicalSizeX", "PhysicalSizeY"
    return [(positive(pixels.get(key)) or 0, pixels.get(f"{key}Unit", "um")) for key in keys]


def _imagej(tif: TiffFile) -> Stated:
    metadata = tif.imagej_metadata or {}
    units = metadata.get("unit"), metadata.get("yunit", metadata.get("unit"))
    page = tif.pages.first
    # Beside a resolution per cm, ImageJ takes `um` only for the unit to show. Some scripts mean
    # it for the resolution's own, which would make pixels of over 0.1 mm.
    per_cm = page.resolutionunit == RESUNIT.CENTIMETER and page.resolution[0] > 100
    # SCIFIO gives the pixels in 10,000 of any unit.
    length = 1e4 if "SCIFIO" in metadata or (per_cm and units[0] in MICRONS) else 1
    width, height = (
        _convert(length / density if 0 < density < NO_DENSITY else None, unit, NM)
        for density, unit in zip(page.resolution, units, strict=True)
    )
    # `fps` is only the playback speed.
    interval = _convert(metadata.get("finterval"), metadata.get("tunit", "s"), MS_PER_UNIT)
    return width, height, interval


def _micromanager(tif: TiffFile) -> Stated:
    summary = (tif.micromanager_metadata or {}).get("Summary", {})
    metadata = summary | tif.pages.first.tags.valueof("MicroManagerMetadata", {})
    pixel = _convert(metadata.get("PixelSizeUm", metadata.get("PixelSize_um")), "um", NM)
    return pixel, pixel, positive(metadata.get("Interval_ms", metadata.get("WaitInterval")))


def _vendor(tif: TiffFile) -> Stated:
    """Zeiss's LSM, and MetaMorph's STK and its later descriptions."""
    unit: object
    if lsm := tif.lsm_metadata:
        rows = "Z" if lsm.get("DimensionY") == 1 < lsm.get("DimensionZ", 1) else "Y"  # a section
        x, y, unit = lsm.get("VoxelSizeX"), lsm.get(f"VoxelSize{rows}"), "m"
    elif (stk := tif.stk_metadata) and stk.get("SpatialCalibration"):
        x, y, unit = (stk.get(key) for key in ("XCalibration", "YCalibration", "CalibrationUnits"))
    else:
        stated = dict(METAMORPH_SIZE.findall(tif.pages.first.description))
        if stated.get("state") != "on":
            return None, None, None
        x, y, unit = (stated.get(key) for key in ("x", "y", "units"))
    return _convert(x, unit, NM), _convert(y, unit, NM), None


def _density(page: TiffPage) -> Stated:
    """TIFF's own resolution. Pixels of a micrometre or more are a sensor's or a printer's.

    Where it has no calibration, Micro-Manager writes the largest number that fits.
    """
    unit_nm = NM_PER_RESOLUTION_UNIT.get(page.resolutionunit, 0)
    width, height = (unit_nm / density if density else 0 for density in page.resolution)
    return (width, height, None) if 1 < max(width, height) < 1000 else (None, None, None)


def _convert(value: Any, unit: object, factors: dict[str, float]) -> float | None:
    number, factor = positive(value), factors.get(str(unit).lower())
    return number * factor if number and factor else None
