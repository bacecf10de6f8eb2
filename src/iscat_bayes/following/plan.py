"""Which particles to fit in which frames, and what all of those fits share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iscat_bayes.common.algebra import square_root
from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.common.errors import known
from iscat_bayes.config.model import Dataset
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import STEP_RAD, Spot
from iscat_bayes.correction.background import Correction
from iscat_bayes.detection.settle import Preferred, pooled, preferred
from iscat_bayes.following import linking
from iscat_bayes.following.locate import locate
from iscat_bayes.following.paths import LISTED_NM, MovingPath, ParticlePath
from iscat_bayes.following.sides import on_best_sides, with_the_stage, without_strays
from iscat_bayes.following.surveyed import Sharing, StuckSurvey, Survey
from iscat_bayes.following.ties import tie_of
from iscat_bayes.following.untangle import untangle
from iscat_bayes.learning.learn import MOST_SIGHTINGS
from iscat_bayes.movies import Movie
from iscat_bayes.optics import parameters as p

Located = Mapping[int, Sequence[Spot]]  # by frame
POOLED_SPOTS = 2000  # the angles then add a thousandth to the variance of a frame


@dataclass(frozen=True)
class Plan:
    settings: Settings
    correction: Correction
    microscope: Microscope
    sharing: Sharing
    paths: tuple[ParticlePath, ...]  # the particles to report, by their numbers
    neighbours: tuple[ParticlePath, ...]  # those that are only subtracted
    root: Array  # square root of the covariance of what all particles and frames share
    pattern_root: Array  # the same for `Lens.pattern`
    preferred: Preferred  # the rings' own angles and scale, as a check

    @property
    def n_sources(self) -> int:
        """Of the error that all particles share."""
        return self.root.shape[1] + self.pattern_root.shape[1]

    def shared(self, response: Array, amplitude: float) -> Array:
        """A fit's share of that error, by source, given how it follows the microscope."""
        direct = self.pattern_root.copy()
        direct[p.AMPLITUDE] *= amplitude
        return np.hstack([response @ self.root, direct])

    @cached_property
    def microscope_error(self) -> Array:
        """That of the microscope itself, and of what is fixed."""
        return self.shared(np.eye(len(p.NAMES)), 0)

    @cached_property
    def n_rows(self) -> int:
        """One for each reported particle in each of its frames."""
        return sum(len(path.span) for path in self.paths)


def plan_at_once(survey: Survey, movie: Movie) -> Plan:
    return make_plan(survey, locate(survey, movie, survey.settings.frames))


def make_plan(survey: Survey, spots: Located) -> Plan:
    if isinstance(survey, StuckSurvey):
        rings = preferred(survey.microscope, survey.spots)
        return _plan(survey, survey.paths, (), survey.covariance, rings)
    microscope, dataset = survey.microscope, survey.settings.dataset
    inside = {
        frame: [spot for spot in found if microscope.in_field(spot.parameters)]
        for frame, found in spots.items()
    }
    step_nm = linking.step_nm(inside, survey.ticks)
    if dataset.experiment.steps_sample:  # its longest move is to pass as a step of 3 sd
        step_nm[:2] = np.abs(np.diff(known(dataset.stage_nm))).max() / 3
    if mixed := dataset.experiment.diffuses and not dataset.one_particle:
        trial_nm = np.maximum(step_nm, STEP_RAD / 3 / microscope.k)  # as far as one is followed
        step_nm = np.maximum(step_nm, linking.quickest_step_nm(inside, trial_nm, survey.ticks))
    if microscope.blurred:
        microscope = replace(microscope, blur_rad=microscope.k * step_nm[0] * dataset.duty**0.5)
    credible, others = _tracks(inside, step_nm, survey.ticks, dataset)
    for frame, found in spots.items():
        others += [{frame: spot} for spot in found if not microscope.in_field(spot.parameters)]

    drift_nm, sided = _z_per_frame_nm(survey), []
    for track in credible:
        known_well = mixed and len(track) > linking.FEWEST_STEPS
        rise_nm = (linking.own_step_nm(track, survey.ticks) if known_well else step_nm)[p.Z]
        track, doubts_nm = on_best_sides(track, microscope, survey.ticks, rise_nm, drift_nm)
        if dataset.has_lens and dataset.experiment.diffuses:
            track = without_strays(track, rise_nm)
        sided.append((track, doubts_nm))
    seen = [spot for track, _ in sided for spot in track.values()]
    share = min(POOLED_SPOTS / max(len(seen), 1), 1)
    seen = [seen[i] for i in spread_over(range(len(seen)), POOLED_SPOTS)]
    redundancy = survey.sharing.redundancy(max(round(share * len(spots)), 1))
    microscope, covariance = pooled(microscope, seen, survey.settings, redundancy)
    paths = [_path(track, step_nm, survey.ticks, doubts_nm) for track, doubts_nm in sided]
    if microscope.lens.indices:
        rises = dataset.experiment.diffuses
        ties = [tie_of(list(track.values()), microscope, rises) for track, _ in sided]
        paths = [replace(path, tie=tie) for path, tie in zip(paths, ties, strict=True)]
    if drift_nm:
        paths = [
            replace(a, parameters=with_the_stage(a.parameters, a.frames, microscope.k))
            for a in paths
        ]
    rest = [_path(track, step_nm, survey.ticks, {}) for track in others]
    rings = preferred(microscope, seen, redundancy)
    # The objective's covariance already holds the static noise of a particle that stays in place.
    held = dataset.one_particle and not dataset.experiment.diffuses
    sharing = Sharing(0, survey.sharing.leverage) if held else survey.sharing
    redundancy = sharing.redundancy(min(len(spots), MOST_SIGHTINGS))
    return _plan(replace(survey, microscope=microscope), paths, rest, covariance, rings, redundancy)


