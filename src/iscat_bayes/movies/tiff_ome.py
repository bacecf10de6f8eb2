"""OME-TIFF, whose XML says which pages of which files make up each position."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import choose
from iscat_bayes.movies.timing import MS_PER_STATED_UNIT, clock_ms

OWN_UUID = re.compile(r"<(?:\w+:)?OME\s[^>]*?\bUUID=[\"']([^\"']+)")
ACQUIRED = re.compile(r"<(?:\w+:)?AcquisitionDate>([^<]+)")


def images(tif: TiffFile) -> list[ElementTree.Element]:
    """The `Pixels` element of each image that has pages, in this file or another."""
    try:
        found = ElementTree.fromstring(tif.ome_metadata or "").findall(".//{*}Pixels")
    except ElementTree.ParseError:
        return []
    return [pixels for pixels in found if pixels.find("{*}TiffData") is not None] or found


def choose_image(
    path: Path, tif: TiffFile, series: list[TiffPageSeries], wanted: int | None
) -> tuple[int, int]:
    """Which series, and which image that is. tifffile skips OME images with no file present."""
    own = _own_uuid(tif)
    listed = images(tif) if series[0].kind == "ome" else []
    absent = [_absent_file(path, own, pixels) for pixels in listed]
    present = [number for number, name in enumerate(absent) if name is None]
    if len(present) != len(series):
        index = choose(path, "position", len(series), wanted)
        return index, index
    number = present[0] if len(present) == 1 else choose(path, "position", len(absent), wanted)
    if number not in present:
        raise InputError(
            f"{path} has position {number} in {absent[number]}, which is missing. Copy it too."
        )
    return present.index(number), number


def _absent_file(path: Path, own: str | None, pixels: ElementTree.Element) -> str | None:
    """One of the image's files, if none of them is there."""
    name = None
    for data in pixels.findall("{*}TiffData"):
        if (link := data.find("{*}UUID")) is None or _key(link.text) == own:
            return None
        if (path.parent / (name := link.get("FileName", ""))).is_file():
            return None
    return name


def ome_notes(path: Path, tif: TiffFile, series: list[TiffPageSeries]) -> Iterator[str]:
    """tifffile takes any file that has a name given in the XML. Raises InputError."""
    if series[0].kind != "ome":
        yield from unread_notes(path, tif)
        return
    files = {p.parent.filename: p.parent for part in series for p in part if p is not None}
    if tif.filename.lower() not in map(str.lower, files):
        raise InputError(
            f"{path} has OME metadata that describe {next(iter(files))} and not itself, as when a "
            "program copies them. Name that file, or save this one without them."
        )
    links = (link for pixels in images(tif) for link in pixels.iterfind("{*}TiffData/{*}UUID"))
    expected = {link.get("FileName"): _key(link.text) for link in links}
    for name, file in files.items():
        uuid = _own_uuid(file) if name != tif.filename else None
        if uuid and uuid != expected.get(name, uuid):
            yield (
                f"{path} continues in {name}, whose UUID is not the one that it expects. Check "
                "that both are from one acquisition."
            )
            return


def unread_notes(path: Path, tif: TiffFile) -> Iterator[str]:
    """For a file that is not read as OME."""
    if re.search(r"<(\w+:)?OME[\s>]", text := tif.pages.first.description):
        cause = "another file" if "BinaryOnly" in text else "an unusual form"
        yield (
            f"{path} keeps its OME metadata in {cause}, which is not read. Its pages are taken as "
            "frames, though they may be channels or slices. If so, export it as a single OME-TIFF."
        )


def _own_uuid(tif: TiffFile) -> str | None:
    match = OWN_UUID.search(tif.pages.first.description)
    return _key(match[1]) if match else None


def _key(uuid: str | None) -> str:
    return (uuid or "").strip().lower()


def ome_starts_ms(tif: TiffFile, image: int) -> dict[int, dict[str, float]]:
    try:
        date = ACQUIRED.findall(tif.ome_metadata or "")[image]
        return {0: {"AcquisitionDate": clock_ms(date.strip())}}
    except (IndexError, ValueError):
        return {}


def ome_times_ms(tif: TiffFile, image: int, axes: str, sizes: tuple[int, ...]) -> np.ndarray:
    """For pages arranged along `axes`; NaN where none is stated."""
    times = np.full(sizes, np.nan)
    for pixels in images(tif)[image : image + 1]:
        if set(axes) - set("ZCT"):
            axes, sizes = _unsplit(pixels, times.size)
            times = times.reshape(sizes)
        for plane in pixels.findall("{*}Plane"):
            # Until 2009, the schema kept the time in a child of the plane.
            timing = next(plane.iterfind("{*}PlaneTiming"), plane)
            place = tuple(int(plane.get(f"The{axis}", 0)) for axis in axes)
            inside = all(index < size for index, size in zip(place, sizes, strict=True))
            if inside and "DeltaT" in timing.attrib:
                unit_ms = MS_PER_STATED_UNIT.get(plane.get("DeltaTUnit", "s"), np.nan)
                times[place] = unit_ms * float(timing.attrib["DeltaT"])
    return times.ravel()


def _unsplit(pixels: ElementTree.Element, n_pages: int) -> tuple[str, tuple[int, ...]]:
    """Planes are numbered along Z, C and T, also where a modulo annotation splits one of them."""
    lengths = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in "ZT"}
    lengths["C"] = n_pages // (lengths["Z"] * lengths["T"])  # SizeC also counts a page's colours
    axes = pixels.attrib["DimensionOrder"][:1:-1]
    return axes, tuple(lengths[axis] for axis in axes)
