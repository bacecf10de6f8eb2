"""The paper's illustrations of the model, computed from it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from iscat_bayes.common.arrays import Array
from iscat_bayes.figures.canvas import canvas, heading, legend, panels, save, titles
from iscat_bayes.figures.colours import BLUE, ORANGE
from iscat_bayes.figures.images import GREYS, colour_bar, show_pixels
from iscat_bayes.figures.names import MODEL_FIGURES
from iscat_bayes.figures.scales import contrast_limits
from iscat_bayes.optics import parameters as p
from iscat_bayes.optics.lens_free import LensFree

OPTICS = LensFree(wavelength_nm=635, medium_index=1.33, pixel_nm=20, scattered_intensity=False)
PARTICLE = {"z_nm": 300, "amplitude": 0.3, "phase_rad": np.pi / 2}
TILT = {"theta_deg": 15, "phi_deg": 45}
AXIS_NM = np.arange(-4000, 4001, OPTICS.pixel_nm)
HEIGHT_NM, BEAM_WIDTH_NM = 3000, 5000


def save_model_figures(folder: str | Path) -> None:
    settings = f"λ = {OPTICS.wavelength_nm} nm, n = {OPTICS.medium_index}"
    amplitude = f"amplitude {PARTICLE['amplitude']}"
    for name in MODEL_FIGURES:
        with canvas() as figure:
            FIGURES[name](figure)
            heading(figure, "Computed from the model", settings, amplitude)
            save(figure, Path(folder, f"{name}.png"), Path(folder, f"{name}.pdf"))


def pattern(y_nm: Array | float = AXIS_NM[:, None], **changes: float) -> Array:
    return OPTICS.contrast(p.vector(**PARTICLE | changes), AXIS_NM, y_nm)


def cone(figure: Figure) -> None:
    plane, section = axes = panels(figure, "ab", 3.2)
    titles(axes, f"z = {PARTICLE['z_nm']} nm", f"Section at y = 0, particle at {HEIGHT_NM} nm")
    image = pattern()
    limits = contrast_limits(image)
    show_pixels(plane, image, AXIS_NM, AXIS_NM, limits)
    focus_nm = np.arange(5.0, HEIGHT_NM, 10)
    # Moving the focus changes the reference's path as well (the paper's Eq. 8).
    phases = PARTICLE["phase_rad"] + 2 * OPTICS.wavenumber * focus_nm
    lines = [
        pattern(0, z_nm=HEIGHT_NM - focus, phase_rad=phase)
        for focus, phase in zip(focus_nm, phases, strict=True)
    ]
    extent = (AXIS_NM[0] / 1e3, AXIS_NM[-1] / 1e3, 0, HEIGHT_NM / 1e3)
    shown = section.imshow(lines, GREYS, clim=limits, aspect="auto", origin="lower", extent=extent)
    section.set(xlabel="x (µm)", ylabel="Position of the focal plane (µm)", box_aspect=1)
    colour_bar(section, shown, "Contrast", extend="both")  # the cone's tip is beyond the scale


def misalignment(figure: Figure) -> None:
    tilted = f"Tilted: θ = {TILT['theta_deg']}°, φ = {TILT['phi_deg']}°"
    _compare(figure, {"Aligned": pattern(), tilted: pattern(**TILT)})


def gaussian_beam(figure: Figure) -> None:
    gaussian = pattern(**TILT, beam_width_nm=BEAM_WIDTH_NM, beam_stray=1 / 16)
    name = f"Gaussian beam, width {BEAM_WIDTH_NM / 1e3:g} µm, stray 1/16"
    _compare(figure, {"Uniform beam": pattern(**TILT), name: gaussian})


def _compare(figure: Figure, images: dict[str, Array]) -> None:
    axes = panels(figure, "ab;cc", 4.9, height_ratios=[2.6, 1.35])
    titles(axes, *images, "Profile at y = 0")
    limits = contrast_limits(*images.values())
    profile = axes[2]
    styles = (ORANGE, "-"), (BLUE, "--")
    for ax, (name, image), (colour, line) in zip(axes, images.items(), styles, strict=False):
        shown = show_pixels(ax, image, AXIS_NM, AXIS_NM, limits)
        profile.plot(AXIS_NM / 1e3, image[len(AXIS_NM) // 2], line, color=colour, label=name)
    colour_bar(axes[1], shown, "Contrast")
    profile.set(xlabel="x (µm)", ylabel="Contrast", xmargin=0)
    legend(profile)


FIGURES = {"ipsf": cone, "misalignment": misalignment, "gaussian_beam": gaussian_beam}
