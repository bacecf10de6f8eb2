"""What must be known before frames can be treated one by one: noise, optics and background."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iscat_bayes.arrays import Array, Window, spread_over
from iscat_bayes.config.model import BackgroundFrames
from iscat_bayes.correction.background import Correction
from iscat_bayes.correction.frames import Frames, usable
from iscat_bayes.correction.noise import Noise
from iscat_bayes.errors import InputError
from iscat_bayes.measurement import stuck
from iscat_bayes.measurement.finder import SEARCHES, Finder, Spot, paint, painted
from iscat_bayes.measurement.first_guess import first_guess
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.paths import Path
from iscat_bayes.measurement.settings import Settings
from iscat_bayes.measurement.settle import clear_background, pooled, settle
from iscat_bayes.optics import parameters as p

SAMPLE_FRAMES, SAMPLE_PIXELS = 16, 8_000_000
LISTED_NM = 500  # how far a particle may be from its entry in `positions_nm`
WANDER_NM = 60  # a `static` particle that strays further is located frame by frame


@dataclass(frozen=True)
class Survey:
    settings: Settings
    correction: Correction
    microscope: Microscope
    # How alike the particle's pattern is from frame to frame: 1 if stuck, near 0 if diffusing.
    # It decides how much of the noise that frames share gets into their average.
    coherence: float = 1.0
    # Where the background was made from frames with the particle: the variance that this adds to
    # all frames alike, in units of one frame's.
    leverage: float = 0.0
    searches: int = SEARCHES  # of each frame
    # Stuck particles, strongest first, and the covariance of the optics fitted with them.
    # None if particles move, and have yet to be located.
    paths: tuple[Path, ...] | None = None
    covariance: Array | None = None

    def redundancy(self, n_frames: int) -> float:
        """The factor by which error that frames share raises the variance of their mean."""
        return 1 + (n_frames - 1) * (self.microscope.noise.shared * self.coherence + self.leverage)


def survey(settings: Settings, frames: Frames) -> Survey:
    """Survey a movie."""
    correction = frames.correction
    most = min(SAMPLE_FRAMES, max(4, SAMPLE_PIXELS // int(np.prod(frames.movie.shape))))
    sample = spread_over(settings.frames, most)
    images = frames.stack(sample)
    crop = settings.dataset.crop
    region = Window(*crop.rows, *crop.columns) if crop else correction.lit
    good = [usable(region.cut(image)) for image in images]
    if not any(good):
        raise InputError(
            f"{settings.dataset.name}: the frames of {settings.dataset.movie} are blank, saturated "
            "or the same as the background. Check `dark`, `saturation`, `background` and `crop`."
        )
    sample, images = [frame for frame, ok in zip(sample, good, strict=True) if ok], images[good]
    parameters = p.updated(p.vector(theta_deg=1), p.BEAM, correction.beam.values)
    microscope = Microscope(
        settings.optics,
        settings.with_fixed(parameters, p.MICROSCOPE),
        Noise(np.ones_like(images[0]), np.ones((1, 1)), correction.blind_rad_px),
        region,
        whole_region=settings.dataset.crop is not None and settings.dataset.one_particle,
        blur_rad=np.inf
        if settings.dataset.analysis == "track" and settings.dataset.exposure_ms
        else 0,
    ).with_noise(images)
    start = Survey(settings, correction, microscope)
    analysis = settings.dataset.analysis
    if analysis == "ejection" or (analysis == "static" and len(images) == 1):
        return _survey_stuck(start, frames, sample)
    moving, spots = _survey_moving(start, frames, sample, images)
    if analysis != "static" or _wanders(
        [[s for s in found if microscope.in_field(s.parameters)] for found in spots]
    ):
        return moving
    usual = sorted(spots, key=len)[len(spots) // 2]
    return _survey_stuck(replace(start, microscope=moving.microscope), frames, sample, usual)


def _survey_moving(
    start: Survey, frames: Frames, sample: Sequence[int], images: Array
) -> tuple[Survey, list[list[Spot]]]:
    settings, correction = start.settings, frames.correction
    microscope = first_guess(start.microscope, images[spread_over(range(len(images)), 4)], settings)
    microscope, spots = settle(microscope, images, settings)
    leverage = 0.0
    # Searching the residual again finds weak neighbours; a particle seen alone needs none.
    alone = settings.dataset.one_particle and sum(len(found) > 1 for found in spots) <= 1
    searches = 1 if alone else SEARCHES
    holds_particle = correction.shared_frames or correction.blind_rad_px
    if (
        holds_particle
        and any(spots)
        and settings.dataset.analysis != "static"
        and not settings.paper
    ):
        sample = correction.shared_frames or sample
        correction, microscope, spots, leverage = clear_background(
            frames, sample, microscope, settings, searches
        )
    return Survey(
        settings, correction, microscope, _coherence(microscope, spots), leverage, searches
    ), spots


def _survey_stuck(
    start: Survey, frames: Frames, sample: Sequence[int], expected: Sequence[Spot] = ()
) -> Survey:
    settings = start.settings
    bins = stuck.bin_movie(frames, _telling_frames(settings))
    probes = np.array([bins.mean(weights) for weights in _probes(len(bins.sizes), settings)])
    microscope = start.microscope.with_noise(probes[:1])
    if not expected:
        microscope = first_guess(microscope, probes, settings)
    # The probes are so many more chances for a false alarm.
    rate = settings.dataset.false_alarms / len(probes)
    strict = replace(settings, dataset=settings.dataset.model_copy(update={"false_alarms": rate}))
    results = [
        settle(microscope.with_noise(probe[None]), probe[None], strict, expected)
        for probe in probes
    ]
    microscope, _ = max(results, key=lambda result: sum(spot.snr**2 for spot in result[1][0]))
    spots: list[Spot] = []
    for spot in sorted((s for _, (found,) in results for s in found), key=lambda s: -s.snr):
        if _distance_nm(spot.parameters, spots) > (4 if len(probes) > 1 else 2) / microscope.k:
            spots.append(spot)
    # Where the user says that there is a particle, a fainter one is believed.
    finder = Finder(microscope, strict.survey_false_alarms)
    for position in settings.dataset.positions_nm or ():
        if _distance_nm(np.array(position), spots) > LISTED_NM:
            left = probes[0] - painted(microscope, results[0][1][0])
            faint = finder.find_near(left, np.array(position), LISTED_NM / 2)
            spots += [faint] if faint else []
    particles = [stuck.Stuck(np.tile(s.parameters, (len(bins.sizes), 1)), s) for s in spots]

    covariance = np.zeros((len(p.NAMES), len(p.NAMES)))
    for turn in range(30 if particles else 0):
        left = stuck.subtracted(bins, microscope, particles)
        if microscope.noise.blind_rad_px and not settings.paper:
            mean, residual = (b.mean(np.ones(len(bins.sizes))) for b in (bins, left))
            old = frames.correction
            frames = replace(frames, correction=old.without(mean, mean - residual))
            bins = replace(
                bins, images=(1 + bins.images) * (old.background / frames.correction.background) - 1
            )
            left = stuck.subtracted(bins, microscope, particles)
        before = particles
        particles = [stuck.improve(left, microscope, particle, settings) for particle in particles]
        kept = _believed(particles, finder, settings)
        if len(kept) < len(particles):
            particles = kept
            continue
        # Each particle's noise is measured on the mean image, so nothing in it is counted twice.
        microscope, covariance = pooled(microscope, [a.spot for a in particles], settings)
        # Close neighbours converge slowly, so small steps do not yet mean the end.
        close = any(
            0 < np.hypot(*(a.spot.parameters - b.spot.parameters)[:2]) * microscope.k < 8
            for a in particles
            for b in particles
        )
        if turn and max(map(_moved, before, particles), default=0) < (0.01 if close else 0.1):
            break
    own = tuple(i for i in (*p.PARTICLE, *microscope.nuisance) if i not in settings.fixed)
    particles.sort(key=lambda particle: -particle.spot.snr)
    paths = tuple(particle.path(bins, settings.frames, own) for particle in particles)

    residuals = frames.stack(sample)
    for residual, frame in zip(residuals, sample, strict=True):
        for path in paths:
            paint(residual, microscope, path.at(frame), path.misfit(frame), -1)
    places = [[path.at(frame) for path in paths] for frame in sample]
    microscope = microscope.with_noise(residuals, places)
    return Survey(settings, frames.correction, microscope, paths=paths, covariance=covariance)


def _telling_frames(settings: Settings) -> Sequence[int]:
    """Without those of the background, whose mean is zero by construction and not by evidence."""
    background = settings.dataset.background
    used = range(*background.frames) if isinstance(background, BackgroundFrames) else ()
    return [frame for frame in settings.frames if frame not in used] or settings.frames


def _believed(
    particles: list[stuck.Stuck], finder: Finder, settings: Settings
) -> list[stuck.Stuck]:
    """Those that stand up to the whole movie, or that the user listed."""
    kept: list[stuck.Stuck] = []
    for particle in sorted(particles, key=lambda particle: -particle.spot.snr):
        listed = settings.dataset.positions_nm or ()
        named = any(_distance_nm(np.array(place), [particle.spot]) < LISTED_NM for place in listed)
        if named or finder.real(particle.spot, [other.spot for other in kept]):
            kept.append(particle)
    return kept


def _distance_nm(position: Array, spots: list[Spot]) -> float:
    return min((np.hypot(*(position[:2] - s.parameters[:2])) for s in spots), default=np.inf)


def _probes(n_bins: int, settings: Settings) -> list[Array]:
    """Weights of the bins in the images to search. An ejection may come early or late."""
    if settings.dataset.analysis != "ejection":
        return [np.ones(n_bins)]
    # Against its own median, the whole movie averages to nothing.
    shares = (0.8 if settings.dataset.background == "median" else 1, 0.5, 0.2, 0.05)
    lengths = sorted({max(1, round(n_bins * share)) for share in shares}, reverse=True)
    return [(np.arange(n_bins) < n).astype(float) for n in lengths]


def _moved(old: stuck.Stuck, new: stuck.Stuck) -> float:
    """The squared change of a particle's fit, in units of its error."""
    change = (new.parameters - old.parameters)[:, :4]
    change = np.concatenate([change, new.spot.parameters[None, :4] - old.spot.parameters[:4]])
    information = new.spot.expansion.information[:4, :4]
    return float(np.mean(np.einsum("ni,ij,nj->n", change, information, change)))


