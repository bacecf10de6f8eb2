"""Locating moving particles, and what the whole movie then says about each frame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from iscat_bayes.arrays import Array
from iscat_bayes.config.model import Dataset
from iscat_bayes.correction.background import Correction
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.errors import known
from iscat_bayes.inference.modes import square_root
from iscat_bayes.measurement import linking
from iscat_bayes.measurement.finder import Finder, Spot
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.paths import Path
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.measurement.settle import pooled
from iscat_bayes.measurement.survey import LISTED_NM, Survey
from iscat_bayes.movies import Movie
from iscat_bayes.optics import parameters as p
from iscat_bayes.progress import progress


@dataclass(frozen=True)
class Plan:
    settings: Settings
    microscope: Microscope
    paths: tuple[Path, ...]  # the particles to report, strongest first
    neighbours: tuple[Path, ...]  # those that are only subtracted
    root: Array  # square root of the covariance of what all particles and frames share
    survey: Survey

    @property
    def correction(self) -> Correction:
        return self.survey.correction


def locate(survey: Survey, movie: Movie, frames: Iterable[int]) -> dict[int, list[Spot]]:
    """The particles in each of some frames. Stuck ones are known already."""
    if survey.paths is not None:
        return {}
    frames = list(frames)
    finder = Finder(survey.microscope, survey.settings.dataset.false_alarms)
    images = Frames(movie, survey.correction).stream(frames)
    return {
        frame: finder.find(image, (), survey.searches)
        if usable(survey.microscope.region.cut(image))
        else []
        for frame, image in zip(progress(frames, "frame"), images, strict=True)
    }


def make_plan(survey: Survey, spots: Mapping[int, Sequence[Spot]]) -> Plan:
    settings, microscope, dataset = survey.settings, survey.microscope, survey.settings.dataset
    if survey.paths is not None:
        paths, covariance = list(survey.paths), known(survey.covariance)
        numbers = reported_numbers([path.parameters[0] for path in paths], survey)
    else:
        inside = {
            frame: [spot for spot in found if microscope.in_field(spot.parameters)]
            for frame, found in spots.items()
        }
        step = linking.step_nm(inside)
        if dataset.analysis == "pixel":
            step[:2] = np.abs(np.diff(known(dataset.stage_nm))).max() / 3
        if microscope.blurred:
            duty = known(dataset.exposure_ms) / known(dataset.frame_interval_ms)
            microscope = replace(microscope, blur_rad=microscope.k * step[0] * np.sqrt(duty))
        tracks, count = _tracks(inside, step, dataset)
        tracks += [{f: spot} for f, found in spots.items() for spot in found[len(inside[f]) :]]
        paths = [_path(track, step) for track in tracks]
        numbers = reported_numbers([path.parameters[0] for path in paths[:count]], survey)
        seen = [spot for track in tracks[:count] for spot in track.values()]
        microscope, covariance = pooled(microscope, seen, settings, survey.redundancy(len(spots)))
    # Only a diffusing particle among others may come and go.
    whole = dataset.one_particle or dataset.analysis != "track"
    reported = tuple(
        replace(paths[i], number=number, span=settings.frames if whole else paths[i].span)
        for i, number in numbers.items()
    )
    neighbours = tuple(path for i, path in enumerate(paths) if i not in numbers)
    if settings.paper:
        # It takes its calibrations to be exact, and its one particle to be alone.
        neighbours = () if dataset.one_particle else neighbours
    else:
        beam = block_diag(np.zeros((p.BEAM_X,) * 2), survey.correction.beam.covariance, 0, 0)
        covariance = covariance + beam + settings.calibration_covariance
    root = square_root(covariance)
    return Plan(settings, microscope, reported, neighbours, root, survey)


def reported_numbers(starts: list[Array], survey: Survey) -> dict[int, int]:
    """Which particles to report, of those that start here, and under which number."""
    dataset = survey.settings.dataset
    if not dataset.positions_nm:
        inside = [i for i, start in enumerate(starts) if survey.microscope.in_field(start)]
        return {
            i: number for number, i in enumerate(inside[:1] if dataset.one_particle else inside)
        }
    numbers: dict[int, int] = {}
    for number, position in enumerate(dataset.positions_nm):
        distances = {
            i: np.linalg.norm(start[:2] - position)
            for i, start in enumerate(starts)
            if i not in numbers
        }
        if min(distances.values(), default=np.inf) < LISTED_NM:
            numbers[min(distances, key=lambda i: distances[i])] = number
    return numbers


def _tracks(
    spots: Mapping[int, Sequence[Spot]], step: Array, dataset: Dataset
) -> tuple[list[linking.Track], int]:
    """The tracks, and how many of the first are credible particles."""
    shortest = min(5, len(spots) // 2 + 1)

    def credible(track: linking.Track) -> bool:
        # False alarms also link up when steps are wide, but they stay far apart in time.
        return int(np.count_nonzero(np.diff(list(track)) <= 2)) + 1 >= shortest

    tracks = linking.untangle(linking.link(spots, step), step)
    tracks.sort(key=lambda track: (not credible(track), -linking.strength(track)))
    count = sum(map(credible, tracks))
    if count and dataset.one_particle:
        return linking.rejoin(tracks, step), 1
    return tracks, count


def _path(track: linking.Track, step: Array) -> Path:
    frames = np.array(list(track))
    return Path(
        range(frames[0], frames[-1] + 1),
        frames,
        np.array([spot.parameters for spot in track.values()]),
        tuple(spot.misfit for spot in track.values()),
        linking.strength(track),
        float(step.max()),
    )
