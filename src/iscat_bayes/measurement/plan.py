"""Locating moving particles, and what the whole movie then says about each frame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from iscat_bayes.arrays import Array
from iscat_bayes.correction.background import Correction
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.errors import known
from iscat_bayes.inference.modes import square_root
from iscat_bayes.measurement import linking
from iscat_bayes.measurement.finder import Finder, Spot
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.paths import Path
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.measurement.survey import Survey, pooled
from iscat_bayes.movies import Movie
from iscat_bayes.optics import parameters as p


@dataclass(frozen=True)
class Plan:
    settings: Settings
    correction: Correction
    microscope: Microscope
    paths: tuple[Path, ...]  # the particles to report, strongest first
    neighbours: tuple[Path, ...]  # those that are only subtracted
    root: Array  # square root of the covariance of what all particles and frames share
    coherence: float

    def redundancy(self, n_frames: int) -> float:
        """The factor by which noise that frames share raises the variance of their mean."""
        return 1 + (n_frames - 1) * self.microscope.noise.shared * self.coherence


def locate(survey: Survey, movie: Movie, frames: Iterable[int]) -> dict[int, list[Spot]]:
    """The particles in each of some frames. Stuck ones are known already."""
    if survey.paths is not None:
        return {}
    frames = list(frames)
    finder = Finder(survey.microscope, survey.settings.dataset.false_alarms)
    images = Frames(movie, survey.correction).stream(frames)
    return {
        frame: finder.find(image) if usable(survey.microscope.region.cut(image)) else []
        for frame, image in zip(frames, images, strict=True)
    }


def make_plan(survey: Survey, spots: Mapping[int, Sequence[Spot]]) -> Plan:
    settings, microscope = survey.settings, survey.microscope
    only_one = settings.dataset.particles == "one"
    if survey.paths is not None:
        paths, covariance = list(survey.paths), known(survey.covariance)
        count = min(len(paths), 1) if only_one else len(paths)
    else:
        step = linking.step_nm(spots)
        tracks, count = _tracks(spots, step, settings)
        seen = [spot for track in tracks[:count] for spot in track.values()]
        redundancy = 1 + (len(spots) - 1) * microscope.noise.shared * survey.coherence
        microscope, covariance = pooled(microscope, seen, settings, redundancy)
        whole = only_one or settings.dataset.analysis != "track"
        paths = [
            _path(track, step, settings.frames if whole and i < count else None)
            for i, track in enumerate(tracks)
        ]
    if settings.paper:
        # Its calibrations are taken as exact, and a lone particle is taken to be alone.
        paths = paths[:count] if only_one else paths
    else:
        beam = block_diag(np.zeros((p.BEAM_X,) * 2), survey.correction.beam.covariance, 0, 0)
        covariance = covariance + beam + settings.calibration_covariance
    return Plan(
        settings,
        survey.correction,
        microscope,
        tuple(paths[:count]),
        tuple(paths[count:]),
        square_root(covariance),
        survey.coherence,
    )


def _tracks(
    spots: Mapping[int, Sequence[Spot]], step: Array, settings: Settings
) -> tuple[list[linking.Track], int]:
    """The tracks, and how many of the first are particles to report."""
    tracks = sorted(linking.link(spots, step), key=lambda track: -linking.strength(track))
    shortest = min(5, len(spots) // 2 + 1)

    def credible(track: linking.Track) -> bool:
        # False alarms also link up when steps are wide, but they stay far apart in time.
        close = np.count_nonzero(np.diff(list(track)) <= 2) + 1
        return close >= shortest

    tracks.sort(key=lambda track: not credible(track))
    count = sum(map(credible, tracks))
    if count and settings.dataset.particles == "one":
        return linking.rejoin(tracks, step, 2), 1
    return tracks, count


def _path(track: linking.Track, step: Array, span: range | None) -> Path:
    frames = np.array(list(track))
    return Path(
        span or range(frames[0], frames[-1] + 1),
        frames,
        np.array([spot.parameters for spot in track.values()]),
        tuple(spot.misfit for spot in track.values()),
        linking.strength(track),
        float(step.max()),
    )
