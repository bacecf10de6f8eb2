"""HDF5 in its guises: the Manoharan camera, Refeyn, MATLAB v7.3 and plain arrays."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from math import prod
from pathlib import Path

import h5py
import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies import refeyn
from iscat_bayes.movies.axes import (
    Selection,
    choose_array,
    colour_notes,
    select,
    select_unlabelled,
    squeezed,
    surely_time_first,
    time_first,
    time_last,
)
from iscat_bayes.movies.hdf5_axes import (
    coordinate_notes,
    labelled_axes,
    order_notes,
    time_coordinates,
    time_notes,
)
from iscat_bayes.movies.hdf5_metadata import (
    described,
    described_frame,
    names_in,
    numbered_frames,
    readable,
)
from iscat_bayes.movies.hdf5_side_times import possible_times
from iscat_bayes.movies.hdf5_storage import blank_notes, check_written, external_files, load_filters
from iscat_bayes.movies.hdf5_times import timed
from iscat_bayes.movies.hdf5_virtual import all_sources, virtual_sources
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import passed_over, swapped
from iscat_bayes.movies.movie import Movie
from iscat_bayes.movies.nexus import Plot, detector_notes, detector_of, packing_notes, plot_of
from iscat_bayes.movies.sequence import numbered
from iscat_bayes.movies.side_times import beside
from iscat_bayes.movies.streaming import MB, blockwise, check_numeric, flat_movie

CAMERA_CHUNKS = (64, 64, 100)
LIKE_NUMBER = re.compile(r"[\W_]*\d[\W\d_eEp]*")
MAX_CHUNK_BYTES = 256 * MB
MAX_LAYER_BYTES = 1024 * MB
"""The chunks that share a frame. Beyond one block, they are unpacked once per block."""


def open_hdf5(path: Path, layout: Layout, matlab: bool) -> Movie:
    with h5py.File(path, "r") as file:
        keys = names_in(file)
        wanted = file.get(keys.get(layout.array.strip("/"), layout.array)) if layout.array else None
        named = file if wanted is None else wanted
        guessed: list[str] = []  # the arrays that are read though the config does not name them
        plot = detector = None
        axes = ""
        if isinstance(named, h5py.Group) and (names := numbered_frames(named)):
            movie = _numbered_movie(path, named, names)
            guessed = names if named == file else []
        elif (frames := refeyn.frames_in(path, file)) is not None:
            named, movie = frames, refeyn.recorded(frames, partial(_as_stored, path, layout))
            axes = "TYX"[-frames.ndim :]
        else:
            if not isinstance(named, h5py.Dataset):
                guessed = [choose_array(path, _shapes(file, matlab), layout)]
                named = file[keys[guessed[0]]]
            plot = plot_of(named, (file[key] for key in ("/", *keys.values())))
            detector = detector_of(named, (file[key] for key in keys.values()))
            selection = _selection(path, named, plot, layout, matlab)
            axes = selection.axes
            movie = described(_dataset_movie(path, named, selection), named)
            movie = movie.noting(*coordinate_notes(path, named, plot, axes))
            if layout.axes is None:
                movie = movie.noting(*time_notes(path, named, plot, axes))
                if not matlab and _is_camera(named) and not labelled_axes(named, plot):
                    movie = movie.noting(*_camera_notes(path, named))
            if detector is not None:
                movie = movie.noting(*detector_notes(path, detector))
            if plot:
                movie = movie.noting(*packing_notes(path, plot))
            movie = movie.noting(*order_notes(path, named, axes, layout))
            if matlab:
                movie = movie.noting(*colour_notes(path, named.shape[::-1], named.dtype, layout))
        if guessed:
            movie = movie.noting(*_rival_notes(movie, file, guessed))
        movie = timed(movie, named, axes, plot, detector)
        others = chain(possible_times(file, named, movie.n_frames), time_coordinates(named, plot))
        movie = beside(movie, others)
        return movie.applying(array=wanted is not None and wanted == named)


def _selection(
    path: Path, dataset: h5py.Dataset, plot: Plot | None, layout: Layout, matlab: bool
) -> Selection:
    if matlab:  # MATLAB shows the axes in the opposite order to HDF5
        return select_unlabelled(path, dataset.shape[::-1], layout, time_last).reversed()
    if layout.axes is None and (axes := labelled_axes(dataset, plot)):
        return select(path, axes, dataset.shape, layout)
    if layout.axes is None and _is_camera(dataset):
        return select(path, "YXT", dataset.shape, layout)
    # `images` may be a camera file that was saved again.
    convention = surely_time_first if dataset.name == "/images" else time_first
    # An array that can grow only along a later axis was probably recorded along that one.
    grows_later = None in dataset.maxshape and dataset.maxshape[0] not in (None, 1)
    return select_unlabelled(
        path, dataset.shape, layout, lambda sizes: None if grows_later else convention(sizes)
    )


def _shapes(file: h5py.File, matlab: bool) -> dict[str, tuple[int, ...]]:
    shapes = {}

    def note(key: str | bytes, item: h5py.HLObject) -> None:
        name = readable(key)
        numeric = isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "uif"
        if numeric and not name.startswith("#"):  # MATLAB's own records
            shapes[name] = item.shape[::-1] if matlab else item.shape

    file.visititems(note)
    return shapes


def _rival_notes(movie: Movie, file: h5py.File, taken: list[str]) -> list[str]:
    """Where the config names no array, a dark image may be found and the movie missed."""
    keys = names_in(file)
    others = {name: file[keys[name]] for name in sorted(set(keys) - set(taken))}
    shapes = {name: _full_shape(a) for name, a in others.items() if isinstance(a, h5py.Dataset)}
    sizes = {name: prod(shape) for name, shape in shapes.items() if len(squeezed(shape)) >= 2}
    rival = None
    if sum(sizes.values()) > movie.n_frames * prod(movie.shape):
        rival = max(sizes, key=sizes.__getitem__)
    elif movie.n_frames == 1:
        rival = file.id.links.visit(_if_external, info=True)
    return [passed_over(movie.files[0], taken[0], rival)] if rival else []


def _full_shape(dataset: h5py.Dataset) -> tuple[int, ...]:
    """An element may itself be an array, or a table's row with one in a column."""
    inner = ()
    with suppress(TypeError):  # from a type that NumPy lacks
        types = [dataset.dtype[column] for column in dataset.dtype.names or ()] or [dataset.dtype]
        inner = max((each.shape for each in types), key=prod)
    return (*(dataset.shape or ()), *inner)


