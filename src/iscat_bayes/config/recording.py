"""What a dataset's files give reason to doubt, for the warnings of its results."""

from collections.abc import Iterator
from contextlib import suppress
from math import isclose

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.clock import times_file
from iscat_bayes.config.model import Dataset
from iscat_bayes.config.sources import Source, image_keys, source_of
from iscat_bayes.movies import Movie, open_movie
from iscat_bayes.movies.side_times import pauses_between
from iscat_bayes.movies.timing import SAME


def recording_warnings(dataset: Dataset, movie: Movie) -> Iterator[str]:
    yield from movie.notes
    # The layout is written for the movie, so only there is an unused key a reason for doubt.
    for key in movie.unused(dataset.layout):
        yield (
            f"`layout.{key}` does not apply to {dataset.movie}, which was read without it, as "
            f"{movie.n_frames} frame(s) of {movie.shape[0]} x {movie.shape[1]} {movie.dtype.name}. "
            "If that is right, ignore this or remove the key."
        )
    for key, path in image_keys(dataset).items():
        if key != "movie":
            yield from open_movie(path, dataset.layout).notes
    yield from contradictions(dataset, source_of(dataset.movie, movie))
    if times_file(dataset) is None:
        yield from _rate_warnings(dataset, movie)
    if dataset.frame_times is None:
        yield from pauses_between(movie, dataset.frame_interval_ms)


def contradictions(dataset: Dataset, movie: Source) -> Iterator[str]:
    """Between the config and the movie's metadata."""
    for key in ("pixel_nm", "frame_interval_ms"):
        given, stored = getattr(dataset, key), getattr(movie, key)
        if not (stored and isinstance(given, float)) or isclose(given, stored, rel_tol=SAME):
            continue
        if key == "frame_interval_ms" and _settles_stamps(dataset, given):
            continue
        if key == "frame_interval_ms" and (times := times_file(dataset)):
            yield (
                f"`{key}` is {given:g}, but the metadata of {movie.path} give {stored:g}. The "
                f"times in {times.file} are used; check that their unit is right."
            )
        else:
            yield (
                f"`{key}` is {given:g} in the config but {stored:g} in the metadata of "
                f"{movie.path}. The config's value is used."
            )


def _settles_stamps(dataset: Dataset, interval: float) -> bool:
    """Whether the movie's stamps can be read in two ways, of which one gives this interval."""
    with suppress(InputError):  # it may be still to be simulated
        stamps = open_movie(dataset.movie, dataset.layout).stamps
        if stamps and stamps.usable and (stamps := stamps.judged_by(interval)).nominal == interval:
            return bool(stamps.overruled or stamps.clock)
    return False


def _rate_warnings(dataset: Dataset, movie: Movie) -> Iterator[str]:
    nominal, measured = movie.nominal_interval_ms, movie.frame_interval_ms
    if not (measured and isclose(measured, dataset.frame_interval_ms or 0, rel_tol=SAME)):
        return
    if nominal and not isclose(nominal, measured, rel_tol=SAME):
        yield (
            f"{dataset.movie} states a frame interval of {nominal:g} ms, but its time stamps give "
            f"{measured:.6g} ms, which is used."
        )
    if movie.is_video and dataset.experiment.timed:
        yield (
            f"{measured:.6g} ms a frame is the speed at which {dataset.movie} plays. If it was "
            "recorded at another, set `frame_interval_ms`."
        )
