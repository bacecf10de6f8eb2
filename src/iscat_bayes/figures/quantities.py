"""The names and units of quantities, and numbers rounded to their precision."""

import math
from typing import NamedTuple

QUANTITIES = {
    "d_xy_um2_s": ("Lateral diffusion coefficient", "µm²/s"),
    "d_z_um2_s": ("Axial diffusion coefficient", "µm²/s"),
    "diameter_nm": ("Hydrodynamic diameter", "nm"),
    "half_time_s": ("Half time", "s"),
    "duration_s": ("Duration, 10 % to 90 %", "s"),
    "amplitude_full": ("Amplitude before ejection", ""),
    "amplitude_empty": ("Amplitude after ejection", ""),
    "z_slope": ("Slope of z against the stage", ""),
    "z_absolute_nm": ("Absolute z", "nm"),
    "pixel_nm": ("Pixel size", "nm"),
    "x_nm": ("x", "nm"),
    "y_nm": ("y", "nm"),
    "z_nm": ("z", "nm"),
    "height_nm": ("Height above the focal plane", "nm"),
    "amplitude": ("Amplitude", ""),
    "relative_amplitude": ("Amplitude over the first particle's", ""),
    "optical_diameter_nm": ("Optical diameter", "nm"),
    "polarisability_nm3": ("Polarisability", "nm³"),
    "mass_kda": ("Mass", "kDa"),
    "amplitude_per_nm3": ("Calibration: amplitude per polarisability", "1/nm³"),
    "amplitude_per_kda": ("Calibration: amplitude per mass", "1/kDa"),
    "landings": ("Landings found", ""),
    "leavings": ("Leavings found", ""),
    "landing_rate_per_s": ("Rate of landings found", "1/s"),
    "false_events": ("False events to expect in the movie", ""),
    "detection_limit_kda": ("Detection limit, at which half are found", "kDa"),
    "detection_limit_contrast": ("Detection limit in contrast", ""),
    "contrast_per_kda": ("Calibration: contrast per mass", "1/kDa"),
    # What follows describes the microscope and the fit, not the particle.
    "phase_rad": ("Phase", "rad"),
    "uncalibrated_diameter_nm": ("Uncalibrated diameter", "nm"),
    "uncalibrated_polarisability_nm3": ("Uncalibrated polarisability", "nm³"),
    "theta_deg": ("Tilt θ", "°"),
    "phi_deg": ("Azimuth φ", "°"),
    "scale": ("Scale factor", ""),
    "above_glass_nm": ("Height above the glass", "nm"),
    "focus_nm": ("Focus", "nm"),
    "aperture": ("Effective aperture", ""),
    "falloff": ("Pupil's falloff", ""),
    "spherical_rad": ("Spherical aberration", "rad"),
    "mask_transmission": ("Field passed by the mask", ""),
    "mask_radius": ("Mask's radius over the pupil's", ""),
    "fade_nm": ("Radius over which the rings fade", "nm"),
    "noise": ("Noise", ""),
    "beam_x_nm": ("Beam centre x", "nm"),
    "beam_y_nm": ("Beam centre y", "nm"),
    "beam_width_nm": ("Beam width", "nm"),
    "beam_stray": ("Stray light", ""),
    "range_z_absolute_nm": ("Range of absolute z along the sweep", "nm"),
    "range_amplitude": ("Range of the amplitude along the sweep", ""),
    "range_focal_plane_nm": ("Drift of the focal plane", "nm"),
    "blur_fade": ("Ring contrast left by motion blur", ""),
    "brownian_p": ("p-value of Brownian steps", ""),
    "gain_over_central_spot": ("Noise of the central-spot sum over the fit's", ""),
    "particle_index": ("Refractive index taken for the diameter", ""),
    "backgrounds": ("Backgrounds that follow the movie", ""),
    "frames_ok": ("Frames used", ""),
    "events_ok": ("Events with the status ok", ""),
    "precision_contrast": ("Error of a typical event's contrast", ""),
    "precision_mass_kda": ("Error of a typical event's mass", "kDa"),
    "linearity_p": ("p-value of contrast in proportion to mass", ""),
    "nonlinearity": ("Largest relative departure from that", ""),
    "scatter_over_error": ("Scatter of the events over their errors", ""),
    "threshold_snr": ("Detection threshold, in errors", ""),
    "memory_frames": ("Frames averaged to each side, in effect", ""),
    "spot_width_nm": ("Width of the spot at half its height", "nm"),
    "glass_coupling": ("Power by which bright speckle lowers a contrast", ""),
    "landing_sign": ("Sign of a landing's contrast", ""),
}
# Of the quantities species_N_NAME.
OF_SPECIES = {
    "mass_kda": ("mass", "kDa"),
    "share": ("share of the landings", ""),
    "count": ("landings, those missed included", ""),
    "contrast": ("contrast", ""),
    "found": ("share above the detection limit", ""),
    "width": ("own relative width", ""),
}
HEADLINE = tuple(QUANTITIES)[: tuple(QUANTITIES).index("phase_rad")]
PER_FRAME = {
    "precision": "Posterior sd per frame",
    "bound": "Cramér-Rao bound per frame",
    "scatter": "Scatter between frames",
}


class Estimate(NamedTuple):
    mean: float
    sd: float
    lo95: float
    hi95: float


def varies(mean: float, sd: float) -> bool:
    """A fixed value's sd is zero only to within rounding."""
    return bool(sd > 1e-9 * abs(mean))


def name_and_unit(quantity: str) -> tuple[str, str]:
    kind, _, rest = quantity.partition("_")
    if kind == "species":
        species, _, rest = rest.partition("_")
        return f"Species {species}: {OF_SPECIES[rest][0]}", OF_SPECIES[rest][1]
    if kind in PER_FRAME and rest in QUANTITIES and quantity not in QUANTITIES:
        name, unit = QUANTITIES[rest]
        return f"{PER_FRAME[kind]}: {name.lower()}", unit
    return QUANTITIES.get(quantity, (quantity, ""))


def label(quantity: str) -> str:
    name, unit = name_and_unit(quantity)
    return f"{name} ({unit})" if unit else name


def number(value: float, decimals: int | None = None, figures: int = 4) -> str:
    """To some decimals, or else to some figures, with a true minus sign and never "-0"."""
    if not math.isfinite(value):
        return "n/a"
    if decimals is None:
        whole = 10 ** (figures - 1) <= abs(value) < 1e9
        text = f"{value:.0f}" if whole else f"{value + 0.0:.{figures}g}"
    else:
        text = f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def rounded(estimate: Estimate) -> tuple[str, str]:
    """The mean and its interval, to two figures of the interval's half-width."""
    half = (estimate.hi95 - estimate.lo95) / 2
    if not (varies(estimate.mean, estimate.sd) and 0 < half < math.inf):
        return number(estimate.mean), ""
    decimals = 1 - math.floor(math.log10(half))
    mean, low, high = (number(v, decimals) for v in (estimate.mean, estimate.lo95, estimate.hi95))
    return mean, f"{low} to {high}"


def stated(estimate: Estimate, unit: str = "") -> str:
    """Such as "8.27 s (7.91 to 8.55)"."""
    mean, interval = rounded(estimate)
    return " ".join(part for part in (mean, unit, interval and f"({interval})") if part)