def reported_numbers(starts: list[Array], survey: Survey) -> dict[int, int]:
    """Which particles to report, of those that start here, and under which number."""
    dataset = survey.settings.dataset
    if not dataset.positions_nm:
        inside = [i for i, start in enumerate(starts) if survey.microscope.in_field(start)]
        return {i: n for n, i in enumerate(inside[:1] if dataset.one_particle else inside)}
    numbers: dict[int, int] = {}
    for number, position in enumerate(np.array(dataset.positions_nm)):
        free = [(p.apart_nm(s, position), i) for i, s in enumerate(starts) if i not in numbers]
        if free and min(free)[0] < LISTED_NM:
            numbers[min(free)[1]] = number
    return numbers


def _plan(
    survey: Survey,
    candidates: Sequence[ParticlePath],
    rest: Sequence[ParticlePath],
    covariance: Array,
    rings: Preferred,
    redundancy: float = 1.0,
) -> Plan:
    """`candidates` may be reported; `covariance` is that of the fitted optics."""
    settings, dataset = survey.settings, survey.settings.dataset
    numbers = reported_numbers([path.parameters[0] for path in candidates], survey)
    reported = [replace(candidates[i], number=number) for i, number in numbers.items()]
    # Only a diffusing particle among others may come and go.
    if dataset.one_particle or not dataset.experiment.diffuses:
        reported = [replace(path, span=settings.frames) for path in reported]
    neighbours = (*(path for i, path in enumerate(candidates) if i not in numbers), *rest)
    if dataset.one_particle and not settings.method.subtracts_neighbours:
        neighbours = ()
    if settings.method.pools_frames:  # otherwise calibrations are taken to be exact
        covariance = covariance + settings.calibration_covariance
        covariance += survey.microscope.lens.covariance * redundancy
        covariance[np.ix_(p.BEAM, p.BEAM)] += survey.correction.beam.covariance
    pattern = survey.microscope.lens.pattern
    return Plan(
        settings,
        survey.correction,
        survey.microscope,
        survey.sharing,
        tuple(reported),
        neighbours,
        _thin_root(covariance),
        _thin_root(0 * covariance if pattern is None else pattern),
        rings,
    )


def _z_per_frame_nm(survey: Survey) -> float:
    """What the stage does to z."""
    dataset = survey.settings.dataset
    if not dataset.experiment.steps_focus or not dataset.has_lens:
        return 0.0
    return -known(dataset.focus_step_nm) * survey.microscope.optics.z_per_travel


def _thin_root(covariance: Array) -> Array:
    """Without the columns of what has no error."""
    return square_root(covariance)[:, np.diag(covariance) > 0]


def _tracks(
    spots: Located, step_nm: Array, ticks: Array, dataset: Dataset
) -> tuple[list[linking.Track], list[linking.Track]]:
    """The tracks of credible particles, strongest first, and the others."""
    shortest = min(5, len(spots) // 2 + 1)

    def credible(track: linking.Track) -> bool:
        # False alarms also link up when steps are wide, but they stay far apart in time.
        return int(np.count_nonzero(np.diff(list(track)) <= 2)) + 1 >= shortest

    tracks = untangle(linking.link(spots, step_nm, ticks), step_nm, ticks)
    tracks.sort(key=lambda track: (not credible(track), -linking.strength(track)))
    count = sum(map(credible, tracks))
    if count and dataset.one_particle:
        tracks, count = linking.rejoin(tracks, step_nm, ticks), 1
    return tracks[:count], tracks[count:]


def _path(
    track: linking.Track, step_nm: Array, ticks: Array, side_doubts_nm: Mapping[int, float]
) -> MovingPath:
    frames = np.array(list(track))
    misfits = [spot.misfit for spot in track.values()]
    new = np.flatnonzero(np.diff([misfit.chi2 for misfit in misfits], prepend=-1))  # most are lent
    return MovingPath(
        span=range(frames[0], frames[-1] + 1),
        frames=frames,
        parameters=np.array([spot.parameters for spot in track.values()]),
        snr=linking.strength(track),
        misfits=tuple(misfits[i] for i in new),
        misfit_frames=frames[new],
        step_nm=float(step_nm.max()),
        side_doubts_nm=np.array([side_doubts_nm.get(frame, 0) for frame in track]),
        ticks=ticks,
    )
