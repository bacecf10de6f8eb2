"""Nikon's ND2, through the package nd2."""

import os
import struct
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from nd2 import ND2File

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.axes import grey, select_planes
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import left_out, oblong, stopped_early
from iscat_bayes.movies.metadata import credible, positive, square
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.streaming import blockwise
from iscat_bayes.movies.timing import Stamps

ATTRIBUTES, SIGNED = "ImageAttributesLV", 0
WHOLE_BELOW = 2**29
"""Read as a float of 32 bits, a whole number below this is under 1e-19, which no image holds."""


def open_nd2(path: Path, layout: Layout) -> Movie:
    with ND2File(path) as file:
        attributes, dtype = file.attributes, file.dtype
        if attributes.compressionType == "lossy":
            raise InputError(f"{path} has lossy compression, which cannot be read. Export as TIFF.")
        shape = file.sizes["Y"], file.sizes["X"]
        is_padded = attributes.widthBytes != shape[1] * attributes.componentCount * dtype.itemsize
        if is_padded and "C" in file.sizes and "S" in file.sizes:  # nd2 mixes these up
            raise InputError(f"{path} has several channels in colour. Export one as TIFF.")
        loops = {axis: n for axis, n in file.sizes.items() if axis not in "CYXS"}
        loops = loops or {"T": attributes.sequenceCount}
        width_nm, height_nm = _pixel_nm(file)
        recorded = _recorded(file)
        if _is_signed(file):
            dtype = np.dtype(f"i{dtype.itemsize}")
        elif dtype == np.float32 and _holds_whole_numbers(file, recorded):
            dtype = np.dtype(np.uint32)
        periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    sizes = tuple(loops.values())
    selection = select_planes(path, "".join(loops), sizes, shape, layout)
    periods = [] if selection.crosses_time("".join(loops)) else periods
    planned = selection.planes(sizes)
    planes = planned[np.isin(planned, recorded)]
    if not len(planes):
        raise InputError(f"{path} holds no frames of this position. Check `layout.position`.")
    channel = None if "channel" in selection.applied else layout.channel

    def load(start: int, stop: int) -> np.ndarray:
        with file:
            return np.stack([image(plane) for plane in planes[start:stop]])

    def image(plane: int) -> np.ndarray:
        """A copy, since the frame is a view of the open file."""
        stored = file.read_frame(plane).view(dtype)
        # Channels come before the rows, and colours after the columns.
        channels = stored.reshape(attributes.channelCount or 1, *shape, -1).transpose(1, 2, 0, 3)
        return grey(path, channels.reshape(*shape, -1).copy(), channel)

    def read_stamps() -> Stamps | None:
        with file:
            times_s = {row.get("Index"): row.get("Time [s]", np.nan) for row in file.events()}
            values = 1e3 * np.array([times_s.get(plane, np.nan) for plane in planes])
            if np.isnan(values).any() and np.ptp(own := _own_times_ms(path, file, planes)):
                values = own
        return Stamps(values) if np.isfinite(values).any() else None

    movie = Movie(
        (path,),
        len(planes),
        shape,
        dtype,
        blockwise(load, prod(shape) * dtype.itemsize),
        pixel_nm=credible(square(width_nm, height_nm)),
        nominal_interval_ms=positive(periods[0]) if periods else None,
        read_stamps=read_stamps,
    ).applying(*selection.applied, channel=attributes.componentCount > 1)
    movie.fetch(0)  # unequal channels show only in the pixels
    notes = [stopped_early(path, len(planes), len(planned))] if len(planes) < len(planned) else []
    if attributes.sequenceCount > prod(sizes):
        notes.append(left_out(path, attributes.sequenceCount, prod(sizes)))
    return movie.noting(*notes, *oblong(path, width_nm, height_nm))


def _is_signed(file: Any) -> bool:
    """nd2 passes over the type that the file states."""
    stated = file.unstructured_metadata(strip_prefix=False, include={ATTRIBUTES}).get(
        ATTRIBUTES, {}
    )
    return stated.get("SLxImageAttributes", stated).get("ePixelType") == SIGNED


def _own_times_ms(path: Path, file: Any, planes: np.ndarray) -> np.ndarray:
    """Each image's chunk starts with its time, of which the file's list is only a copy."""
    times: list[float] = []
    with path.open("rb") as stream:
        for plane in planes:
            stream.seek(file._rdr.chunkmap[b"ImageDataSeq|%d!" % plane][0])
            _, name_bytes, _ = struct.unpack("<IIQ", stream.read(16))
            stream.seek(name_bytes, os.SEEK_CUR)
            times += struct.unpack("<d", stream.read(8))
    return np.array(times)


def _holds_whole_numbers(file: Any, recorded: list[int]) -> bool:
    """nd2 takes any 32 bits for a float. The first image that is not blank tells."""
    for plane in recorded:
        if (bits := file.read_frame(plane).view(np.uint32)).any():
            return bool(np.median(bits[bits > 0]) < WHOLE_BELOW)
    return False


def _recorded(file: Any) -> list[int]:
    """The images that the file's map of chunks lists. nd2 would give zeros for the others."""
    listed = file._rdr.chunkmap
    return [n for n in range(file.attributes.sequenceCount) if b"ImageDataSeq|%d!" % n in listed]


def _pixel_nm(file: Any) -> tuple[float | None, float | None]:
    """Width and height. nd2's own `voxel_size` is always square, and 1 µm if uncalibrated."""
    key = "ImageMetadataSeqLV|0" if file.version >= (3, 0) else "ImageMetadataSeq|0"
    picture = file.unstructured_metadata(strip_prefix=False, include={key}).get(key, {})
    picture = picture.get("SLxPictureMetadata", picture)
    width_um = positive(picture.get("dCalibration")) if picture.get("bCalibrated") else None
    width_nm = width_um and 1e3 * width_um
    return width_nm, width_nm and width_nm * (positive(picture.get("dAspect")) or 1)
