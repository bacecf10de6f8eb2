"""From camera frames to the changes between them, as amplitudes of cosine waves.

The logarithm of the counts turns a molecule's contrast into something that adds, whatever the
brightness under it. Multiplying by the beam's field, the root of its brightness, then makes the
shot noise the same in every pixel. A molecule that lands is a step in time, and so a single blip
in the differences between consecutive frames.

Each difference is expanded in cosine waves across the image, called modes here. Only the modes
that the objective can pass are kept, often a quarter of them, and their noises are nearly
independent: row stripes, for one, are just the modes that are constant along a row.

A few changes of the whole image have known shapes: the laser's flicker, and the glass's speckle as
it drifts sideways or swells with the focus. They are fitted in each difference and taken out.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft, interpolate, ndimage

from iscat_bayes.common.arrays import Array, Window, spread_over
from iscat_bayes.common.errors import InputError, known
from iscat_bayes.config.model import Dataset, ObjectiveKeys
from iscat_bayes.correction.background import Correction
from iscat_bayes.correction.pixels import filled
from iscat_bayes.movies import Movie

SEGMENT = 64  # differences that share one mean image: few enough for its drift to be negligible
BEAM_RAD = 12  # brightness is smoothed over this many radians of the finest fringe: two fringes
MOST_MODES, MOST_PIXELS = 8000, 256**2  # what keeps a block of frames within a gigabyte or two
DIM = 0.5  # a frame with less than this share of the usual light is blank
SMOOTH = 0.5  # of one frame's noise, in power: fainter speckle is left in, as its drift is slight


@dataclass(frozen=True)
class View:
    """The part of the camera that is searched. Positions are in pixels from its corner."""

    window: Window
    brightness: Array  # smooth, in counts
    good: Array
    cutoff_rad_px: float  # the finest fringe that the engraved aperture passes

    @cached_property
    def light(self) -> Array:
        """The beam's field, about 1."""
        return np.sqrt(self.brightness / self.brightness[self.good].mean()).astype(np.float32)

    @cached_property
    def waves(self) -> tuple[Array, Array]:
        """The modes' factors along y and along x: (mode, pixel). Fading rings and the image's
        edges smear the cutoff, hence the allowance."""
        share = min(1, (1.1 * self.cutoff_rad_px + 0.15) / np.pi)
        down, across = (
            fft.dct(np.eye(n, dtype=np.float32), axis=0, norm="ortho")[: int(np.ceil(share * n))]
            for n in self.window.shape
        )
        return down, across

    @cached_property
    def frequencies(self) -> Array:
        """Of each mode along y and x, in rad per pixel: (2, mode)."""
        axes = [np.pi * np.arange(len(waves)) / waves.shape[1] for waves in self.waves]
        return np.reshape(np.meshgrid(*axes, indexing="ij"), (2, -1))

    def modes(self, images: Array) -> Array:
        down, across = self.waves
        modes = down @ images.astype(np.float32) @ across.T
        return modes.reshape(*images.shape[:-2], len(down) * len(across))

    def images(self, modes: Array) -> Array:
        down, across = self.waves
        return down.T @ modes.reshape(*modes.shape[:-1], len(down), len(across)) @ across

    def from_edge_px(self, x: Array, y: Array) -> Array:
        """The distance to the outer side of the outermost pixels."""
        rows, columns = self.window.shape
        return 0.5 + np.minimum(np.minimum(x, columns - 1 - x), np.minimum(y, rows - 1 - y))


@dataclass(frozen=True)
class Block:
    """A stretch of the movie. Difference i leads from `frames[i]` to `frames[i + 1]`."""

    frames: Array  # those that are usable
    changes: Array  # (difference, mode)
    glass: Array  # the static speckle, as the log of the brightness over its smooth part
    shapes: Array  # of flicker, drift and so on: (segment, shape, mode)
    readers: Array  # the same in size: they give each shape's amount in a difference

    def steadied(self, changes: Array) -> Array:
        """Without flicker and drift.

        Fitting the shapes also takes a little of each frame's noise. That cancels between the
        differences into and out of a frame, unless the shapes change there: then it stays as a
        step, as large as one frame's noise, where events are judged against the mean of hundreds.
        So one segment hands over to the next at the mean of the frames around, not at one frame.
        """
        left = changes.copy()
        for i, (shapes, readers) in enumerate(zip(self.shapes, self.readers, strict=True)):
            start = i * SEGMENT
            part = left[start : start + SEGMENT]
            part -= part @ readers.T @ shapes
            if i:
                lags = np.arange(-SEGMENT, len(part))
                shares = (lags + SEGMENT + 1) / (len(lags) + 1) - (lags >= 0)
                excess = shares.astype(np.float32) @ changes[start + lags]  # frame less mean
                before = excess @ self.readers[i - 1].T @ self.shapes[i - 1]
                part[0] += before - excess @ readers.T @ shapes
        return left


