"""The patterns that a microscope is searched with, and a first guess from a match."""

from functools import lru_cache

import numpy as np

from iscat_bayes.common.arrays import Array, Window
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.spots import search_priors
from iscat_bayes.correction.beam import Beam
from iscat_bayes.detection.matched_filter import MatchedFilter, Peak
from iscat_bayes.detection.templates import Templates
from iscat_bayes.inference.modes import find_mode, with_best_wave
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.model import Optics

_SHAPING = [*p.RINGS, *p.LENS]
MOST_BOOST = 3  # a still weaker quadrature holds mostly the error of the model
GRID_RAD = 1.4  # the search's step; a peak between its points reads up to 15 % low


def matched_filter(microscope: Microscope, radius_px: int | None = None) -> MatchedFilter:
    radius_px = min(
        radius_px or microscope.optics.search_px // 2 - 1, max(microscope.region.shape) - 1
    )
    rows, columns = np.indices(microscope.noise.sd.shape, np.float32) * microscope.optics.pixel_nm
    beam = Beam(*microscope.parameters[list(p.BEAM)])
    lighting = beam.field(columns, rows) / (beam.intensity(columns, rows) + 1e-12)
    band = microscope.optics.band_rad_px(p.updated(microscope.parameters, [p.Z], 3 / microscope.k))
    templates = _templates(
        microscope.optics,
        microscope.region,
        radius_px,
        microscope.lowest_z_nm,
        *microscope.parameters[_SHAPING],
    )
    return MatchedFilter(templates, microscope.noise, lighting, band)


@lru_cache(maxsize=1)  # they outlast the many estimates of the noise
def _templates(
    optics: Optics, region: Window, radius_px: int, lowest_nm: float, *shaping: float
) -> Templates:
    """The waves of a particle at the centre of a uniformly lit square."""
    square = Window(-radius_px, radius_px + 1, -radius_px, radius_px + 1)
    centred = p.updated(p.vector(), _SHAPING, np.array(shaping))
    depths = optics.depths_nm(centred, radius_px * optics.pixel_nm)
    depths = depths[depths > lowest_nm]
    waves = [_balanced(optics.wave(p.updated(centred, [p.Z], z), square)) for z in depths]
    step_px = GRID_RAD / (optics.ring_wavenumber(centred) * optics.pixel_nm)
    return Templates(depths, np.array(waves), region, step_px)


def _balanced(wave: Array) -> Array:
    """The matched filter takes both quadratures to be equally strong, but in focus one is weak."""
    wave = wave * np.exp(-0.5j * np.angle(np.sum(wave**2))).astype(np.complex64)
    boost = np.linalg.norm(wave.real) / (np.linalg.norm(wave.imag) + 1e-30)
    wave.imag *= min(boost, MOST_BOOST)
    return wave


def start_at(microscope: Microscope, image: Array, peak: Peak) -> Array:
    pixel_nm = microscope.optics.pixel_nm
    position = np.array([peak.column * pixel_nm, peak.row * pixel_nm, peak.z_nm])
    start = p.updated(microscope.parameters, p.POSITION, position)
    searched = microscope.region.around(peak.row, peak.column, microscope.optics.search_px)
    if searched.shape < microscope.window(start).shape:
        # The peak's depth is good only for the rings that the search saw; outer ones may be out of
        # step, and hold a fit at a false optimum. So the inner ones are fitted first.
        inner = microscope.patch(image, start, searched)
        priors = search_priors(microscope, start)
        start = find_mode(inner, with_best_wave(inner, start), priors).parameters
    patch = microscope.patch(image, start)
    return patch.with_own_noise(with_best_wave(patch, start))
