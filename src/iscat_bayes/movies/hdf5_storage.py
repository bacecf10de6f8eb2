"""Where an HDF5 array's values lie, and whether all are there. HDF5 fills gaps in silence."""

from collections.abc import Iterator
from itertools import count, takewhile
from math import ceil, prod
from operator import ge
from pathlib import Path
from typing import Any

import h5py

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.messages import COPY_AGAIN


def virtual_sources(dataset: h5py.Dataset) -> Iterator[Path]:
    """The files that a virtual dataset draws on. HDF5 gives zeros for one that it cannot find."""
    own = Path(dataset.file.filename)
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        if "%b" in source.file_name:  # a pattern, for files numbered from 0
            names = (own.parent / source.file_name.replace("%b", str(n)) for n in count())
            yield from takewhile(Path.is_file, names)
            continue
        name = Path(own.name if source.file_name == "." else source.file_name.replace("%%", "%"))
        places = (own.parent / name, own.parent / name.name if name.is_absolute() else name)
        if not (found := [place for place in places if place.is_file()]):
            raise InputError(f"{own} takes frames from {name}, which is missing. Copy it too.")
        if None not in dataset.maxshape:  # else it ends where its sources do
            _check_source(own, found[0], source)
        yield found[0]


def _check_source(own: Path, path: Path, mapping: Any) -> None:
    name, n_taken = mapping.dset_name, mapping.vspace.get_select_npoints()
    with h5py.File(path, "r") as file:
        if (source := file.get(name.replace("%%", "%"))) is None:
            raise InputError(f"{own} takes frames from {path}, which lacks `{name}`. {COPY_AGAIN}")
        is_part = mapping.src_space.get_select_type() == h5py.h5s.SEL_HYPERSLABS
        ends = mapping.src_space.get_select_bounds()[1] if is_part else ()
        if n_taken > source.size or any(map(ge, ends, source.shape)):
            raise InputError(f"{own} takes more frames from {path} than it holds. {COPY_AGAIN}")
        if n_taken == source.size:  # a part may well be the part that was written
            check_written(path, source)


def unmapped_notes(path: Path, dataset: h5py.Dataset) -> Iterator[str]:
    if not dataset.is_virtual or None in dataset.maxshape:
        return
    n_mapped = sum(source.vspace.get_select_npoints() for source in dataset.virtual_sources())
    if n_mapped < dataset.size:
        yield (
            f"{path}: parts of `{dataset.name}` have no source, and read as {dataset.fillvalue}. "
            "If they are frames, set `frames` to a range without them."
        )


def external_files(dataset: h5py.Dataset) -> Iterator[Path]:
    """Raw files that hold the values. HDF5 looks for them in the working directory."""
    for name, *_ in dataset.external or ():
        if not Path(name).is_file():
            raise InputError(
                f"{dataset.file.filename} takes frames from {name}, which is missing from "
                f"{Path.cwd()}. Copy it there."
            )
        yield Path(name)


def check_written(path: Path, dataset: h5py.Dataset) -> None:
    """HDF5 gives zeros, without complaint, for the parts that a recording never reached."""
    if dataset.chunks:
        sizes = zip(dataset.shape, dataset.chunks, strict=True)
        complete = dataset.id.get_num_chunks() >= prod(ceil(n / chunk) for n, chunk in sizes)
    else:
        complete = dataset.is_virtual or dataset.id.get_storage_size() > 0
    if not complete:
        raise InputError(
            f"{path}: parts of `{dataset.name}` were never written, as when a recording is "
            "interrupted. Save the recorded frames to a new file."
        )