def view_of(dataset: Dataset, movie: Movie, correction: Correction) -> View:
    assert isinstance(dataset.objective, ObjectiveKeys)  # any `from` has been filled in
    cutoff = 2 * np.pi * dataset.objective.aperture / dataset.wavelength_nm * dataset.pixel
    window = Window(*dataset.crop.rows, *dataset.crop.columns) if dataset.crop else correction.lit
    sample = _counts(movie, correction, window, spread_over(range(*known(dataset.frames)), 64))
    power = np.nan_to_num(sample).mean(axis=(1, 2))
    sample = sample[power >= DIM * np.median(power)]
    good = np.isfinite(sample).mean(axis=0) > 0.95
    if good.mean() < 0.3:
        raise InputError(
            f"{dataset.name}: most of the searched pixels are dark or saturated. Check `dark` and "
            "`saturation`, or set `crop` to the lit part."
        )
    mean = np.nansum(sample, axis=0) / np.maximum(np.isfinite(sample).sum(axis=0), 1)
    view = View(window, _smooth(filled(np.where(good, mean, np.nan)), cutoff), good, cutoff)
    excess = max(view.frequencies.shape[1] / MOST_MODES, good.size / MOST_PIXELS)
    if excess > 1:
        raise InputError(
            f"{dataset.name}: a field of {window.shape[0]} x {window.shape[1]} pixels is too large "
            f"for `landing`. Set `crop` to at most {0.95 * good.size / excess:,.0f} pixels in all, "
            "and give each further part a dataset of its own."
        )
    return view


def read_block(movie: Movie, correction: Correction, view: View, span: range) -> Block:
    """Frames that are blank, or mostly saturated, are left out."""
    frames: list[int] = []
    changes, means, total = [], [], np.zeros(view.window.shape)
    last = np.empty((0, *view.window.shape), np.float32)
    weight, smooth = view.light * view.good, view.brightness.astype(np.float32)
    for start in range(0, len(span), SEGMENT):
        numbers = np.array(span[start : start + SEGMENT])
        ratios = _counts(movie, correction, view.window, numbers) / smooth
        usable = (ratios > DIM).sum(axis=(1, 2), where=view.good) > 0.7 * view.good.sum()
        if not usable.any():
            continue
        logs = np.concatenate([last, np.log(ratios[usable])])
        changes.append(view.modes(np.nan_to_num(np.diff(logs, axis=0), copy=False) * weight))
        seen = np.isfinite(logs).sum(axis=0)
        mean = filled(np.nansum(logs, axis=0) / np.where(seen * view.good, seen, np.nan))
        means += [mean] * int(usable.sum())
        frames += numbers[usable].tolist()
        last, total = logs[-1:], total + mean * usable.sum()
    if len(frames) < 2:
        return Block(np.array(frames, int), np.empty((0, 0)), total, np.empty(0), np.empty(0))
    middles = np.minimum(np.arange(0, len(frames) - 1, SEGMENT) + SEGMENT // 2, len(frames) - 1)
    shapes = np.array([view.modes(weight * _known_changes(means[i])) for i in middles])
    differences = np.concatenate(changes)
    # Stripes are far noisier than the other modes, and would spoil the amounts.
    grainy = (view.frequencies > 0).all(axis=0)
    plain = grainy | (view.frequencies == 0).all(axis=0)
    # On smooth glass the mean image is noise and molecules, so its shapes would take out events.
    speckle = view.modes(weight * np.array([means[i] for i in middles])) ** 2 @ grainy
    if speckle.min() < SMOOTH * np.median(differences**2 @ grainy) / 2:
        shapes = shapes[:, :1]
    readers = np.linalg.pinv((shapes * plain).astype(float), 1e-6).transpose(0, 2, 1)
    glass = (total - total[view.good].mean()) / len(frames)
    return Block(np.array(frames), differences, glass, shapes, readers.astype("f4"))


def _counts(movie: Movie, correction: Correction, window: Window, frames: list | Array) -> Array:
    batch = movie.frames_within(4_000_000, 1)
    parts = (movie.read(frames[i : i + batch]) for i in range(0, len(frames), batch))
    counts = np.concatenate([window.cut(correction.counts(part)).copy() for part in parts])
    counts[~(counts > 0)] = np.nan
    return counts


def _smooth(counts: Array, cutoff_rad_px: float) -> Array:
    """The beam without the speckle. A plain blur would flatten a slope at the image's edge, so
    a Gaussian beam is fitted first, and only what it leaves over is blurred."""
    logs, width_px = np.log(counts), BEAM_RAD / cutoff_rad_px
    y, x = np.indices(logs.shape).reshape(2, -1) / max(logs.shape)
    terms = np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    bowl = (terms @ np.linalg.lstsq(terms, logs.ravel())[0]).reshape(logs.shape)
    return np.exp(bowl + ndimage.gaussian_filter(logs - bowl, width_px))


def _known_changes(logs: Array) -> Array:
    """Flicker; flicker with a wrong dark level; drift in x and y; and a change of focus."""
    down, across = map(_derivative, logs.shape)
    along_x, along_y = logs @ across.T, down @ logs
    curvature = along_x @ across.T + down @ along_y
    return np.array([np.ones_like(logs), np.exp(-logs) - 1, along_x, along_y, curvature])


@cache
def _derivative(n: int) -> Array:
    """As a matrix. Plain differences would miss a fifth of the slope of the finest speckle."""
    pixels = np.arange(n)
    return interpolate.make_interp_spline(pixels, np.eye(n), k=5)(pixels, 1)
