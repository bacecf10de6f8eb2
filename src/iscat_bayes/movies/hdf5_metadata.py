"""What the common conventions of HDF5, netCDF and NeXus files say about an array."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from iscat_bayes.movies.messages import curved, lossy, not_applied, not_light, oblong, turned
from iscat_bayes.movies.metadata import credible, positive, square
from iscat_bayes.movies.movie import Movie

QUANTISED = re.compile(r"_Quantize|quantization|least_significant_digit")
NETCDF_FILLS = {
    "int16": -32767,
    "uint16": 65535,
    "int32": -2147483647,
    "uint32": 4294967295,
    "int64": -9223372036854775806,
    "uint64": 18446744073709551614,
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
}
"""What stands for no value in netCDF, unless `_FillValue` says otherwise. Bytes have none."""


def text_of(value: Any) -> str:
    """An attribute as text; programs store it as text, bytes or an array of either."""
    items = np.ravel(value).tolist() if value is not None else []
    return " ".join(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)


def readable(name: str | bytes) -> str:
    """h5py gives a name that is not UTF-8 as bytes. In most code pages, µ is as in Latin-1."""
    return name.decode("latin-1") if isinstance(name, bytes) else name


def described(movie: Movie, dataset: h5py.Dataset) -> Movie:
    """Values may be packed into a smaller type, with a factor and an offset."""
    movie = _masked(_unsigned(_sized(movie, dataset), dataset), dataset)
    movie = _limited(movie, dataset)
    if unused := number_in(dataset, "offset"):  # NWB and NeXus each mean another thing by it
        movie = movie.noting(
            f"{movie.files[0]} states an `offset` of {unused:g}, which is not applied. If no "
            "light gives a stored value other than 0, give that as `dark`."
        )
    movie = movie.noting(*_value_notes(movie.files[0], dataset))
    if number_in(dataset, "IMAGE_WHITE_IS_ZERO"):
        movie = movie.noting(
            f"{movie.files[0]} says that white is zero, but its values are taken as counts. If "
            "they fall with the light, save them with black as zero."
        )
    offset, gain = packing(dataset)
    if (offset, gain) == (0, 1):
        return movie
    # Outside netCDF, these names may also stand for a magnification or a pixel's size.
    return movie.rescaled(offset, gain).noting(
        f"{movie.files[0]} has a `scale_factor` or `add_offset`, so its values are read as "
        f"{offset:g} + {gain:g} * value. Give any levels in the config on that scale."
    )


def _value_notes(path: Path, dataset: h5py.Dataset) -> Iterator[str]:
    attributes = dataset.attrs
    for key in ("conversion", "scaling_factor"):  # NWB's and NeXus's
        if (factor := number_in(dataset, key)) not in (0, 1):
            yield not_applied(path, f"a `{key}` of {factor:g}")
    if dataset.dtype.kind == "f" and any(QUANTISED.match(readable(key)) for key in attributes):
        yield lossy(path, "netCDF's quantisation")
    if text_of(attributes.get("DISPLAY_ORIGIN")) not in ("", "UL"):
        yield turned(path)
    yield from oblong(path, number_in(dataset, "IMAGE_ASPECTRATIO"), 1)
    if number_in(dataset, "IMAGE_GAMMACORRECTION") not in (0, 1):
        yield curved(path)
    if (model := text_of(attributes.get("IMAGE_COLORMODEL"))).upper() not in ("", "RGB"):
        yield not_light(path, model)
    if text_of(attributes.get("IMAGE_SUBCLASS")) == "IMAGE_INDEXED" and _has_palette(dataset):
        yield (
            f"{path} has a palette, but its indices are taken as counts. If the palette gives the "
            "light, save it as a grey image."
        )


def _has_palette(dataset: h5py.Dataset) -> bool:
    """Other than one that gives each value its own grey."""
    try:
        palette = dataset.file[np.ravel(dataset.attrs["PALETTE"])[0]][()]
        return bool((np.transpose(palette) != np.arange(len(palette))).any())
    except (AttributeError, LookupError, TypeError, ValueError):  # none, or one since deleted
        return "PALETTE" in dataset.attrs


def unit_of(dataset: h5py.Dataset) -> str:
    keys = {readable(key).lower(): key for key in dataset.attrs}
    return next((text_of(dataset.attrs[keys[k]]) for k in ("units", "unit") if k in keys), "")


def described_frame(path: Path, dataset: h5py.Dataset) -> Movie:
    """One of the numbered frames, which each have their own attributes."""
    movie = Movie((path,), 1, dataset.shape, dataset.dtype, lambda _frame: dataset[()])
    return described(movie, dataset) if dataset.attrs else movie


def packing(dataset: h5py.Dataset) -> tuple[float, float]:
    """The offset and the gain."""
    return number_in(dataset, "add_offset"), number_in(dataset, "scale_factor") or 1


def number_in(dataset: h5py.Dataset, key: str) -> float:
    """0 unless the attribute is one number."""
    values = np.ravel(dataset.attrs.get(key, ()))
    return float(values[0]) if values.size == 1 and values.dtype.kind in "uif" else 0


def missing_marks(dataset: h5py.Dataset) -> list[Any]:
    """The values that stand for none, rounded as the stored ones were."""
    stated = (np.ravel(dataset.attrs.get(key, "")) for key in ("_FillValue", "missing_value"))
    marks = [m for values in stated if values.dtype.kind in "uif" for m in values]
    if _has_default_fill(dataset):
        marks.append(dataset.dtype.type(NETCDF_FILLS[dataset.dtype.name]))
    with np.errstate(over="ignore"):
        marks = [dataset.dtype.type(m) if dataset.dtype.kind == "f" else m for m in marks]
    return [mark for mark in marks if np.isfinite(mark)]


def _has_default_fill(dataset: h5py.Dataset) -> bool:
    """Among unsigned counts that are stored as signed ones, the default would be a usual count."""
    attributes = dataset.attrs
    if dataset.dtype.name not in NETCDF_FILLS or {"_FillValue", "_Unsigned"} & set(attributes):
        return False
    is_netcdf = "_NCProperties" in dataset.file.attrs or "_Netcdf4Coordinates" in attributes
    # Older files are known only by the fill value that netCDF gave to HDF5.
    return is_netcdf or (
        "DIMENSION_LIST" in attributes and dataset.fillvalue == NETCDF_FILLS[dataset.dtype.name]
    )


def valid_range(dataset: h5py.Dataset, dtype: np.dtype) -> tuple[float, float] | None:
    """The lowest and highest valid value, as stored and read in `dtype`; None if it is unclear."""
    stated = [dataset.attrs.get(key) for key in ("valid_min", "valid_max")]
    if "valid_range" in dataset.attrs:
        stated = list(np.ravel(dataset.attrs["valid_range"]))
    if len(stated) != 2:
        return None
    low, high = (
        default if value is None else _limit(np.ravel(value), dataset, dtype)
        for value, default in zip(stated, (-np.inf, np.inf), strict=True)
    )
    return (low, high) if low <= high else None


def _limit(values: np.ndarray, dataset: h5py.Dataset, dtype: np.dtype) -> float:
    """NaN if it is unclear."""
    if values.size != 1 or values.dtype.kind not in "uif":
        return np.nan
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return values.astype(dtype).item()  # rounded as the stored ones were
    # Beside packed whole numbers, some writers mean a float for the unpacked values.
    if values.dtype.kind == "f" and packing(dataset) != (0, 1):
        return np.nan
    wrapped = dtype.kind != dataset.dtype.kind and values.dtype.name == dataset.dtype.name
    return (values.astype(dtype) if wrapped else values).item()


def _unsigned(movie: Movie, dataset: h5py.Dataset) -> Movie:
    """Unsigned counts may be stored as signed ones.

    netCDF marks them, and BigDataViewer implies them unless their setup names a type.
    """
    cells = re.fullmatch(r"/t\d+/(s\d+)/\d+/cells", readable(dataset.name))
    setup = dataset.file.get(cells[1]) if cells else None
    implied = setup is not None and movie.dtype.name == "int16" and "dataType" not in setup.attrs
    marked = movie.dtype.kind == "i" and text_of(dataset.attrs.get("_Unsigned")).lower() == "true"
    if not (implied or marked):
        return movie
    dtype = np.dtype(f"u{movie.dtype.itemsize}")
    return replace(movie, dtype=dtype, fetch=lambda frame: movie.fetch(frame).astype(dtype))


def _masked(movie: Movie, dataset: h5py.Dataset) -> Movie:
    if not (marks := missing_marks(dataset)):
        return movie
    dataset_type = dataset.dtype  # that of the marks, also where the counts are unsigned

    def fetch(frame: int) -> np.ndarray:
        image = movie.fetch(frame)
        return np.where(np.isin(image.astype(dataset_type), marks), np.nan, image)

    return replace(movie, fetch=fetch)


def _limited(movie: Movie, dataset: h5py.Dataset) -> Movie:
    path = movie.files[0]
    if (limits := valid_range(dataset, movie.dtype)) is None:
        return movie.noting(
            f"{path} states a range of valid values that is unclear, and is not applied. If some "
            "pixels are invalid, give `valid_range` as two numbers of the array's own type."
        )
    low, high = limits
    whole = np.iinfo(movie.dtype) if movie.dtype.kind in "ui" else np.finfo(movie.dtype)
    if low <= whole.min and whole.max <= high:
        return movie

    def fetch(frame: int) -> np.ndarray:
        image = movie.fetch(frame)
        return np.where((low <= image) & (image <= high), image, np.nan)

    # Leaving out pixels by their value would bias a fit if the range were only one to display.
    return replace(movie, fetch=fetch).noting(
        f"{path} says that only stored values from {low:g} to {high:g} are valid, so any others "
        "read as NaN. If those are real counts, save it without that range."
    )


def _sized(movie: Movie, dataset: h5py.Dataset) -> Movie:
    """By a convention among microscopists, this gives the size of a voxel along z, y and x."""
    sizes_um = np.ravel(dataset.attrs.get("element_size_um", ()))
    if len(sizes_um) != 3:
        return movie
    height, width = (1e3 * (positive(size) or 0) for size in sizes_um[1:])
    movie = replace(movie, pixel_nm=square(credible(width), credible(height)))
    return movie.noting(*oblong(movie.files[0], width, height))


def numbered_frames(group: h5py.Group) -> list[str]:
    """The names, in order, of a movie stored as one dataset per frame."""
    names = sorted(filter(str.isdecimal, map(readable, group)), key=int)
    return names if names and getattr(group[names[0]], "ndim", 0) == 2 else []


def names_in(file: h5py.File) -> dict[str, str | bytes]:
    """Of all groups and arrays: each as text, and as h5py knows it."""
    names: list[str | bytes] = []
    file.visit(names.append)
    return {readable(name): name for name in names}
