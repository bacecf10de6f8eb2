"""Other depths at which a particle may be, through an objective.

Near the focus a pattern changes little with z once its amplitude and phase may follow, so the
likelihood has several peaks along the beam: the particle, its mirror image, and one between. At
each depth of a grid the pattern is linear in A cos(phase) and A sin(phase), so two images give the
posterior at every phase and at the best amplitude.
"""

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
    cosine, sine = images[::2], images[1::2]
    cc, cs, ss = (np.vecdot(*two)[:, None] for two in ((cosine,) * 2, (cosine, sine), (sine,) * 2))
    # Each depth's phases count from the one that its added path brings, so that peaks are upright.
    waves = cosine - 1j * sine
    path = np.append(0, np.cumsum(np.angle(np.vecdot(waves[:-1], waves[1:]))))
    circle = np.arange(SECTORS * TRIES).reshape(SECTORS, 1, TRIES) * 2 * np.pi / (SECTORS * TRIES)
    turns = circle - path[:, None] if priors.get(p.PHASE) is FLAT else np.zeros((1, len(line), 1))
    a, b = np.cos(turns, dtype=np.float32), np.sin(turns, dtype=np.float32)
    seen = images @ (patch.data - np.float32(start[p.OFFSET]) * patch.flat) / start[p.NOISE]
    prior = priors.get(p.AMPLITUDE, Prior("normal", start[p.AMPLITUDE], 1e-6))
    pull = np.maximum(a * seen[::2, None] + b * seen[1::2, None] + prior.mean / prior.sd**2, 0)
    amplitude = pull / (a * a * cc + 2 * a * b * cs + b * b * ss + prior.sd**-2)
    heights = (amplitude * pull - (prior.mean / prior.sd) ** 2) / 2
    height = heights.max(axis=2)
    depth += GRID_LOSS * max(height.max(), 0)
    height += priors[p.Z].log_density(line[:, p.Z])

    sector, z = np.nonzero((height == _highest_around(height)) & (height > height.max() - depth))
    tops, best = line[z], (sector, z, heights[sector, z].argmax(axis=1))
    tops[:, p.PHASE] += p.wrapped(turns[best])
    tops[:, p.AMPLITUDE] = amplitude[best]
    tops = p.updated(np.tile(start, (len(tops), 1)), priors, tops[:, list(priors)])
    return tops[np.argsort(-height[sector, z])[:MOST_PEAKS]]


def _line(patch: Patch, start: Array) -> Array:
    """Along the beam: around the mirror image, and near the focus all the way from the start."""
    optics, (mirror,) = patch.optics, patch.optics.mirrors(start)
    step_nm = STEP_RAD / optics.wavenumber
    steps = round((mirror[p.Z] - start[p.Z]) / step_nm)
    first, last = sorted((0 if abs(steps) <= BRIDGED_STEPS else steps, steps))
    # From a start in the very focus, the other peaks lie further out than its mirror image.
    margin = max(AROUND_STEPS, 2 * AROUND_STEPS - abs(steps) // 2)
    shifts_nm = step_nm * np.arange(first - margin, last + margin + 1)
    line = np.tile(start, (len(shifts_nm), 1))
    line[:, : len(p.POSITION)] += np.outer(shifts_nm, [*-p.lean(start), 1])
    return line


def _highest_around(height: Array) -> Array:
    """Among each point's neighbours; the first axis goes round a circle."""
    rows = np.concatenate([height[-1:], height, height[:1]])
    highest = np.maximum(np.maximum(rows[:-2], rows[2:]), height)
    columns = np.hstack([highest[:, :1], highest, highest[:, -1:]])
    return np.maximum(np.maximum(columns[:, :-2], columns[:, 2:]), highest)
