"""Finding stuck particles in averages of the movie, and fitting them to it jointly.

Averaging n frames shows a particle that is sqrt(n) times fainter. The movie is averaged into a few
bins of time, so that drift and a changing amplitude still show. Particles are found in the mean of
those, and then take turns at a Gauss-Newton step on all bins, each with the others taken out.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.config.model import BackgroundFrames
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import Spot, paint, painted, strongest_first
from iscat_bayes.correction.frames import Frames
from iscat_bayes.detection.finder import Finder
from iscat_bayes.detection.first_guess import first_guess
from iscat_bayes.detection.settle import pooled, settle
from iscat_bayes.following.bins import Bins, bin_movie
from iscat_bayes.following.paths import LISTED_NM, StuckPath
from iscat_bayes.following.stuck_fit import Stuck, improve, started, subtracted
from iscat_bayes.following.surveyed import Sharing, StuckSurvey
from iscat_bayes.learning.learn import Sightings, learn_and_search, refitted
from iscat_bayes.optics import parameters as p

ROUNDS = 30  # a cap, which only unresolved neighbours reach
OWN_GEOMETRY_SNR = 8  # a particle that is fainter in one frame takes the movie's position
# Close neighbours converge slowly, so for them small steps do not yet mean the end.
SLOW_RAD, SETTLED_CHI2, CLOSE_SETTLED_CHI2 = 8, 0.1, 0.01


def survey_stuck(
    settings: Settings,
    frames: Frames,
    sample: Sequence[int],
    microscope: Microscope,
    expected: Sequence[Spot] = (),
) -> StuckSurvey:
    """`expected` are the particles seen in single frames, and `sample` some usable frames."""
    bins = bin_movie(frames, _telling_frames(settings))
    finder, spots = _find(bins, microscope, settings, expected)
    microscope, covariance = finder.microscope, np.zeros((len(p.NAMES), len(p.NAMES)))
    particles = started(bins, microscope, spots)
    settled = [False] * len(particles)
    for turn in range(ROUNDS if particles else 0):
        left, before = subtracted(bins, microscope, particles), particles
        if clears := microscope.noise.blind_rad_px and settings.method.clears_background:
            frames, bins, left = _cleared(frames, bins, left)
        particles = [
            particle if rests else improve(left, microscope, particle, settings)
            for particle, rests in zip(particles, settled, strict=True)
        ]
        if len(kept := _believed(particles, finder, settings)) < len(particles):
            particles, settled = kept, [False] * len(kept)
            continue
        # Each particle's noise is measured on the mean image, so nothing in it is counted twice.
        microscope, covariance = pooled(microscope, [each.spot for each in particles], settings)
        changes = [new.chi2_from(old) for old, new in zip(before, particles, strict=True)]
        settled = _settled(changes, particles, microscope.k)
        # A background that follows one particle by less than its sd moves the others by far less.
        shared_changes = covariance.any() or (clears and max(changes, default=0) > 1)
        if all(settled) and (turn or not shared_changes):
            break
        if shared_changes:
            settled = [False] * len(particles)

    particles.sort(key=lambda particle: -particle.spot.snr)
    paths = tuple(_path(particle, bins, microscope, settings) for particle in particles)
    microscope = _with_frame_noise(microscope, frames, sample, paths)
    paths = tuple(replace(a, own_geometry=_own_geometry(a, microscope, settings)) for a in paths)
    sharing = Sharing(microscope.noise.shared)
    fits = tuple(particle.spot for particle in particles)
    return StuckSurvey(settings, frames.correction, microscope, sharing, paths, fits, covariance)


def _telling_frames(settings: Settings) -> Sequence[int]:
    """Without those of the background, whose mean is zero by construction and not by evidence."""
    background = settings.dataset.background
    used = range(*background.frames) if isinstance(background, BackgroundFrames) else ()
    return [frame for frame in settings.frames if frame not in used] or settings.frames


def _probes(bins: Bins, settings: Settings) -> Array:
    """The averages to search. An ejection may come early or late."""
    if not settings.experiment.fades:
        return bins.mean()[None]
    # Against its own median, the whole movie averages to nothing.
    shares = (0.8 if settings.dataset.background == "median" else 1, 0.5, 0.2, 0.05)
    lengths = sorted({max(1, round(len(bins) * share)) for share in shares}, reverse=True)
    return np.array([bins.mean(np.arange(len(bins)) < n) for n in lengths])


def _find(
    bins: Bins, microscope: Microscope, settings: Settings, expected: Sequence[Spot]
) -> tuple[Finder, list[Spot]]:
    """The particles in any probe, and the finder of the probe that showed them best."""
    probes = _probes(bins, settings)
    if not expected:
        microscope = first_guess(microscope.with_noise(probes[:1]), probes, settings)
    # The probes are so many more chances for a false alarm.
    false_alarms = settings.survey_false_alarms / len(probes)
    microscopes, found = [], []
    for probe in probes[:, None]:
        settled, (spots,) = settle(
            microscope.with_noise(probe), probe, settings, false_alarms, expected
        )
        microscopes.append(settled)
        found.append(spots)
    best = int(np.argmax([sum(spot.snr**2 for spot in spots) for spots in found]))
    seen = [
        Sightings(probe[None], np.zeros(1), [each])
        for probe, each in zip(probes, found, strict=True)
    ]
    microscope, (found[best],) = learn_and_search(
        Finder(microscopes[best], false_alarms), seen[best], settings
    )
    finder = Finder(microscope, false_alarms)
    for i in set(range(len(probes))) - {best} if microscope.lens.indices else ():
        (found[i],) = refitted(microscope, seen[i]).spots

    same_nm = (4 if len(probes) > 1 else 2) / finder.microscope.k
    spots = []
    for spot in strongest_first([spot for each in found for spot in each]):
        if not _any_within(same_nm, spot.parameters, spots):
            spots.append(spot)
    # Where the user says that there is a particle, a fainter one is believed.
    for position in np.array(settings.dataset.positions_nm or ()):
        if not _any_within(LISTED_NM, position, spots):
            left = probes[0] - painted(finder.microscope, found[0])
            if faint := finder.find_near(
                left, position, LISTED_NM / 2, settings.dataset.false_alarms
            ):
                alone = Sightings(left[None], np.zeros(1), [[faint]])
                spots += (
                    refitted(microscope, alone).spots[0] if microscope.lens.indices else [faint]
                )
    return finder, spots


def _cleared(frames: Frames, bins: Bins, left: Bins) -> tuple[Frames, Bins, Bins]:
    """With the particles taken out of a smooth background. `left` are the bins without them."""
    old, mean = frames.correction, bins.mean()
    new = old.without(mean, mean - left.mean())
    rescaled = bins.rescaled(old.background / new.background)
    left = replace(left, images=left.images + rescaled.images - bins.images)
    return replace(frames, correction=new), rescaled, left


def _believed(particles: list[Stuck], finder: Finder, settings: Settings) -> list[Stuck]:
    """Those that stand up to the whole movie, or that the user listed."""
    listed = np.array(settings.dataset.positions_nm or ())
    kept: list[Stuck] = []
    for particle in sorted(particles, key=lambda particle: -particle.spot.snr):
        named = any(_any_within(LISTED_NM, position, [particle.spot]) for position in listed)
        if named or finder.real(particle.spot, [other.spot for other in kept]):
            kept.append(particle)
    return kept


def _any_within(distance_nm: float, position: Array, spots: list[Spot]) -> bool:
    return any(p.apart_nm(position, spot.parameters) <= distance_nm for spot in spots)


def _settled(changes: list[float], particles: list[Stuck], k: float) -> list[bool]:
    """Which need no further step, by the chi-squared of their last. Close neighbours keep each
    other going."""
    pairs = combinations([particle.spot.parameters for particle in particles], 2)
    if any(k * p.apart_nm(*pair) < SLOW_RAD for pair in pairs):
        return [max(changes) < CLOSE_SETTLED_CHI2] * len(changes)
    return [change < SETTLED_CHI2 for change in changes]


def _path(particle: Stuck, bins: Bins, microscope: Microscope, settings: Settings) -> StuckPath:
    spot = particle.spot
    return StuckPath(
        span=settings.frames,
        frames=bins.centres,
        parameters=particle.parameters,
        snr=spot.snr,
        misfit=spot.misfit,
        roots=particle.roots,
        response=spot.expansion.response(particle.free(microscope.own, settings)),
    )


def _with_frame_noise(
    microscope: Microscope, frames: Frames, sample: Sequence[int], paths: Sequence[StuckPath]
) -> Microscope:
    """With the noise of single frames, in place of that of their mean."""
    residuals = frames.stack(sample)
    for residual, frame in zip(residuals, sample, strict=True):
        for path in paths:
            paint(residual, microscope, path.at(frame), path.misfit, -1)
    return microscope.with_noise(residuals, [[path.at(f) for path in paths] for f in sample])


def _own_geometry(path: StuckPath, microscope: Microscope, settings: Settings) -> bool:
    """Decided from the movie's noise, not a frame's, so that all frames are treated alike."""
    if not settings.method.pools_frames:
        return True
    if settings.experiment.fades:
        return False
    vector = microscope.seen_through(path.parameters.mean(axis=0))
    patch = microscope.patch(microscope.noise.sd, vector)
    vector[p.NOISE] = microscope.noise.rms(patch.window)
    return patch.snr(vector) > OWN_GEOMETRY_SNR or len(path.span) == 1
