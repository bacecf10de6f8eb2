"""What a survey finds: all that must be known before frames can be treated one by one."""

from dataclasses import dataclass

from iscat_bayes.common.arrays import Array
from iscat_bayes.core.microscope import Microscope
from iscat_bayes.core.settings import Settings
from iscat_bayes.core.spots import Spot
from iscat_bayes.correction.background import Correction
from iscat_bayes.following.paths import StuckPath


@dataclass(frozen=True)
class Sharing:
    """Noise that all frames have in common, in units of one frame's variance."""

    speckle: float  # the static part of the noise, as far as the pattern stays on it
    leverage: float = 0.0  # added by a background that was made from frames with the particle

    def redundancy(self, n_frames: int) -> float:
        """The factor by which it raises the variance of a mean over frames."""
        return 1 + (n_frames - 1) * (self.speckle + self.leverage)


@dataclass(frozen=True)
class _Survey:
    settings: Settings
    correction: Correction
    microscope: Microscope
    sharing: Sharing


@dataclass(frozen=True)
class StuckSurvey(_Survey):
    paths: tuple[StuckPath, ...]  # strongest first
    spots: tuple[Spot, ...]  # their fits to the mean image
    covariance: Array  # of the optics that were fitted with them


@dataclass(frozen=True)
class MovingSurvey(_Survey):
    """Its particles have yet to be located."""

    searches: int  # that each frame needs
    ticks: Array  # how far on each frame of the movie is: steps grow with the root of this


Survey = StuckSurvey | MovingSurvey
