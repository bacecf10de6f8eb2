"""What a moving particle keeps from frame to frame, as a prior for each of them.

In focus a frame shows only amplitude times the cosine of the phase, so one of the two must come
from the other frames. A particle that rises keeps its amplitude, and its phase is imposed later.
One that lies on the glass keeps its phase, and its amplitude stays free as a check on the optics.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.core.microscope import AMPLITUDE_SPREAD, Microscope
from iscat_bayes.core.spots import Spot
from iscat_bayes.inference.priors import Prior
from iscat_bayes.optics import parameters as p

LEAST_PHASE_SPREAD = 0.02  # what a nanometre of height does
MEDIAN_CHI2 = 0.455  # of one degree of freedom
OUTLIER_SD = 4  # which one frame in 15,000 exceeds by chance
PATTERN_SPOTS = 50  # their median is good to a fifth of one frame's error


@dataclass(frozen=True)
class Tie:
    index: int
    prior: Prior
    sd: float  # of the prior's mean
    response: Array  # how that mean follows the microscope's parameters


def tie_of(spots: Sequence[Spot], microscope: Microscope, rises: bool) -> Tie:
    index = p.AMPLITUDE if rises else p.PHASE
    values = np.array([spot.parameters[index] for spot in spots])
    variances = np.array([spot.covariance[index, index] for spot in spots])
    if microscope.lens.pattern is not None:
        return _in_one_pattern(spots, microscope, rises)
    if rises:
        centre = float(np.median(values))
        least = AMPLITUDE_SPREAD * centre
    else:
        least = LEAST_PHASE_SPREAD
        centre = float(np.angle(np.sum(np.exp(1j * values) / (variances + least**2))))
        values = centre + p.wrapped(values - centre)

    # The spread that the frames' own errors leave unexplained, as in a random-effects mean.
    spread2 = max(float(np.median((values - centre) ** 2 / MEDIAN_CHI2 - variances)), least**2)
    weights = 1 / (variances + spread2)
    weights *= (values - centre) ** 2 * weights < OUTLIER_SD**2
    prior = Prior("normal", np.average(values, weights=weights), spread2**0.5)
    # Only a fit that did not follow on from another knows how it responds to the objective.
    fullest = max(len(spot.expansion.indices) for spot in spots)
    full = [i for i, spot in enumerate(spots) if len(spot.expansion.indices) == fullest]
    responses = [spots[i].expansion.response(microscope.own)[index] for i in full]
    return Tie(index, prior, weights.sum() ** -0.5, np.average(responses, 0, weights[full] + 1e-30))


def _in_one_pattern(spots: Sequence[Spot], microscope: Microscope, rises: bool) -> Tie:
    """Where all frames look alike, their own fits cannot part amplitude from phase. The pattern
    that the objective was learned from does, and carries its own error."""
    exact = 0.0, np.zeros(len(p.NAMES))
    if not rises:
        return Tie(
            p.PHASE, Prior("normal", microscope.parameters[p.PHASE], LEAST_PHASE_SPREAD), *exact
        )
    amplitudes = []
    for i in spread_over(range(len(spots)), PATTERN_SPOTS):
        own = p.updated(spots[i].parameters, [p.OFFSET], 0)
        common = p.updated(own, [p.Z, p.PHASE], microscope.parameters[[p.Z, p.PHASE]])
        seen, pattern = microscope.patch(microscope.noise.sd, own).predict(np.array([own, common]))
        amplitudes.append(own[p.AMPLITUDE] * abs(seen @ pattern) / (pattern @ pattern))
    centre = float(np.median(amplitudes))
    return Tie(p.AMPLITUDE, Prior("normal", centre, AMPLITUDE_SPREAD * centre), *exact)
