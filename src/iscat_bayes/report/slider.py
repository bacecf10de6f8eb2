"""Stored frames of data, fit and residual, as small images for the page's slider."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO

import numpy as np
from PIL import Image, ImageColor

from iscat_bayes.common.arrays import Array
from iscat_bayes.figures import stored
from iscat_bayes.figures.colours import MASKED
from iscat_bayes.figures.quantities import number
from iscat_bayes.figures.scales import contrast_limits, pitch
from iscat_bayes.results.stored import Results

GREYS = 64  # as many as the eye can tell apart in noise; more only make the page larger
PALETTE = [*np.linspace(0, 255, GREYS).astype(int).repeat(3).tolist(), *ImageColor.getrgb(MASKED)]


@dataclass(frozen=True)
class Slide:
    title: str
    images: dict[str, str]


@dataclass(frozen=True)
class Slider:
    slides: list[Slide]
    scale: str


def slider(results: Results) -> Slider | None:
    examples = stored.group(results, "examples")
    if not examples.sizes.get("frame"):
        return None
    data, fit = examples["contrast"].values, examples["fit"].values
    limit = contrast_limits(data, fit)[1]
    slides = []
    for frame, seen, model in zip(examples["frame"].values, data, fit, strict=True):
        images = {"Data": seen, "Fit": model, "Residual": seen - model}
        slides.append(Slide(_title(results, frame), {k: _png(v, limit) for k, v in images.items()}))
    width_um = pitch(examples["x_nm"]) * examples.sizes["x_nm"] / 1e3
    scale = (
        f"Each image is {number(width_um, figures=3)} µm wide. Black to white is a contrast of "
        f"±{number(limit, figures=2)} in all of them; masked pixels are green."
    )
    return Slider(slides, scale)


def png_uri(content: bytes) -> str:
    return "data:image/png;base64," + b64encode(content).decode()


def _title(results: Results, frame: int) -> str:
    rows = results.frames[results.frames["frame"] == frame]
    times = [f"{number(t, figures=6)} s" for t in rows["time_s"].dropna()[:1]]
    statuses = rows["status"].value_counts().items()
    counted = [status if len(rows) == 1 else f"{status}: {n}" for status, n in statuses]
    return ", ".join([f"Frame {frame}", *times, *counted])


def _png(contrast: Array, limit: float) -> str:
    levels = np.round((np.clip(contrast / limit, -1, 1) + 1) / 2 * (GREYS - 1))
    image = Image.fromarray(np.nan_to_num(levels, nan=GREYS).astype(np.uint8))
    image.putpalette(PALETTE)
    image.save(buffer := BytesIO(), "png", compress_level=1)
    return png_uri(buffer.getvalue())
