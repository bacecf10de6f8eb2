"""Pixel size and frame interval from a TIFF's ImageJ, OME or Micro-Manager metadata."""

from math import inf, isclose
from typing import Any
from xml.etree import ElementTree

from tifffile import TiffFile

type Calibration = tuple[float | None, float | None]
"""Pixel size in nm and frame interval in ms."""

MICRONS = ("um", "µm", "\N{GREEK SMALL LETTER MU}m", "\\u00b5m", "micron", "microns", "micrometer")
NM = {"nm": 1.0, "nanometer": 1.0, "mm": 1e6, "m": 1e9} | dict.fromkeys(MICRONS, 1e3)
MS = {"us": 1e-3, "µs": 1e-3, "ms": 1.0, "msec": 1.0, "s": 1e3, "sec": 1e3, "min": 6e4}


def calibration(tif: TiffFile, series: int) -> Calibration:
    other = _micromanager(tif) if tif.is_micromanager else _imagej(tif)
    pixel, interval = map(_first_credible, _ome(tif, series), other)
    if tif.is_micromanager and interval == 1:  # its default, meaning as fast as possible
        interval = None
    return pixel, interval


def _first_credible(*values: float | None) -> float | None:
    """Writers that know no better put 1 µm and 1 s."""
    return next((value for value in values if value and not isclose(value, 1000)), None)


def _ome(tif: TiffFile, series: int) -> Calibration:
    try:
        images = ElementTree.fromstring(tif.ome_metadata or "").findall(".//{*}Pixels")
        pixels = images[series]
    except (ElementTree.ParseError, IndexError):
        return None, None
    width, height = (
        _convert(pixels.get(key), pixels.get(f"{key}Unit", "um"), NM)
        for key in ("PhysicalSizeX", "PhysicalSizeY")
    )
    interval = _convert(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s"), MS)
    # The increment is what was asked of the camera, which may not have kept up.
    measured = _measured_interval(pixels)
    if measured and not (interval and isclose(interval, measured, rel_tol=0.05)):
        interval = measured
    return _square(width, height), interval


def _measured_interval(pixels: ElementTree.Element) -> float | None:
    planes = {
        int(plane.get("TheT", 0)): plane
        for plane in reversed(pixels.findall("{*}Plane[@DeltaT]"))  # the first of each time
    }
    if len(planes) < 2:
        return None
    first, last = min(planes), max(planes)
    span = float(planes[last].attrib["DeltaT"]) - float(planes[first].attrib["DeltaT"])
    return _convert(span / (last - first), planes[first].get("DeltaTUnit", "s"), MS)


def _imagej(tif: TiffFile) -> Calibration:
    metadata = tif.imagej_metadata or {}
    units = metadata.get("unit"), metadata.get("yunit", metadata.get("unit"))
    width, height = (
        _convert(1 / density if density else None, unit, NM)
        for density, unit in zip(tif.pages.first.resolution, units, strict=True)
    )
    # `fps` is only the playback speed.
    interval = _convert(metadata.get("finterval"), metadata.get("tunit", "s"), MS)
    return _square(width, height), interval


def _micromanager(tif: TiffFile) -> Calibration:
    summary = (tif.micromanager_metadata or {}).get("Summary", {})
    metadata = summary | tif.pages.first.tags.valueof("MicroManagerMetadata", {})
    pixel = metadata.get("PixelSizeUm", metadata.get("PixelSize_um"))
    interval = metadata.get("Interval_ms", metadata.get("WaitInterval"))
    return _convert(pixel, "um", NM), _convert(interval, "ms", MS)


def _convert(value: Any, unit: object, factors: dict[str, float]) -> float | None:
    try:
        result = float(value) * factors[str(unit).lower()]
    except (KeyError, TypeError, ValueError):
        return None
    return result if 0 < result < inf else None


def _square(width: float | None, height: float | None) -> float | None:
    """No single size describes oblong pixels."""
    return None if width and height and not isclose(width, height, rel_tol=0.01) else width
