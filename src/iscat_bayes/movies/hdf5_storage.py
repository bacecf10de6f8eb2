"""Where an HDF5 array's values lie, and whether all are there. HDF5 fills gaps in silence."""

from collections.abc import Iterator
from importlib import import_module
from math import ceil, prod
from pathlib import Path

import h5py
import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.messages import lossy
from iscat_bayes.movies.movie import Movie

SAMPLE = 16
LOSSY_FILTERS = {32013: "ZFP", 32017: "SZ", 32019: "JPEG", 32024: "SZ3", 32028: "SPERR"}


def load_filters(path: Path, dataset: h5py.Dataset) -> list[str]:
    """Returns a note for each that loses detail."""
    properties = dataset.id.get_create_plist()
    codes = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]
    for code in codes:
        if not h5py.h5z.filter_avail(code):
            import_module("hdf5plugin")  # registers Blosc, LZ4, Zstandard and others
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed with the unknown HDF5 filter {code}. "
                "Export it uncompressed or with gzip."
            )
    # Whole numbers are kept unless the writer fixed their count of bits.
    cuts = dataset.dtype.kind == "f" or dataset.scaleoffset
    rounds = {h5py.h5z.FILTER_SCALEOFFSET: "scale-offset"} if cuts else {}
    return [lossy(path, name) for code, name in (LOSSY_FILTERS | rounds).items() if code in codes]


def external_files(dataset: h5py.Dataset) -> Iterator[Path]:
    """Raw files that hold the values. HDF5 looks for them in the working directory."""
    for name, *_ in dataset.external or ():
        if not Path(name).is_file():
            raise InputError(
                f"{dataset.file.filename} takes frames from {name}, which is missing from "
                f"{Path.cwd()}. Copy it there."
            )
        yield Path(name)


def is_written(dataset: h5py.Dataset) -> bool:
    if dataset.chunks:
        sizes = zip(dataset.shape, dataset.chunks, strict=True)
        return dataset.id.get_num_chunks() >= prod(ceil(n / chunk) for n, chunk in sizes)
    return dataset.is_virtual or dataset.id.get_storage_size() > 0


def check_written(path: Path, dataset: h5py.Dataset) -> None:
    """HDF5 gives zeros, without complaint, for the parts that a recording never reached."""
    if not is_written(dataset):
        raise InputError(
            f"{path}: parts of `{dataset.name}` were never written, as when a recording is "
            "interrupted. Save the recorded frames to a new file."
        )


def blank_notes(movie: Movie) -> Iterator[str]:
    """An array without chunks keeps no record of what was written, so some frames are looked at."""
    frames = np.unique(np.linspace(0, movie.n_frames - 1, SAMPLE).astype(int)).tolist()
    blank = [frame for frame in frames if not movie.fetch(frame).any()]
    # A movie of contrasts may start with zeros, and a blank end has a warning of its own.
    if (inner := [frame for frame in blank if frame]) and frames[-1] not in blank:
        yield (
            f"{movie.files[0]} has only zeros in frame {inner[0]}, as when it was never written. "
            "Blank frames count as frames. Save only those that were recorded."
        )