def _wanders(spots: list[list[Spot]]) -> bool:
    """Whether the strongest particle, seen in most frames, is somewhere else in many of them."""
    seen = [found for found in spots if found]
    if len(seen) <= len(spots) / 2:
        return False
    anchor = seen[len(seen) // 2][0]
    limit = WANDER_NM + 5 * np.sqrt(np.diag(anchor.expansion.covariance(p.PARTICLE))[:3])

    def same(spot: Spot) -> bool:
        change = spot.parameters - anchor.parameters
        centre_rad = p.wrapped(change[p.PHASE] - _phase_slope(anchor) * change[p.Z])
        return bool(np.all(np.abs(change[:3]) < limit) and abs(centre_rad) < 1)

    return sum(any(map(same, found)) for found in seen) < 0.75 * len(seen)


def _phase_slope(spot: Spot) -> float:
    covariance = spot.expansion.covariance(p.PARTICLE)
    return float(covariance[p.PHASE, p.Z] / covariance[p.Z, p.Z])


def _coherence(microscope: Microscope, spots: list[list[Spot]]) -> float:
    strongest = [found[:1] for found in spots if found]
    if len(strongest) < 2:
        return 1.0
    total = np.zeros(microscope.noise.sd.shape)
    for spot in strongest:
        pattern = painted(microscope, spot) / microscope.noise.sd
        total += pattern / np.linalg.norm(pattern)
    n = len(strongest)
    return float(np.clip((np.sum(total**2) - n) / (n * (n - 1)), 0, 1))