def _if_external(name: bytes, link: h5py.h5l.LinkInfo) -> str | None:
    return name.decode(errors="replace") if link.type == h5py.h5l.TYPE_EXTERNAL else None


def _is_camera(dataset: h5py.Dataset) -> bool:
    """Many programs call a dataset `images`; the chunks tell the camera's files from theirs."""
    if dataset.name != "/images" or dataset.ndim != 3 or dataset.chunks is None:
        return False
    return all(
        chunk in (usual, min(usual, size))
        for chunk, usual, size in zip(dataset.chunks, CAMERA_CHUNKS, dataset.shape, strict=True)
    )


def _camera_notes(path: Path, dataset: h5py.Dataset) -> Iterator[str]:
    """In a small array, its chunks may as well hold whole frames, with time first."""
    rows, columns, n_frames = dataset.shape
    if dataset.chunks[1:] == (columns, n_frames):
        yield (
            f"{path} is read as the Manoharan camera's, with {n_frames} frames of {rows} x "
            f"{columns}, but time may come first. Set `layout.axes` to YXT or TYX."
        )


def _dataset_movie(path: Path, dataset: h5py.Dataset, selection: Selection) -> Movie:
    check_numeric(path, dataset.dtype)
    check_written(path, dataset)
    # A link may lead into another file.
    source, name = Path(dataset.file.filename), dataset.name
    others, notes = virtual_sources(dataset)
    files = tuple(dict.fromkeys([path, source, *others, *external_files(dataset)]))
    # Bits packed otherwise than in NumPy, such as 12 at the top of 16, need HDF5 to convert them.
    as_in_numpy = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    if as_in_numpy and (offset := dataset.id.get_offset()) is not None:
        flat = replace(flat_movie(source, offset, dataset.dtype, selection), files=files)
        # With time on a later axis, each frame would take a pass through the whole file.
        return flat.noting_later(lambda: blank_notes(flat)) if selection.axes[0] == "T" else flat

    chunks = dataset.chunks or (1,) * dataset.ndim
    depth = min(dict(zip(selection.axes, chunks, strict=True)).get("T", 1), selection.n_frames)
    frame_bytes = prod(selection.shape) * dataset.dtype.itemsize
    chunk_bytes = prod(chunks) * dataset.dtype.itemsize
    if chunk_bytes > MAX_CHUNK_BYTES or depth * frame_bytes > MAX_LAYER_BYTES:
        raise InputError(
            f"{path}: `{name}` has chunks of {chunks}, which tie {depth} frames together and "
            "cannot be streamed. Rewrite it with fewer frames per chunk, as `h5repack -l` does."
        )
    notes += load_filters(path, dataset)

    def load(start: int, stop: int) -> np.ndarray:
        with h5py.File(source, "r") as file, all_sources(array := file[name]):
            return selection.take(array, start, stop)

    fetch = blockwise(load, frame_bytes, depth)
    movie = Movie(files, selection.n_frames, selection.shape, dataset.dtype, fetch)
    return movie.applying(*selection.applied).noting(*notes)


