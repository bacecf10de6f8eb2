"""What the config may say about a file that does not describe itself."""

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveInt, field_validator

from iscat_bayes.common.process import IN_JOB


class Layout(BaseModel):
    """How to read a movie. Each file uses the keys that concern it."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=not IN_JOB, str_strip_whitespace=True
    )

    array: str | None = None
    """The HDF5 dataset, MATLAB variable or TDMS channel, where a file holds several."""
    axes: str | None = None
    """A letter per axis, such as `YXT`: T time, Y rows, X columns, C channel, P position."""
    channel: int | None = Field(default=None, ge=0)
    """The channel or colour, counted from 0, where a file holds several."""
    position: int | None = Field(default=None, ge=0)
    """The stage position or TIFF series, counted from 0, where a file holds several."""
    shape: tuple[PositiveInt, PositiveInt] | None = None
    """`[rows, columns]` of one frame of a headerless or TDMS file."""
    dtype: str | None = None
    """Pixel type of a headerless file, such as `uint16`, or `">u2"` for big-endian."""
    header_bytes: int = Field(default=0, ge=0)
    """Bytes to skip at the start of a headerless file."""
    frame_header_bytes: int = Field(default=0, ge=0)
    """Bytes to skip before each frame of a headerless file."""
    frame_footer_bytes: int = Field(default=0, ge=0)
    """Bytes to skip after each frame of a headerless file."""
    transpose: bool = False
    """Swap rows and columns, in every format."""

    @field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: str | None) -> str | None:
        if axes is None:
            return None
        axes = axes.upper()
        if len(set(axes)) < len(axes) or not set("YX") <= set(axes) <= set("TYXCP"):
            raise ValueError(
                "give Y (rows), X (columns) and any of T (time), C (channel) and P (position), "
                "each once, such as TYX"
            )
        return axes

    @field_validator("shape", mode="before")
    @classmethod
    def _check_shape(cls, shape: object) -> object:
        if isinstance(shape, list | tuple) and len(shape) != 2:
            raise ValueError("give [rows, columns]; the file's size sets the number of frames")
        return shape

    @field_validator("dtype")
    @classmethod
    def _check_dtype(cls, dtype: str | None) -> str | None:
        if dtype is None:
            return None
        dtype = dtype.lower()
        try:
            numeric = np.dtype(dtype).kind in "uif"
        except (TypeError, ValueError, SyntaxError):
            numeric = False
        # A bare `int` or `float` means 64 bits to NumPy and 32 to most camera software.
        if not numeric or not dtype[-1].isdigit():
            raise ValueError("give a number type with its size, such as uint16, float32 or >u2")
        return dtype
