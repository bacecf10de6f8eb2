"""A background that follows a long movie, in as many stretches as the movie demands.

Once the particles are taken out, the residuals of distant frames should be independent. If they are
correlated, the background has drifted, and how fast that correlation falls with the lag tells for
how long one background lasts. Each stretch then gets its own, cleared of the particles as the whole
movie's is, and each frame takes the straight line between its two nearest.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import fft

from iscat_bayes.common.arrays import Array, spread_over
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import painted
from iscat_bayes.correction.background import STACK_PIXELS, Changes
from iscat_bayes.correction.cosines import frequencies
from iscat_bayes.correction.frames import Frames
from iscat_bayes.detection.finder import Finder
from iscat_bayes.detection.settle import search_round
from iscat_bayes.following.median import Cleared, clear_background
from iscat_bayes.runtime.progress import progress

STRETCH_FRAMES = 32  # from which its background is made; their noise adds 2 % to a frame's variance
TOLERATED = 0.1  # of a frame's variance: drift that widens the intervals by 5 % is left alone


def follow_background(
    cleared: Cleared, frames: Frames, sample: Sequence[int], settings: Settings, searches: int
) -> Cleared:
    """Unchanged where one background serves. `sample` holds the frames of the `cleared` spots."""
    frames, whole = replace(frames, correction=cleared.correction), frames.movie.n_frames
    most = min(
        whole // (2 * STRETCH_FRAMES), len(sample), frames.movie.frames_within(STACK_PIXELS, 2)
    )
    count = _stretches(cleared, frames.stack(sample), most) if most > 1 else 1
    if count == 1:
        return cleared
    edges, wanted = np.linspace(0, whole, count + 1).astype(int), settings.frames
    stretches = [range(*pair) for pair in pairwise(edges)]
    stretches = [a for a in stretches if a.start < wanted.stop and wanted.start < a.stop]

    finder, local = Finder(cleared.microscope, settings.survey_false_alarms), frames
    centres, changes, leverages = [], [], []
    for stretch in progress(stretches, "stretch of background"):
        used = spread_over(stretch, STRETCH_FRAMES)
        # Found against the previous stretch's background, a particle that lingers is not taken in.
        spots = [finder.find(image, searches=searches) for image in local.stream(used)]
        own = clear_background(local, used, cleared.microscope, settings, searches, spots)
        local = replace(frames, correction=own.correction)
        centres.append(np.mean(used))
        changes.append(np.nan_to_num(own.correction.background / cleared.correction.background - 1))
        leverages.append(own.leverage)

    # The sample is no longer what the background is made of.
    following = Changes(np.array(centres), np.array(changes))
    correction = replace(cleared.correction, changes=following, shared_frames=())
    images = replace(frames, correction=correction).stack(sample)
    microscope, spots = search_round(finder, images, cleared.spots, settings, searches)
    leverage = max(cleared.leverage, float(np.mean(leverages)) / len(stretches))
    return Cleared(correction, microscope, spots, leverage)


def _stretches(cleared: Cleared, images: Array, most: int) -> int:
    """How many backgrounds the movie needs. `images` are evenly spread over it."""
    microscope, region = cleared.microscope, cleared.microscope.region
    for image, spots in zip(images, cleared.spots, strict=True):
        image -= painted(microscope, spots)
    modes = fft.dctn(np.nan_to_num(region.cut(images / microscope.noise.sd)), axes=(1, 2))
    q = frequencies(region.shape) / (microscope.k * microscope.optics.pixel_nm)
    band = modes[:, (q > 0) & (q < 1)]  # only the rings' frequencies matter to a fit
    gram = band @ band.T
    covariance = np.array([np.median(gram.diagonal(lag)) for lag in range(len(gram))])
    allowed = TOLERATED * (covariance[0] - covariance[1])  # what lasts no lag is the frames' noise
    if covariance[1] < allowed:
        return 1
    # Between two knots, a line misses a random walk by a sixth of the walk's squared step.
    misses = 2 * (covariance[1] - covariance[2:]) / 6
    lags = int(np.count_nonzero(np.maximum.accumulate(misses) < allowed / 2))
    return int(np.clip(np.ceil(len(gram) / max(lags, 1)), 2, most))