def _numbered_movie(path: Path, group: h5py.Group, names: list[str]) -> Movie:
    first, source, folder = group[names[0]], Path(group.file.filename), group.name
    shape = first.shape
    check_numeric(path, first.dtype)
    drawn, notes = virtual_sources(first)
    notes += load_filters(path, first) + ([swapped(path)] if labelled_axes(first) == "XY" else [])
    kinds = {name: group.id.links.get_info(name.encode()).type for name in names}
    linked = [group[name].file.filename for name in names if kinds[name] == h5py.h5l.TYPE_EXTERNAL]
    files = tuple(dict.fromkeys([path, source, *map(Path, linked), *drawn]))

    def load(start: int, stop: int) -> np.ndarray:
        with h5py.File(source, "r") as file:
            images = []
            for name in names[start:stop]:  # one at a time, as each may hold another file open
                check_written(path, frame := file[folder][name])
                virtual_sources(frame)
                with all_sources(frame):
                    images.append(described_frame(path, frame).fetch(0))
        if any(image.shape != shape for image in images):
            raise InputError(f"{path} holds frames of several sizes. Save each movie on its own.")
        return np.stack(images)

    fetch = blockwise(load, first.nbytes)
    movie = replace(described_frame(path, first), files=files, n_frames=len(names), fetch=fetch)
    unread = (n for n in map(readable, group) if not n.isdecimal() and LIKE_NUMBER.fullmatch(n))
    if unread_frames := [n for n in unread if getattr(group.get(n), "shape", None) == shape]:
        notes.append(
            f"{path} also holds {len(unread_frames)} image(s) with names such as "
            f"`{unread_frames[0]}`, which are not read. If they are frames, name all with plain "
            "whole numbers."
        )
    return numbered(movie.noting(*notes), [int(name) for name in names], [1] * len(names))


def _as_stored(path: Path, layout: Layout, dataset: h5py.Dataset) -> Movie:
    """Refeyn's frames or keyframes, before any decoding."""
    axes = "TYX"[-dataset.ndim :]
    return _dataset_movie(path, dataset, select(path, axes, dataset.shape, layout))
