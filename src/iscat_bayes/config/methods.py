"""How the values of `method` differ. The pipeline asks for a difference, never for the name."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Method:
    """Each field is a step beyond the published procedure (de Wit et al. 2023), which has none."""

    keeps_rings: bool = True
    """Frames are divided by a background, so a misfit of the rings means something. The paper's
    spatial filters take out the offset, and misshape every pattern."""
    clears_background: bool = True
    """Fitted particles are taken out of a background that was made from their own frames."""
    full_optics: bool = True
    """With the scattered intensity, and with the `objective` if there is one."""
    subtracts_neighbours: bool = True
    """Also of a particle that is reported alone."""
    pools_frames: bool = True
    """What stays the same is fitted to the whole movie, and errors that frames share are kept."""
    models_blur: bool = True
    """The motion of a particle during an exposure."""
    wide_priors: bool = True
    """With the measured noise, and an amplitude that may cross zero. Otherwise the noise is white,
    and the priors are those of the paper's Tables S1 and S2."""


METHODS = {"refined": Method(), "paper": Method(*(False for _ in fields(Method)))}
