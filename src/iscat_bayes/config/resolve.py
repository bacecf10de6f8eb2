"""Fill in the defaults that depend on the movie, and hold the settings against it."""

import logging
import math
from collections.abc import Iterator, Mapping
from typing import Any

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.clock import listed_times, times_file
from iscat_bayes.config.model import BackgroundFrames, BackgroundMovie, Dataset, Dataverse
from iscat_bayes.config.parse import Problem, parse_keys
from iscat_bayes.config.recording import contradictions
from iscat_bayes.config.sources import Planned, Source, awaited, expanded, image_keys, inspect

MAX_FRAME_PX = 2048
MAX_UNCROPPED_PX = 1024
MIN_CROP_PX = 8
MAX_CROP_PX = 512
MAX_FRAMES = 100_000

logger = logging.getLogger(__name__)


def resolve(
    dataset: Dataset, planned: Planned, dataverse: Dataverse | None = None
) -> tuple[Dataset, list[Problem]]:
    """The dataset with nothing left open, unless there are problems.

    The checks that need a file still to be fetched are left to the job that fetches it.
    """
    sources: dict[str, Source] = {}
    problems = []
    for key, path in image_keys(dataset).items():
        if awaited([path], dataverse):
            continue
        try:
            sources[key] = inspect(path, dataset.layout, planned)
        except InputError as error:
            problems.append(Problem(key, str(error)))
    movie = sources.get("movie")
    if movie:
        update = _defaults(dataset, movie.n_frames) | _metadata(dataset, movie)
        for key, source in sources.items():
            update[key] = BackgroundMovie(movie=source.path) if key == "background" else source.path
        try:
            update |= _times(dataset, movie, dataverse)
        except InputError as error:
            problems.append(Problem("frame_times", str(error)))
        dataset = dataset.model_copy(update=update)
        problems += _check_metadata(dataset, any(key == "frame_times" for key, _ in problems))
        problems += _check_shapes(dataset, sources)
    elif awaited([dataset.movie], dataverse):
        problems += _check_stated(dataset)
        if dataset.frames:
            dataset = dataset.model_copy(update=_defaults(dataset, dataset.frames[1]))
    problems += _check_spans(dataset, movie)
    return dataset, problems


def _check_stated(dataset: Dataset) -> Iterator[Problem]:
    """Jobs are planned before the movie arrives, so no default may depend on it."""
    needed = {
        "frames": True,
        "pixel_nm": True,
        "frame_interval_ms": dataset.experiment.timed,
        "background": dataset.experiment.background == "end" and dataset.content == "raw",
    }
    for key, is_needed in needed.items():
        if is_needed and getattr(dataset, key) is None:
            yield Problem(key, f"missing, and {dataset.movie} is still to be fetched. Give it.")


