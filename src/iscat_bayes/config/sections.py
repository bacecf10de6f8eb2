"""What the keys of datasets and of simulations share."""

from pydantic import BaseModel, ConfigDict, Field

from iscat_bayes.common.process import IN_JOB


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        use_attribute_docstrings=not IN_JOB,  # they are parsed from the source, for the reference
        defer_build=True,  # every job imports all sections, and validates few
    )


class Angles(Section):
    """A known misalignment of the reference beam."""

    theta_deg: float = Field(ge=0, le=45)
    """Angle between the beam and the optical axis."""
    phi_deg: float = Field(ge=-360, le=360)
    """Azimuth, from +x towards +y."""


class KnownBeam(Section):
    """A known Gaussian beam, of intensity exp(-2 r^2 / width^2) + stray."""

    x_nm: float
    """Centre."""
    y_nm: float
    """Centre."""
    width_nm: float = Field(ge=100)
    """Radius at which the field falls to 1/e."""
    stray: float = Field(default=0, ge=0)
    """Stray light, as a fraction of the peak intensity."""
