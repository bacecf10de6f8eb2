"""The keys of a simulation, with their meanings, limits and defaults."""

from typing import Annotated

from pydantic import Field

from iscat_bayes.config.sections import Angles, KnownBeam, Section


class SimulatedParticle(Section):
    """A particle in a simulated movie."""

    position_nm: tuple[float, float, float]
    """x, y and z at the start. With an `objective`, the last is the height above the glass."""
    amplitude: float = Field(ge=0)
    """Scattering amplitude at the start."""
    phase_rad: float = 0.0
    """Phase at the start."""
    d_um2_s: float = Field(default=0, ge=0)
    """Diffusion coefficient. The particle reflects 300 nm from the focal plane, or with an
    `objective` 20 nm above the glass."""
    d_z_um2_s: float | None = Field(default=None, ge=0)
    """Its own for z, such as 0 in a membrane. Default: `d_um2_s`."""
    drift_nm_s: tuple[float, float, float] = (0, 0, 0)
    """Steady drift in x, y and z."""
    amplitude_curve: tuple[tuple[float, float], ...] = ()
    """`[time_s, share of the amplitude]` points, joined by straight lines."""


class SimulatedObjective(Section):
    """An objective as it really is. Below, r is a ray's distance from the axis, in apertures."""

    aperture: float = Field(ge=0.2, le=1.8)
    """The effective numerical aperture."""
    immersion_index: float = Field(default=1.515, ge=1, le=1.9)
    """Of the oil and the coverslip."""
    polarisation_deg: float | None = None
    """Direction of a linear polarisation. Default: circular."""
    focus_nm: float = 0.0
    """Travel towards the sample since the glass was sharp, in the first frame."""
    falloff: float = 0.0
    """The field is multiplied by exp(-falloff r^2)."""
    spherical_rad: float = 0.0
    """Times r^4."""
    astigmatism_rad: float = 0.0
    """Times r^2 cos 2φ. The fit lacks it."""
    coma_rad: float = 0.0
    """Times (3 r^3 - 2 r) cos φ. The fit lacks it."""
    mask_radius: float = Field(default=0, ge=0, lt=1)
    """Of a central mask, in apertures."""
    mask_transmission: float = Field(default=1, ge=0, le=1)
    """The share of the field that the mask passes."""
    fade_nm: float | None = Field(default=None, gt=0)
    """Standard deviation of the Gaussian with which the rings fade. Default: they do not."""


class SimulatedLandings(Section):
    """Molecules that land on the glass, at random times and places."""

    masses_kda: tuple[Annotated[float, Field(gt=0)], ...] = Field(min_length=1)
    """Of the species."""
    shares: tuple[Annotated[float, Field(gt=0)], ...] | None = None
    """Their relative abundances. Default: equal."""
    rate_per_s: float = Field(ge=0)
    """Events in the whole image."""
    contrast_per_kda: float = 3.5e-5
    """At the pattern's peak, which is dark; if this is negative, bright."""
    leaving: float = Field(default=0, ge=0, le=1)
    """The share of events in which a molecule leaves that was there from the start."""
    transient: float = Field(default=0, ge=0, le=1)
    """The share of landed molecules that leave again."""
    sliding: float = Field(default=0, ge=0, le=1)
    """The share of landed molecules that slide on by 150 nm."""
    dwell_ms: float = Field(default=100, gt=0)
    """The mean time until they leave, and the duration of a slide."""
    stripes: tuple[float, float] = (0, 0)
    """Relative noise that a row shares in each frame, and that a column does."""
    jitter_nm: float = Field(default=0, ge=0)
    """Vibration of the sample in each frame, on top of `stage_drift_nm_s`."""
    coupling: float = Field(default=0.5, ge=0, le=1)
    """A contrast goes as the static speckle's brightness to minus this power."""
    electrons_per_count: float = Field(default=20, gt=0)
    """The camera's gain, or the number of pixels and frames that it averages."""


class Simulation(SimulatedParticle):
    """A raw movie to simulate. Datasets use it by giving its `movie` path."""

    position_nm: tuple[float, float, float] = (0, 0, 0)
    """x, y and z at the start. With an `objective`, the last is the height above the glass. Needed
    unless there are `landings`."""
    amplitude: float = Field(default=0, ge=0)
    """Scattering amplitude at the start. Needed unless there are `landings`."""
    movie: str
    """Where to write the TIFF. The truth and a movie without the particle go beside it, as
    `STEM-truth.csv` and `STEM-empty.tif`."""
    n_frames: int = Field(ge=1)
    """Length of the movie."""
    shape: tuple[int, int] = (200, 200)
    """Rows and columns."""
    wavelength_nm: float = Field(default=635, ge=200, le=2000)
    """In vacuum."""
    medium_index: float = Field(default=1.33, ge=1, le=2)
    """Refractive index around the particle."""
    pixel_nm: float = Field(default=73, ge=5, le=1000)
    """Pixel size in the sample."""
    scale: float = Field(default=1, ge=0.5, le=2)
    """Factor on the wavenumber."""
    frame_interval_ms: float = Field(default=10, gt=0)
    """Time between frames."""
    exposure_ms: float = Field(default=0, ge=0)
    """Time over which a frame averages the particle's motion."""
    misalignment: Angles = Angles(theta_deg=5.6, phi_deg=52)
    """Tilt of the reference beam."""
    beam: KnownBeam | None = None
    """Default: uniform."""
    objective: SimulatedObjective | None = None
    """With it pixels integrate, and `aperture` and `subpixels` do not apply. Default: no lens."""
    others: tuple[SimulatedParticle, ...] = ()
    """More particles."""
    landings: SimulatedLandings | None = None
    """In place of particles. They need an `objective`, which also shapes the speckle.
    `phase_rad` turns the pattern from its darkest."""
    focus_step_nm: float = 0.0
    """Stage travel per frame."""
    counts: float = Field(default=4000, gt=0)
    """Photoelectrons per pixel at the beam's centre."""
    dark: float = Field(default=100, ge=0)
    """Camera offset in counts."""
    read_noise: float = Field(default=3, ge=0)
    """In counts."""
    flicker: float = Field(default=0.005, ge=0)
    """Relative variation of the laser power between frames."""
    static_speckle: float = Field(default=0.03, ge=0)
    """Contrast of the speckle that never changes."""
    stage_drift_nm_s: tuple[float, float] = (0, 0)
    """The speed in x and y at which that speckle slides across the camera."""
    speckle: float = Field(default=0.005, ge=0)
    """Contrast of the speckle that changes."""
    speckle_memory: float = Field(default=0, ge=0, lt=1)
    """Its correlation from one frame to the next."""
    speckle_px: float = Field(default=1.5, gt=0)
    """Size of a speckle grain, as the standard deviation of a Gaussian blur."""
    aperture: float | None = Field(default=None, gt=0)
    """Numerical aperture beyond which the rings fade. Default: none do."""
    subpixels: int = Field(default=1, ge=1, le=5)
    """Points per axis over which a pixel integrates."""
    seed: int = Field(default=0, ge=0)
    """Seeds the path and the noise."""
