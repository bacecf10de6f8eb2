"""What a virtual HDF5 array draws on. HDF5 gives zeros for whatever it cannot find."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count, product
from pathlib import Path
from typing import Any

import h5py
from h5py import h5s

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies.hdf5_storage import check_written, external_files, is_written, load_filters
from iscat_bayes.movies.messages import COPY_AGAIN

MAX_DEPTH = 16
MAC_OPEN_FILES = 10240  # it calls its hard limit infinite, but allows only so many

type Chunks = set[tuple[int, ...]] | None
"""The corners of the chunks that were written; None if all were."""


@contextmanager
def all_sources(dataset: h5py.Dataset) -> Iterator[None]:
    """Around a read. HDF5 keeps each source open, and misses those beyond the limit on open files.

    So the limit is raised, and if no further file opens afterwards, it may have been reached.
    """
    if not dataset.is_virtual:
        yield
        return
    name = dataset.file.filename
    with suppress(ImportError, ValueError):  # as on Windows, and where the system refuses
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = MAC_OPEN_FILES if sys.platform == "darwin" else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
    yield
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError:
        dataset.id.close()  # which frees its sources
        raise InputError(
            f"{name} draws on more files than may be open at once, so some would read as zeros. "
            "Have the limit of `ulimit -Hn` raised, or save the movie to fewer files."
        ) from None


def virtual_sources(
    dataset: h5py.Dataset, wanted: Any = None, depth: int = 0
) -> tuple[list[Path], list[str]]:
    """The files behind an array, or behind its `wanted` selection, and notes on them.

    Each source is checked as an array that is read directly would be.
    """
    if not dataset.is_virtual:
        return [], []
    own, n_lacking = Path(dataset.file.filename), 0
    mapped = h5s.create_simple(dataset.shape)  # mappings may overlap
    mapped.select_none()
    files: list[Path] = []
    notes: list[str] = []
    if depth > MAX_DEPTH:
        raise InputError(f"{own}: `{dataset.name}` draws on itself. Save the frames to a new file.")
    written: dict[tuple[Path, str], Chunks] = {}  # each frame may have a mapping to one source
    for mapping in dataset.virtual_sources():
        target, n_found = _within(mapping.vspace, dataset.shape), 0
        _add(mapped, target)
        if wanted is not None and not _overlap(wanted, target):
            continue
        for path, name in _named(own, mapping):
            with h5py.File(path, "r") as file:
                if (source := file.get(name)) is None and _is_endless(mapping.vspace):
                    break
                if source is None:
                    raise InputError(
                        f"{own} takes frames from {path}, which lacks `{name}`. {COPY_AGAIN}"
                    )
                if (path, name) not in written:
                    written[path, name] = _written_chunks(source)
                    files += [path, Path(source.file.filename), *external_files(source)]
                    notes += load_filters(own, source)
                taken = _taken(own, path, source, mapping)
                if _is_reshaped(source, mapping):
                    notes.append(
                        f"{own} expects frames of another size than {path.name} holds, so their "
                        "pixels may be scrambled. Look at them, or save the movie to one file."
                    )
                # A part may well be the part that was written.
                if _meets_gap(source, taken, written[path, name]):
                    check_written(path, source)
                n_found += taken.get_select_npoints()
                further, more = virtual_sources(source, taken, depth + 1)
                files += further
                notes += more
        n_lacking += max(target.get_select_npoints() - n_found, 0)
    if mapped.get_select_npoints() - n_lacking < dataset.size:
        notes.append(
            f"{own}: parts of `{dataset.name}` have no source, and read as {dataset.fillvalue}. "
            "If they are frames, set `frames` to a range without them."
        )
    return files, notes


def source_arrays(dataset: h5py.Dataset, depth: int = 0) -> Iterator[h5py.Dataset]:
    """Those behind an array, and behind them. Each is open only until the next is asked for."""
    if not dataset.is_virtual or depth > MAX_DEPTH:
        return
    for mapping in {(m.file_name, m.dset_name): m for m in dataset.virtual_sources()}.values():
        with suppress(InputError):  # one that is missing need not be drawn on
            for path, name in _named(Path(dataset.file.filename), mapping):
                with h5py.File(path, "r") as file:
                    if not isinstance(source := file.get(name), h5py.Dataset):
                        break
                    yield source
                    yield from source_arrays(source, depth + 1)


def _add(union: Any, space: Any) -> None:
    if not space.get_select_npoints():
        return
    if space.get_select_type() == h5s.SEL_ALL:
        union.select_hyperslab((0,) * len(union.shape), union.shape, op=h5s.SELECT_OR)
    elif space.is_regular_hyperslab():
        start, stride, counts, block = space.get_regular_hyperslab()
        union.select_hyperslab(start, counts, stride, block, op=h5s.SELECT_OR)
    else:
        for low, high in space.get_select_hyper_blocklist():
            union.select_hyperslab(tuple(low), tuple(high - low + 1), op=h5s.SELECT_OR)


def _named(own: Path, mapping: Any) -> Iterator[tuple[Path, str]]:
    """The file and the array. With `%b` in a name, they are numbered from 0 until one is absent."""
    names = mapping.file_name, mapping.dset_name
    is_pattern = any("%b" in name.replace("%%", "") for name in names)
    for number in count() if is_pattern else [0]:
        file, array = ("%".join(p.replace("%b", str(number)) for p in n.split("%%")) for n in names)
        name = Path(own.name if file == "." else file)
        places = (own.parent / name, own.parent / name.name if name.is_absolute() else name)
        if found := [place for place in places if place.is_file()]:
            yield found[0], array
        elif is_pattern:
            return
        else:
            raise InputError(f"{own} takes frames from {name}, which is missing. Copy it too.")


def _taken(own: Path, path: Path, source: h5py.Dataset, mapping: Any) -> Any:
    """The selection in the source. Raises InputError if that is too small."""
    taken = _within(mapping.src_space, source.shape)
    if not _is_endless(mapping.vspace):  # else it ends where its sources do
        ends = taken.get_select_bounds()[1] if source.size else ()
        beyond = any(end >= n for end, n in zip(ends, source.shape, strict=False))
        if beyond or mapping.vspace.get_select_npoints() > source.size:
            raise InputError(f"{own} takes more frames from {path} than it holds. {COPY_AGAIN}")
    return taken


def _is_reshaped(source: h5py.Dataset, mapping: Any) -> bool:
    """HDF5 pours a whole source into its place value by value, whatever their shapes."""
    place = mapping.vspace
    if mapping.src_space.get_select_type() != h5s.SEL_ALL or source.ndim < 2:
        return False
    sides = place.shape
    if place.get_select_type() == h5s.SEL_HYPERSLABS:
        if not place.is_regular_hyperslab():
            return False
        _, _, counts, blocks = place.get_regular_hyperslab()
        sides = [n * block for n, block in zip(counts, blocks, strict=True)]
    own, wanted = ([n for n in shape if n != 1] for shape in (source.shape, sides))
    return len(own) == len(wanted) and own[1:] != wanted[1:]  # the first axis may have grown


def _written_chunks(source: h5py.Dataset) -> Chunks:
    if is_written(source):
        return None
    written: set[tuple[int, ...]] = set()
    if source.chunks:
        source.id.chunk_iter(lambda chunk: written.add(chunk.chunk_offset))
    return written


def _meets_gap(source: h5py.Dataset, taken: Any, written: Chunks) -> bool:
    if written is None or not taken.get_select_npoints():
        return False
    chunks = source.chunks or source.shape
    bounds = zip(*taken.get_select_bounds(), chunks, strict=True)
    corners = product(*(range(low - low % n, high + 1, n) for low, high, n in bounds))
    return any(_meets(taken, corner, chunks) for corner in corners if corner not in written)


def _meets(space: Any, corner: tuple[int, ...], sizes: tuple[int, ...]) -> bool:
    common = space.copy()
    common.select_hyperslab(corner, (1,) * len(corner), block=sizes, op=h5s.SELECT_AND)
    return common.get_select_npoints() > 0


def _overlap(space: Any, other: Any) -> bool:
    """Whether one selection reaches into the box around another."""
    if not other.get_select_npoints():
        return False
    low, high = other.get_select_bounds()
    return _meets(space, low, tuple(b - a + 1 for a, b in zip(low, high, strict=True)))


def _is_endless(space: Any) -> bool:
    regular = space.get_select_type() == h5s.SEL_HYPERSLABS and space.is_regular_hyperslab()
    return regular and any(h5s.UNLIMITED in part for part in space.get_regular_hyperslab())


def _within(space: Any, shape: tuple[int, ...]) -> Any:
    """A selection in an array of `shape`. One that has no end is cut at the array's."""
    if space.get_select_type() == h5s.SEL_HYPERSLABS and not _is_endless(space):
        return space
    cut = h5s.create_simple(shape)
    if space.get_select_type() == h5s.SEL_NONE:
        cut.select_none()
    elif _is_endless(space) and all(shape):
        start, stride, *sizes = space.get_regular_hyperslab()
        counts, block = (tuple(map(min, each, shape)) for each in sizes)
        cut.select_hyperslab(start, counts, stride, block)
        cut.select_hyperslab((0,) * len(shape), shape, op=h5s.SELECT_AND)
    return cut