def _defaults(dataset: Dataset, n: int) -> dict[str, Any]:
    contrast, experiment = dataset.content == "contrast", dataset.experiment
    background: str | BackgroundFrames = "none" if contrast else experiment.background
    if background == "end":
        background = BackgroundFrames(frames=(n - max(1, n // 10), n))
    subtract_px = dataset.filters.subtract_px or experiment.subtract_px
    own_alarms = None if "false_alarms" in dataset.model_fields_set else experiment.false_alarms
    return {
        "false_alarms": own_alarms or dataset.false_alarms,
        "scale": "fit" if experiment.steps_sample else dataset.scale,
        "frames": dataset.frames or (0, n),
        "background": dataset.background or background,
        "beam": dataset.beam or ("uniform" if contrast else experiment.beam),
        "filters": dataset.filters.model_copy(update={"subtract_px": subtract_px}),
    }


def _metadata(dataset: Dataset, movie: Source) -> dict[str, float]:
    for text in contradictions(dataset, movie):
        logger.warning(f"Dataset {dataset.name!r}: {text}")
    stored = {key: getattr(movie, key) for key in ("pixel_nm", "frame_interval_ms")}
    return {key: float(v) for key, v in stored.items() if v and getattr(dataset, key) is None}


def _times(dataset: Dataset, movie: Source, dataverse: Dataverse | None) -> dict[str, Any]:
    """The file of times as the rules must name it, and the interval that it gives."""
    given = times_file(dataset)
    if given is None or awaited([given.file], dataverse):
        return {}
    stamps = listed_times(dataset, movie.n_frames, movie.frame_interval_ms)
    found: dict[str, Any] = {"frame_times": given.model_copy(update={"file": expanded(given.file)})}
    if stamps and stamps.usable and dataset.frame_interval_ms is None:
        found["frame_interval_ms"] = stamps.judged_by(movie.frame_interval_ms).step
    return found


def _check_metadata(dataset: Dataset, times_at_fault: bool) -> Iterator[Problem]:
    absent = "missing, and the movie's metadata do not hold it."
    _, out_of_range = parse_keys(Dataset, {"pixel_nm": dataset.pixel_nm})
    if dataset.pixel_nm is None:
        yield Problem("pixel_nm", f"{absent} Give the pixel size in the sample, in nm.")
    elif isinstance(dataset.pixel_nm, float) and out_of_range:
        yield Problem(
            "pixel_nm",
            f"missing, and the {dataset.pixel_nm:g} nm in the movie's metadata is not credible. "
            "Give the pixel size in the sample, in nm.",
        )
    if dataset.frame_interval_ms is None and dataset.experiment.timed and not times_at_fault:
        yield Problem("frame_interval_ms", f"{absent} Give the time between frames, in ms.")


def _check_shapes(dataset: Dataset, sources: Mapping[str, Source]) -> Iterator[Problem]:
    rows, columns = shape = sources["movie"].shape
    size = f"the movie's frames are {rows} x {columns} pixels"
    if min(shape) < MIN_CROP_PX:
        yield Problem("movie", f"{size}; a side needs {MIN_CROP_PX}. Check the axes in `layout`.")
    elif max(shape) > MAX_FRAME_PX:
        yield Problem("movie", f"{size}; the limit is {MAX_FRAME_PX} a side. Save a smaller area.")
    elif rows * columns > MAX_UNCROPPED_PX**2 and dataset.crop is None:
        limit = f"{MAX_UNCROPPED_PX} x {MAX_UNCROPPED_PX}"
        yield Problem("crop", f"missing: {size}, and above {limit} a crop is needed.")
    for x_nm, y_nm in dataset.positions_nm or ():
        pixel_nm = dataset.pixel_nm if isinstance(dataset.pixel_nm, float) else math.inf
        if not (0 <= x_nm < columns * pixel_nm and 0 <= y_nm < rows * pixel_nm):
            yield Problem(
                "positions_nm", f"[{x_nm:g}, {y_nm:g}] is outside: {size}. Give x, y in nm."
            )
    for key, source in sources.items():
        if source.shape != shape:
            other = f"{source.path} has frames of {source.shape[0]} x {source.shape[1]}"
            yield Problem(key, f"{other}, but {size}. Give a movie of the same camera area.")


def _check_spans(dataset: Dataset, movie: Source | None) -> Iterator[Problem]:
    n_frames, rows, columns = (movie.n_frames, *movie.shape) if movie else (math.inf,) * 3
    if dataset.frames:
        length = dataset.frames[1] - dataset.frames[0]
        if fault := _span_fault(dataset.frames, n_frames) or _length_fault(dataset, length):
            yield Problem("frames", fault)
        elif dataset.stage_nm and len(dataset.stage_nm) != length:
            counts = f"{len(dataset.stage_nm)} positions for {length} frames"
            yield Problem("stage_nm", f"lists {counts}. Give one for each, or set `frames`.")
    empty = dataset.background
    if isinstance(empty, BackgroundFrames) and (fault := _span_fault(empty.frames, n_frames)):
        yield Problem("background.frames", fault)
    if dataset.crop:
        for (axis, span), size in zip(dataset.crop, (rows, columns), strict=True):
            pixels = span[1] - span[0]
            if fault := _span_fault(span, size, axis):
                yield Problem(f"crop.{axis}", fault)
            elif not MIN_CROP_PX <= pixels <= MAX_CROP_PX:
                fix = f"Give from {MIN_CROP_PX} to {MAX_CROP_PX}."
                yield Problem(f"crop.{axis}", f"spans {pixels} pixels. {fix}")


def _span_fault(span: tuple[int, int], size: float, unit: str = "frames") -> str | None:
    if span[0] >= span[1]:
        return f"{list(span)} is empty or reversed. Give [start, stop], with the stop excluded."
    if span[1] > size:
        return f"{list(span)} goes past the end: the movie has {size} {unit}. Stop there or before."
    return None


def _length_fault(dataset: Dataset, length: int) -> str | None:
    if length > MAX_FRAMES:
        return f"{length:,} exceed the limit of {MAX_FRAMES:,}. Split them over datasets."
    if length < (fewest := dataset.experiment.fewest_frames):
        median = " with `background: median`" if dataset.background == "median" else ""
        return (
            f"`{dataset.analysis}`{median} needs at least {fewest} frames, not "
            f"{length}. Give more, or use `analysis: static`."
        )
    return None
