"""Taking every particle out of one frame, so that each can be fitted as if it were alone."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from iscat_bayes.arrays import Array
from iscat_bayes.inference.misfit import Misfit
from iscat_bayes.inference.modes import find_mode
from iscat_bayes.inference.priors import FLAT
from iscat_bayes.measurement.finder import Finder, paint, refine
from iscat_bayes.measurement.microscope import Microscope
from iscat_bayes.measurement.paths import Path
from iscat_bayes.optics import parameters as p

Source = tuple[Array, Misfit]


def separate(
    finder: Finder, paths: Mapping[int, Path], frame: int, image: Array
) -> tuple[dict[int, Source], Array]:
    """The particles that are in the frame, by the keys of `paths`, and the frame without them.

    A reported particle that went unseen is searched for where its path leads.
    """
    microscope, sources, residual = finder.microscope, {}, image.copy()
    doubts = {i: path.doubt_nm(frame) for i, path in paths.items()}
    for i in sorted(paths, key=lambda i: doubts[i]):
        source = microscope.seen_through(paths[i].at(frame)), paths[i].misfit(frame)
        if doubts[i]:
            wanted = paths[i].number >= 0
            spot = finder.find_near(residual, source[0][:3], doubts[i]) if wanted else None
            if spot is None:
                continue
            source = spot.parameters, spot.misfit
        sources[i] = source
        paint(residual, microscope, *source, -1)

    # A stuck neighbour's amplitude may have changed since its bin of time, and moving ones were
    # fitted without any that has only now been found.
    late = any(doubts[i] for i in sources)
    stale = [i for i in sources if len(sources) > 1 and (late or not paths[i].step_nm)]
    for i in stale * (3 if late else 1):
        paint(residual, microscope, *sources[i])
        sources[i] = _refitted(microscope, residual, sources[i], moving=bool(paths[i].step_nm))
        paint(residual, microscope, *sources[i], -1)

    # Two particles that were first seen as one may have been given each other's tracks.
    for i, j in combinations(sources, 2) if late else ():
        if doubts[i] or doubts[j]:
            expected = np.array([paths[n].expected(frame) for n in (i, j)])
            found = np.array([sources[n][0][:3] for n in (i, j)])
            if np.sum((found[::-1] - expected) ** 2) < np.sum((found - expected) ** 2):
                sources[i], sources[j] = sources[j], sources[i]
    return sources, residual


def _refitted(microscope: Microscope, image: Array, source: Source, moving: bool) -> Source:
    vector, misfit = source
    if moving:
        spot = refine(microscope, image, vector)
        return spot.parameters, spot.misfit
    linear = {p.AMPLITUDE: FLAT, **microscope.nuisance}
    return find_mode(microscope.patch(image, vector), vector, linear).parameters, misfit
