"""Choosing the reader. Each is imported only when a file needs it."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies import andor, arrays, pictures, raw
from iscat_bayes.movies.files import IMAGE_SUFFIXES, RAW_SUFFIXES, SUFFIXES, find_files, order_notes
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.messages import COPY_AGAIN
from iscat_bayes.movies.movie import Movie, reading
from iscat_bayes.movies.plausible import layout_notes
from iscat_bayes.movies.sequence import open_sequence
from iscat_bayes.movies.side_times import other_time_notes

NO_LAYOUT = Layout()
TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ND2_MAGIC = b"\xda\xce\xbe\x0a"
CLASSIC_NETCDF_MAGIC = (b"CDF\1", b"CDF\2", b"CDF\5")
MP4_BOXES = (b"ftyp", b"moov", b"mdat", b"wide")
STREAKED = 4  # a ratio of variances; noise alone gives 2 between frames


def open_movie(source: str | Path, layout: Layout = NO_LAYOUT) -> Movie:
    """Open a file, folder or glob as one movie, without loading its frames.

    Raises InputError if a file is missing or damaged, or if `layout` must settle an ambiguity.
    """
    with reading(Path(source)):
        paths, notes = find_files(source)
        movie = first = _open_file(paths[0], layout)
        if not set(paths) <= set(first.files):  # or the first lists the others, in their order
            movie = open_sequence(first, paths, lambda path: _open_file(path, layout))
            movie = movie.noting(*order_notes(Path(source).expanduser(), paths))
        movie = movie.noting(*notes)
        if paths[0].suffix.lower() in IMAGE_SUFFIXES:
            # Unequal colours and unknown compression also show only in the pixels.
            movie = movie.noting(*_shift_notes(movie))
        if movie.crosses_time and layout.axes is None and 1 < len(paths) < movie.n_frames:
            movie = movie.noting(
                f"{paths[0]} holds slices, which are read as one movie with those of the files "
                "after it. If each file is a sweep and the focus is to stay fixed, export one "
                "slice of each."
            )
        if andor.is_spool(paths[0]):
            movie = andor.without_spare_frames(movie)
        if "shape" in movie.applied:
            movie = movie.noting(*layout_notes(movie, layout))
    movie = _with_ends_checked(movie, layout)
    for note in movie.first_notes:
        _log_once(note)
    if layout.transpose:
        return replace(movie, shape=movie.shape[::-1], fetch=lambda frame: movie.fetch(frame).T)
    return movie


def _shift_notes(movie: Movie) -> Iterator[str]:
    """LabVIEW saves signed counts as unsigned ones, and the file need not say so."""
    image = movie.fetch(0)
    if movie.dtype.name == "uint16" and 2**15 <= image.min() <= image.max() < 2**15 + 2**12:
        yield (
            f"{movie.files[0]} has values only just above 32768, as when LabVIEW adds that to "
            "signed counts. If it did, amplitudes read low unless `dark` includes it."
        )


def _with_ends_checked(movie: Movie, layout: Layout) -> Movie:
    if movie.is_video or movie.n_frames < 2:
        return movie
    return movie.noting_later(lambda: [*_end_notes(movie, layout), *other_time_notes(movie)])


def _end_notes(movie: Movie, layout: Layout) -> Iterator[str]:
    """What the first and the last frame give reason to doubt."""
    first, last = np.nan_to_num(movie.read([0, movie.n_frames - 1]), posinf=0, neginf=0)
    # What was never written holds a fill value, which in netCDF is not zero.
    if not np.ptp(last) and (np.ptp(first) or (first.any() and not last.any())):
        fill = f"{last[0, 0]:g} throughout" if last.any() else "zeros"
        yield (
            f"{movie.files[0]} ends in a frame of {fill}, as when a recording stops early. Blank "
            "frames count as frames, also in a background. Save only those that were recorded."
        )
    # A still background varies least along time. Straight fringes would not change between frames.
    along, across = sorted(first.var(axis, dtype=float).mean() for axis in (0, 1))
    change = np.subtract(last, first, dtype=float).var()
    if layout.axes is None and min(movie.shape) > 1 and STREAKED * along < min(across, change):
        yield (
            f"{movie.files[0]} is read as {movie.n_frames} frames of {movie.shape[0]} x "
            f"{movie.shape[1]}, but they are streaked as if time were on another axis. If it is, "
            "set `layout.axes`, or save a TIFF with a page per frame."
        )


@cache
def _log_once(note: str) -> None:
    logging.getLogger(__name__).warning("%s", note)


def _open_file(path: Path, layout: Layout) -> Movie:
    """Go by the content, since suffixes are often wrong."""
    with reading(path):
        with path.open("rb") as file:
            start = file.read(arrays.MAT4_HEADER_BYTES)
        if not start:
            raise InputError(f"{path} is empty. {COPY_AGAIN}")
        if andor.is_described(path):
            return andor.open_spool(path)
        is_raw = path.suffix.lower() in RAW_SUFFIXES
        if start.startswith(b"\x89PNG\r\n"):
            return pictures.open_png(path, layout)
        if start.startswith(b"\x93NUMPY"):
            return arrays.open_npy(path, layout)
        if start.startswith(b"MATLAB 5"):
            return arrays.open_mat(path, layout)
        # The other signatures are so short that pixels may spell them.
        if not (is_raw and layout.shape) and (movie := _open_marked(path, start, layout)):
            return movie
        if path.suffix.lower() == ".mat" and arrays.starts_mat4(start):
            return arrays.open_mat(path, layout)
        if is_raw:
            return raw.open_raw(path, layout)
    if path.suffix.lower() in SUFFIXES:
        raise InputError(f"{path} is damaged, or is not a {path.suffix} file. {COPY_AGAIN}")
    raise InputError(
        f"{path} is not in a known format (TIFF, PNG, JPEG, AVI, MP4, HDF5, TDMS, ND2, .mp, .mpr, "
        ".npy, .mat, or headerless .raw, .bin or .dat). Export it as TIFF."
    )


def _open_marked(path: Path, start: bytes, layout: Layout) -> Movie | None:
    if start.startswith(TIFF_MAGIC):
        from iscat_bayes.movies.tiff import open_tiff

        return open_tiff(path, layout)
    if start.startswith(b"\xff\xd8\xff"):
        return pictures.open_jpeg(path, layout)
    if (is_avi := start.startswith(b"RIFF") and start[8:12] == b"AVI ") or start[4:8] in MP4_BOXES:
        _need("av", path)
        from iscat_bayes.movies.video import open_video

        return open_video(path, "avi" if is_avi else "mp4", layout)
    if start.startswith(b"TDSm"):
        _need("nptdms", path)
        from iscat_bayes.movies.tdms import open_tdms

        return open_tdms(path, layout)
    if start.startswith(ND2_MAGIC):
        _need("nd2", path)
        from iscat_bayes.movies.nikon import open_nd2

        return open_nd2(path, layout)
    if start.startswith(CLASSIC_NETCDF_MAGIC):
        raise InputError(
            f"{path} is a classic netCDF file, which is not read. Convert it to netCDF-4, as "
            "`nccopy -k nc4` does."
        )

    from h5py import is_hdf5

    from iscat_bayes.movies.hdf5 import open_hdf5

    return open_hdf5(path, layout, matlab=start.startswith(b"MATLAB")) if is_hdf5(path) else None


def _need(package: str, path: Path) -> None:
    if find_spec(package) is None:
        raise InputError(
            f"Reading {path} needs the package `{package}`. Run `pip install {package}`, or "
            "install iscat-bayes with its extra `formats`, which holds all optional readers."
        )
