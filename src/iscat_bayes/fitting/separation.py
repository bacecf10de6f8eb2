"""Taking every particle out of one frame, so that each can be fitted as if it were alone.

Subtracting the neighbours at their best fits is exact at the joint optimum. What their own errors
add to a particle's is put back by the fitter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.spots import paint, refine
from iscat_bayes.detection.finder import REFITS, Finder
from iscat_bayes.following.paths import ParticlePath, StuckPath
from iscat_bayes.inference.misfit import Misfit
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.optics import parameters as p

Source = tuple[Array, Misfit]
GAP_FALSE_ALARMS = 0.1  # generous, since the track's other frames vouch for the particle


@dataclass(frozen=True)
class Sighting:
    """One particle in one frame."""

    frame: int
    image: Array  # with the others taken out
    start: Array
    others: list[Array]


def separate(
    finder: Finder,
    reported: list[ParticlePath],
    neighbours: list[ParticlePath],
    frame: int,
    image: Array,
) -> Iterator[Sighting | None]:
    """For each reported path in turn, its particle alone, or None if that is not to be found."""
    microscope, residual = finder.microscope, image.copy()
    # Only a reported particle is searched for in a frame where it went unseen.
    present = [path for path in neighbours if not path.doubt_nm(frame)]
    paths = reported + [path for path in present if not _stray_from(reported, path, frame)]
    if len(paths) == len(reported) == 1 and not paths[0].doubt_nm(frame):
        yield Sighting(frame, image, microscope.seen_through(paths[0].at(frame)), [])
        return
    sources = _subtract(finder, paths, frame, residual)
    late = {i for i in sources if paths[i].doubt_nm(frame)}

    # A stuck neighbour's amplitude may have changed since its bin of time, and moving ones were
    # fitted without any that has only now been found.
    stale = [i for i in sources if len(sources) > 1 and (late or isinstance(paths[i], StuckPath))]
    for i in stale * (REFITS // 2 if late else 1):
        paint(residual, microscope, *sources[i])
        sources[i] = _refitted(microscope, residual, sources[i], paths[i])
        paint(residual, microscope, *sources[i], -1)

    # Two particles that were first seen as one may have been given each other's tracks.
    for i, j in combinations(sources, 2) if late else ():
        if late & {i, j}:
            expected = np.array([paths[n].expected(frame) for n in (i, j)])
            found = np.array([sources[n][0][:3] for n in (i, j)])
            if np.sum((found[::-1] - expected) ** 2) < np.sum((found - expected) ** 2):
                sources[i], sources[j] = sources[j], sources[i]

    for i in range(len(reported)):
        if i not in sources:
            yield None
            continue
        alone = residual.copy()
        paint(alone, microscope, *sources[i])
        others = [vector for j, (vector, _) in sources.items() if j != i]
        yield Sighting(frame, alone, sources[i][0], others)


def _stray_from(reported: Sequence[ParticlePath], neighbour: ParticlePath, frame: int) -> bool:
    """Whether a lone sighting is a reported particle, which a false depth kept from its track."""
    lost = [path for path in reported if path.doubt_nm(frame)]
    return len(neighbour.span) == 1 and any(
        p.apart_nm(path.at(frame), neighbour.at(frame)) < 3 * path.doubt_nm(frame) for path in lost
    )


def _subtract(
    finder: Finder, paths: Sequence[ParticlePath], frame: int, residual: Array
) -> dict[int, Source]:
    """Take the particles out of `residual`, the surest first, and return them by their index.

    One that went unseen is searched for where its path leads.
    """
    sources = {}
    for doubt_nm, i in sorted((path.doubt_nm(frame), i) for i, path in enumerate(paths)):
        path = paths[i]
        vector, misfit = finder.microscope.seen_through(path.at(frame)), path.misfit_at(frame)
        if doubt_nm:
            spot = finder.find_near(residual, vector[:3], doubt_nm, GAP_FALSE_ALARMS)
            if spot is None:
                continue
            vector, misfit = spot.parameters, spot.misfit
        sources[i] = vector, misfit
        paint(residual, finder.microscope, vector, misfit, -1)
    return sources


def _refitted(microscope: Microscope, image: Array, source: Source, path: ParticlePath) -> Source:
    vector, misfit = source
    if isinstance(path, StuckPath):
        mode = find_mode(microscope.patch(image, vector), vector, microscope.linear)
        return mode.parameters, misfit
    spot = refine(microscope, image, vector)
    return spot.parameters, spot.misfit
