"""Other depths at which a particle may be, through an objective.

Near the focus a pattern changes little with z once its amplitude and phase may follow, so the
likelihood has several peaks along the beam: the particle, its mirror image, and one between. At
each depth of a grid the pattern is linear in A cos(phase) and A sin(phase), so two images give the
posterior at every phase and at the best amplitude.
"""

import cmath

import numba
import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.likelihood import Patch
from iscat_bayes.inference.priors import FLAT, Prior, Priors
from iscat_bayes.optics import parameters as p

FAINT = 1e-4  # an amplitude whose square does not show
STEP_RAD = 1.0  # of the grid, in units of 1/k; the rays part by half a radian over it
# Phases in a turn. A bright particle is dark in the focus only at a finely tuned one, so each
# sector of the circle is tried at several.
SECTORS, TRIES = 24, 8
AROUND_STEPS = 3  # aberrations differ between the sides, so a peak is only near the mirror image
BRIDGED_STEPS = 26  # a particle that is dark in the focus passes for one up to two wavelengths off
MOST_PEAKS = 3  # each costs a climb: the best depth, its mirror image and a spare
GRID_LOSS = 0.03  # of a peak's height: the grid's share, and that of an x and y that are held


def peaks_in_depth(patch: Patch, start: Array, priors: Priors, depth: float) -> Array:
    """Starts for a climb at the highest peaks, down to `depth` below the top in log density."""
    line = _line(patch, start)
    pairs = np.repeat(line, 2, axis=0)
    pairs[:, p.AMPLITUDE], pairs[:, p.OFFSET] = FAINT, 0
    pairs[1::2, p.PHASE] += np.pi / 2
    images = patch.predict(pairs) / np.float32(FAINT * start[p.NOISE])
    offset, noise = np.float32(start[p.OFFSET]), np.float32(start[p.NOISE])
    data = (patch.data - offset * patch.whitener.flat) / noise
    prior = priors.get(p.AMPLITUDE, Prior("normal", start[p.AMPLITUDE], 1e-6))
    pull, precision = float(prior.mean / prior.sd**2), float(prior.sd**-2)
    height, turns, amplitude = _heights(images, data, priors.get(p.PHASE) is FLAT, pull, precision)
    height -= (prior.mean / prior.sd) ** 2 / 2
    depth += GRID_LOSS * max(height.max(), 0)
    height += priors[p.Z].log_density(line[:, p.Z])

    sector, z = _summits(height, height.max() - depth)
    tops = line[z]
    tops[:, p.PHASE] += p.wrapped(turns[sector, z])
    tops[:, p.AMPLITUDE] = amplitude[sector, z]
    tops = p.updated(start[None].repeat(len(tops), 0), priors, tops[:, list(priors)])
    return tops[np.argsort(-height[sector, z])[:MOST_PEAKS]]


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _heights(
    images: Array, data: Array, phase_is_free: bool, prior_pull: float, prior_precision: float
) -> tuple[Array, Array, Array]:
    """By (sector, depth): the highest log density, and the turn and amplitude that reach it."""
    sectors, tries = (SECTORS, TRIES) if phase_is_free else (1, 1)
    height, turns, amplitude = np.full((3, sectors, len(images) // 2), -1e300)
    path = 0.0
    for z in range(len(images) // 2):
        cosine, sine = images[2 * z], images[2 * z + 1]
        last_cosine, last_sine = images[max(2 * z - 2, 0)], images[max(2 * z - 1, 1)]
        cc = cs = ss = c = s = along = across = np.float32(0)
        for i in range(len(data)):
            cc, cs, ss = cc + cosine[i] ** 2, cs + cosine[i] * sine[i], ss + sine[i] ** 2
            c, s = c + cosine[i] * data[i], s + sine[i] * data[i]
            along += last_cosine[i] * cosine[i] + last_sine[i] * sine[i]
            across += last_sine[i] * cosine[i] - last_cosine[i] * sine[i]
        # Each depth's phases count from the one that its added path brings, so peaks are upright.
        path += np.arctan2(across, along) * phase_is_free
        step = 2 * np.pi / (sectors * tries)
        wave, onward = cmath.rect(1.0, -path), cmath.rect(1.0, step)
        for n in range(sectors * tries):
            a, b, at = wave.real, wave.imag, (n // tries, z)
            pull = max(float(a * c + b * s + prior_pull), 0.0)
            size = pull / (a * a * cc + 2 * a * b * cs + b * b * ss + prior_precision)
            if size * pull / 2 > height[at]:
                height[at], turns[at], amplitude[at] = size * pull / 2, n * step - path, size
            wave *= onward
    return height, turns, amplitude


@numba.njit(cache=True)
def _summits(height: Array, least: float) -> tuple[Array, ...]:
    """Points above `least` that no neighbour tops. The first axis goes round a circle."""
    n_sectors, n_depths = height.shape
    is_top = np.zeros(height.shape, np.bool_)
    for sector in range(n_sectors):
        for z in range(n_depths):
            is_top[sector, z] = height[sector, z] > least
            for i in range(sector - 1, sector + 2 if is_top[sector, z] else 0):
                for j in range(max(z - 1, 0), min(z + 2, n_depths)):
                    is_top[sector, z] &= height[i % n_sectors, j] <= height[sector, z]
    return np.nonzero(is_top)


def _line(patch: Patch, start: Array) -> Array:
    """Along the beam: around the mirror image, and near the focus all the way from the start."""
    optics, (mirror,) = patch.optics, patch.optics.mirrors(start)
    step_nm = STEP_RAD / optics.wavenumber
    steps = round((mirror[p.Z] - start[p.Z]) / step_nm)
    first, last = sorted((0 if abs(steps) <= BRIDGED_STEPS else steps, steps))
    # From a start in the very focus, the other peaks lie further out than its mirror image.
    margin = max(AROUND_STEPS, 2 * AROUND_STEPS - abs(steps) // 2)
    shifts_nm = step_nm * np.arange(first - margin, last + margin + 1)
    line = start[None].repeat(len(shifts_nm), 0)
    line[:, : len(p.POSITION)] += shifts_nm[:, None] * np.array([*-p.lean(start), 1])
    return line
