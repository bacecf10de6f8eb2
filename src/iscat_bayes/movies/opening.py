"""Choosing the reader. Each is imported only when a file needs it."""

from dataclasses import replace
from pathlib import Path

from iscat_bayes.errors import InputError
from iscat_bayes.movies import arrays
from iscat_bayes.movies.files import IMAGE_SUFFIXES, RAW_SUFFIXES, SUFFIXES, find_files
from iscat_bayes.movies.layout import Layout
from iscat_bayes.movies.movie import COPY_AGAIN, Movie, reading
from iscat_bayes.movies.sequence import open_sequence

NO_LAYOUT = Layout()
TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_movie(source: str | Path, layout: Layout = NO_LAYOUT) -> Movie:
    """Open a file, folder or glob as one movie, without loading its frames.

    Raises InputError if a file is missing or damaged, or if `layout` must settle an ambiguity.
    """
    with reading(Path(source)):
        paths = find_files(source)
        movie = open_sequence(paths, lambda path: _open_file(path, layout))
        if paths[0].suffix.lower() in IMAGE_SUFFIXES:
            movie.fetch(0)  # unequal colours and unknown compression show only in the pixels
    if layout.transpose:
        return replace(movie, shape=movie.shape[::-1], fetch=lambda frame: movie.fetch(frame).T)
    return movie


def _open_file(path: Path, layout: Layout) -> Movie:
    """Go by the content, since suffixes are often wrong."""
    with reading(path):
        with path.open("rb") as file:
            start = file.read(16)
        if not start:
            raise InputError(f"{path} is empty. {COPY_AGAIN}")
        if start.startswith(TIFF_MAGIC) and not (_is_raw(path) and layout.shape):
            from iscat_bayes.movies.tiff import open_tiff

            return open_tiff(path, layout)
        if start.startswith(b"\x89PNG\r\n"):
            return arrays.open_png(path, layout)
        if start.startswith(b"\x93NUMPY"):
            return arrays.open_npy(path, layout)
        if start.startswith(b"MATLAB 5"):
            return arrays.open_mat(path, layout)
        if _is_raw(path):
            return arrays.open_raw(path, layout)

        from h5py import is_hdf5

        from iscat_bayes.movies.hdf5 import open_hdf5

        if is_hdf5(path):
            return open_hdf5(path, layout, matlab=start.startswith(b"MATLAB"))
    if path.suffix.lower() in SUFFIXES:
        raise InputError(f"{path} is damaged, or is not a {path.suffix} file. {COPY_AGAIN}")
    raise InputError(
        f"{path} is not in a known format (TIFF, PNG, HDF5, .mp, .npy, .mat, or headerless "
        ".raw, .bin or .dat). Export it as TIFF."
    )


def _is_raw(path: Path) -> bool:
    return path.suffix.lower() in RAW_SUFFIXES
