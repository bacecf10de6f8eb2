"""Dark subtraction and background correction."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft, ndimage

from iscat_bayes.common.arrays import Array, Window, spread_over
from iscat_bayes.common.errors import InputError, known
from iscat_bayes.config.model import BackgroundFrames, BackgroundMovie, Dataset, KnownBeam
from iscat_bayes.correction import pixels
from iscat_bayes.correction.beam import Beam, fit_beam
from iscat_bayes.correction.cosines import frequencies
from iscat_bayes.movies import Movie, open_movie

# With no particle-free frames, structure broader than this is taken to be illumination.
SMOOTH_RAD_PX = 0.06
STACK_PIXELS = 24_000_000  # about 100 MB of frames at once
# A refined `median` fits the particle in each of its frames, so it takes few.
MEDIAN_FRAMES, BACKGROUND_FRAMES = 64, 1000


@dataclass(frozen=True)
class Changes:
    """The background's relative change at some frames, and straight lines through them."""

    frames: Array
    images: Array

    def at(self, frame: int) -> Array:
        if len(self.frames) == 1:
            return self.images[0]
        i = int(np.clip(np.searchsorted(self.frames, frame), 1, len(self.frames) - 1))
        share = np.float32((frame - self.frames[i - 1]) / (self.frames[i] - self.frames[i - 1]))
        return self.images[i - 1] + share * (self.images[i] - self.images[i - 1])


@dataclass(frozen=True)
class Correction:
    """Turns one frame of counts into contrast."""

    dark: Array  # -1 for contrast frames whose background is 0
    saturation: float
    bad: Array
    background: Array  # counts to divide by; with `filters`, contrast to subtract
    filters: tuple[float, float] | None = None  # the paper's two blurs, in pixels
    flickers: bool = True
    beam: Beam = field(default_factory=Beam)
    blind_rad_px: float = 0.0  # frequencies below this went into the background
    shared_frames: tuple[int, ...] = ()  # frames of the background that hold the particle
    changes: Changes | None = None  # where the background drifts

    @property
    def lit(self) -> Window:
        """The smallest window that holds every good pixel."""
        rows, columns = (np.flatnonzero(~self.bad.all(axis=axis)) for axis in (1, 0))
        if min(len(rows), len(columns)) < 8:
            return Window.whole(self.bad.shape)
        return Window(int(rows[0]), int(rows[-1]) + 1, int(columns[0]), int(columns[-1]) + 1)

    def counts(self, raw: Array) -> Array:
        counts = raw - self.dark
        np.copyto(counts, np.nan, where=self.bad | ~(raw < self.saturation))
        return counts

    def __call__(self, raw: Array) -> Array:
        counts = self.counts(raw)  # every frame passes here several times, hence the work in place
        if self.flickers:
            counts[counts <= 0] = np.nan
        if self.filters:
            contrast = _filtered(counts, *self.filters) - self.background
        else:
            gain = _gain(counts, self.background) if self.flickers else 1
            contrast = np.divide(counts, gain * self.background, out=counts)
            contrast -= 1
        contrast[~np.isfinite(contrast) | pixels.spikes(contrast)] = np.nan
        return contrast.astype(np.float32, copy=False)

    def without(self, mean_contrast: Array, mean_model: Array) -> "Correction":
        """Take fitted particles out of the background that they were averaged into."""
        left = np.nan_to_num(mean_contrast - mean_model)
        change = _smooth(left) if self.blind_rad_px else left / np.maximum(1 + mean_model, 0.2)
        return replace(self, background=(self.background * (1 + change)).astype(np.float32))


