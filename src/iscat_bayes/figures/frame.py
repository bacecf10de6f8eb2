"""Figures of one image: the fit to it, and the beam that lit it."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from iscat_bayes.figures import stored
from iscat_bayes.figures.canvas import legend, panels, titles
from iscat_bayes.figures.colours import BLUE, GREY, RED
from iscat_bayes.figures.images import (
    colour_bar,
    crop_box,
    crop_edges_um,
    show_contrast,
    show_image,
)
from iscat_bayes.figures.quantities import stated
from iscat_bayes.figures.scales import contrast_limits, count_limits, pitch
from iscat_bayes.figures.stored import NothingToShow
from iscat_bayes.results.stored import Results

FAINT_SNR = 15  # below this the rings are found by the fit, but hardly by the eye


def fit(figure: Figure, results: Results) -> str:
    examples = stored.examples(results)
    if not stored.particles(results):
        (ax,) = panels(figure, "a", 3.2)
        image = examples["contrast"][0]
        show_contrast(ax, image)
        ax.set_title(stored.why_no_particle(results))
        return f"frame {int(image['frame'])}"

    row, mean = stored.typical_row(results), stored.group(results, "mean_image")
    if row["snr"] < FAINT_SNR and mean.attrs.get("n_frames", 0) > 1:
        view = mean
        note = f"mean of {mean.attrs['n_frames']} frames, as single frames are faint"
    elif row["frame"] in examples["frame"].values:
        view = examples.sel(frame=row["frame"])
        note = stored.frame_note(row)
    else:
        raise NothingToShow("This particle is in none of the frames whose images are stored.")

    data, model = view["contrast"], view["fit"]
    height = _image_height(data)
    axes = panels(figure, "abc;ddd", height + 2.3, height_ratios=[height, 1.35])
    titles(axes, "Data", "Best fit", "Residual", "Profile through the particle")
    pixel_nm = pitch(data["x_nm"])
    left, right, top, bottom = crop_edges_um(row, pixel_nm)
    # The beam's dim wings are noisy, and would wash out the rings if they set the grey scale.
    crop = {"x_nm": slice(1e3 * left, 1e3 * right), "y_nm": slice(1e3 * top, 1e3 * bottom)}
    limits = contrast_limits(data.sel(crop), model.sel(crop))
    for ax, image in zip(axes, (data, model, data - model), strict=False):
        shown = show_image(ax, image, limits)
        crop_box(ax, row, pixel_nm)
    colour_bar(axes[2], shown, "Contrast")

    line, ax = view.sel(y_nm=row["y_nm"], method="nearest"), axes[3]
    for edge in ((0, 0.06), (0.94, 1)):
        axes[0].axhline(float(line["y_nm"]) / 1e3, *edge, color="white", lw=1)
        axes[0].axvline(row["x_nm"] / 1e3, *edge, color="white", lw=1)
    x_um = line["x_nm"].values / 1e3
    ax.plot(x_um, line["contrast"], "o-", color=GREY, ms=2, mew=0, lw=0.4, label="Data")
    ax.plot(x_um, line["fit"], color=BLUE, label="Best fit")
    ax.vlines([left, right], *ax.get_ylim(), RED, "dashed", lw=0.8, label="Fitted region")
    margin = pixel_nm / 1e3
    ax.set(xlabel="x (µm)", ylabel="Contrast", xlim=(x_um[0] - margin, x_um[-1] + margin))
    legend(ax)
    return note


def beam(figure: Figure, results: Results) -> str:
    view = stored.examples(results).isel(frame=0)
    raw, model = view["raw"], view["beam"]
    height = _image_height(raw) * 1.35
    axes = panels(figure, "ab;cd", height + 2.3, height_ratios=[height, 1.35])
    titles(axes, "Raw frame", "Fitted beam", "Profile along x", "Profile along y")
    limits, counts = count_limits(raw), "Counts above dark"
    for ax, image in zip(axes, (raw, model), strict=False):
        shown = show_image(ax, image, limits)
    colour_bar(axes[1], shown, counts)

    for ax, along, across in zip(axes[2:], "xy", ("y_nm", "x_nm"), strict=True):
        brightest = model.sum(f"{along}_nm").values.argmax()
        line = view.isel({across: brightest})
        position_um = line[f"{along}_nm"].values / 1e3
        ax.plot(position_um, line["raw"], color=GREY, lw=0.6, label="Data")
        ax.plot(position_um, line["beam"], color=BLUE, label="Fitted beam")
        ax.set(xlabel=f"{along} (µm)", ylabel=counts)
        legend(ax)
    width = stored.estimate(results, "beam_width_nm") if stored.particles(results) else None
    note = f"frame {int(view['frame'])}"
    return note if width is None else f"{note}, beam width {stated(width, 'nm')}"


def _image_height(image: xr.DataArray) -> float:
    """In inches, for one of three images side by side."""
    return float(np.clip(1.9 * image.shape[0] / image.shape[1], 0.9, 2.6))