def estimate_correction(dataset: Dataset, movie: Movie) -> Correction:
    """Measure the dark level, bad pixels, background and beam of a resolved dataset."""
    source, span = _background_source(dataset, movie)
    holds_particle = dataset.background == "median" and dataset.procedure.clears_background
    frames = _affordable(source, span, MEDIAN_FRAMES if holds_particle else BACKGROUND_FRAMES)
    stack = source.read(frames)
    stack[np.isinf(stack)] = np.nan
    is_raw = dataset.content == "raw"
    sample = stack[:: max(1, len(stack) // 16)]
    dark = _dark(dataset, sample)
    saturation = dataset.saturation or np.inf
    if is_raw and not dataset.saturation:
        analysed = _affordable(movie, range(*known(dataset.frames)), 16)
        saturation = pixels.saturation_level(movie.read(analysed), movie.dtype)
    power = np.array([np.nanmean(raw - dark) if np.isfinite(raw).any() else 0 for raw in stack])
    # Contrast around zero may have a positive mean, but half of it is negative.
    negative = is_raw and np.nanmean(np.minimum(sample, 0)) < -0.3 * np.nanmean(np.abs(sample))
    if negative or not np.median(power) > 0:
        raise InputError(
            f"{dataset.name}: {source.files[0]} is no brighter than `dark`. Lower `dark`, or set "
            "`content: contrast` if the frames are already corrected."
        )
    lit = power > 0.5 * np.median(power)  # a dropped frame is no part of the background
    stack, power = stack[lit], power[lit]
    bad = pixels.defects(stack[:32] - dark) if is_raw else np.zeros(movie.shape, bool)
    flat = np.ones(movie.shape, np.float32)
    correction = Correction(dark, saturation, bad, flat, flickers=is_raw)
    for frame, level in zip(stack, power, strict=True):
        frame[:] = correction.counts(frame) * (np.mean(power) / level if is_raw else 1)

    typical = _median(stack)
    correction = replace(correction, beam=_beam(dataset, typical))
    if not dataset.procedure.keeps_rings and is_raw:
        widths = known(dataset.filters.subtract_px), dataset.filters.divide_px
        if dataset.background == "none":
            return replace(correction, filters=widths, background=np.zeros_like(typical))
        for frame in stack:
            frame[:] = _filtered(frame, *widths)
        return replace(correction, filters=widths, background=_median(stack))
    if dataset.background != "none":
        shared = np.array(frames)[lit] if holds_particle else []
        background = _clipped_mean(stack, typical)
        background[background <= 0] = np.nan
        return replace(correction, background=background, shared_frames=tuple(map(int, shared)))
    if not is_raw:
        return correction
    rows, columns = np.indices(movie.shape) * dataset.pixel
    profile = correction.beam.intensity(columns, rows)
    level = _smooth(pixels.filled(typical / profile))
    background = np.where(level > 0, profile * level, np.nan).astype(np.float32)
    return replace(correction, background=background, blind_rad_px=SMOOTH_RAD_PX)


def _background_source(dataset: Dataset, movie: Movie) -> tuple[Movie, range]:
    match dataset.background:
        case BackgroundMovie(movie=path):
            other = open_movie(path, dataset.layout)
            return other, range(other.n_frames)
        case BackgroundFrames(frames=span):
            return movie, range(*span)
        case "median":
            return movie, range(movie.n_frames)
        case _:
            return movie, range(*known(dataset.frames))


def _affordable(movie: Movie, span: range, most: int) -> Sequence[int]:
    return spread_over(span, min(most, movie.frames_within(STACK_PIXELS, 9)))


def _dark(dataset: Dataset, sample: Array) -> Array:
    if dataset.content == "contrast":
        level = float(np.median(sample[np.isfinite(sample)]))
        if not -0.5 < level < 1.5:
            raise InputError(
                f"{dataset.name}: {dataset.movie} has a background of {level:.4g}, but "
                "`content: contrast` needs one of 0 or 1. For camera counts, set `content: raw`."
            )
        return np.array(round(level) - 1, np.float32)
    if isinstance(dataset.dark, str):
        movie = open_movie(dataset.dark, dataset.layout)
        return _median(movie.read(_affordable(movie, range(movie.n_frames), BACKGROUND_FRAMES)))
    return np.array(dataset.dark, np.float32)


def _beam(dataset: Dataset, counts: Array) -> Beam:
    if isinstance(dataset.beam, KnownBeam):
        return Beam(**dataset.beam.model_dump())
    return fit_beam(counts, dataset.pixel) if dataset.beam == "gaussian" else Beam()


def _gain(counts: Array, background: Array) -> float:
    light, usual = counts.sum(), background.sum()
    if np.isfinite(light + usual):
        return float(light / usual)
    good = np.isfinite(counts + background)
    return float(counts[good].sum() / background[good].sum()) if good.any() else np.nan


def _filtered(counts: Array, subtract_px: float, divide_px: float) -> Array:
    whole = pixels.filled(counts)
    divisor = ndimage.gaussian_filter(whole, divide_px)
    detail = counts - ndimage.gaussian_filter(whole, subtract_px)
    return detail / np.where(divisor > 0, divisor, np.nan)


def _smooth(image: Array) -> Array:
    return fft.idctn(fft.dctn(image) * (frequencies(image.shape) < SMOOTH_RAD_PX))


def _median(stack: Array) -> Array:
    """Along time, ignoring NaN; several times faster than `np.nanmedian`."""
    ordered = np.sort(stack, axis=0)
    count = np.isfinite(stack).sum(axis=0, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, i // 2, 0)[0] for i in (count - 1, count))
    return (lower + upper) / 2


def _clipped_mean(stack: Array, median: Array) -> Array:
    """A mean has 1.6 times less variance than a median; clipping keeps it as robust."""
    stack -= median
    limit = 8 * _median(np.abs(stack[:32]))
    count = np.isfinite(stack).sum(axis=0)
    np.nan_to_num(np.clip(stack, -limit, limit, out=stack), copy=False)
    return (median + stack.sum(axis=0) / np.maximum(count, 1)).astype(np.float32)
