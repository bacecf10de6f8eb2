"""Every config key, with its meaning, limits and default."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from iscat_bayes.config.methods import METHODS, Method
from iscat_bayes.experiments import EXPERIMENTS, Experiment
from iscat_bayes.movies import Layout

Span = tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(ge=1)]]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


class From(Section):
    """A value calibrated on another dataset, which then runs first."""

    dataset: str = Field(alias="from")
    """Name of that dataset."""


class Spread(Section):
    """A prior. What is left out keeps the method's default."""

    mean: float | None = None
    """Mean, in the quantity's unit."""
    sd: float | None = Field(default=None, gt=0)
    """Standard deviation."""
    lower: float | None = None
    """Lower limit."""
    upper: float | None = None
    """Upper limit."""


Setting = float | Spread | From | None


class PriorKeys(Section):
    """Each entry is a prior, a number that fixes the quantity, or `{from: dataset}`."""

    x_nm: Setting = None
    """Normal. Its mean defaults to the position found, or in a `paper` track to the last one."""
    y_nm: Setting = None
    """As `x_nm`."""
    z_nm: Setting = None
    """Normal for `refined`, and in a `paper` track; otherwise gamma."""
    above_glass_nm: float | Spread | None = None
    """With an `objective`, of a particle that is not in a `track`. Normal, by default 30 ± 30."""
    focus_nm: float | Spread | None = None
    """With an `objective`, in a `track`: its travel towards the sample since the glass was sharp.
    Normal, by default 0 ± 3000 or wider."""
    phase_rad: float | From | None = None
    """Uniform unless fixed."""
    amplitude: Setting = None
    """Gamma for `paper`, normal for `refined`."""
    theta_deg: Setting = None
    """Normal; truncated where `paper` fits it per frame. Applies with `misalignment: fit`."""
    phi_deg: Setting = None
    """As `theta_deg`."""
    noise: Setting = None
    """Gamma, in contrast per pixel."""
    d_xy_um2_s: Spread | None = None
    """Normal, truncated at zero."""
    d_z_um2_s: Spread | None = None
    """As `d_xy_um2_s`."""


class Angles(Section):
    """A known misalignment of the reference beam."""

    theta_deg: float = Field(ge=0, le=45)
    """Angle between the beam and the optical axis."""
    phi_deg: float = Field(ge=-360, le=360)
    """Azimuth, from +x towards +y."""


class LearnedPupil(Section):
    """What another dataset has learned of an objective, as a Gaussian prior."""

    names: tuple[str, ...]
    """Of its quantities."""
    mean: tuple[float, ...]
    """Of each."""
    covariance: tuple[tuple[float, ...], ...]
    """A row for each."""


class ObjectiveKeys(Section):
    """The objective. What is not given here is learned from the movie."""

    aperture: float = Field(ge=0.2, le=1.8)
    """The numerical aperture that is engraved on it. The effective one is learned."""
    immersion_index: float = Field(default=1.515, ge=1, le=1.9)
    """Of the oil, water or air, and taken for the coverslip too."""
    polarisation_deg: float | None = Field(default=None, ge=-360, le=360)
    """Direction of a linear polarisation at the sample, from +x towards +y. Default: circular."""
    learned: LearnedPupil | None = None
    """Filled in by `{from: dataset}`, so that the stored config shows what was taken."""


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


class BackgroundFrames(Section):
    """A background from part of the movie itself."""

    frames: Span
    """`[start, stop]`, stop excluded."""


class BackgroundMovie(Section):
    """A background from a movie without the particle."""

    movie: str
    """A file, folder or glob."""


class TimesFile(Section):
    """A file with the time of each frame of the whole movie."""

    file: str
    """Text, CSV or `.npy`."""
    column: str | None = None
    """Its name, or its number from 0. Default: the one column of times."""
    unit: Literal["s", "ms", "us", "ns"] | None = None
    """Default: the one in the column's name, or the one that fits `frame_interval_ms`."""


class Crop(Section):
    """The pixels to fit."""

    rows: Span
    """`[start, stop]`, stop excluded."""
    columns: Span
    """`[start, stop]`, stop excluded."""


class Filters(Section):
    """The `paper` correction: (I - blur(I, subtract_px)) / blur(I, divide_px)."""

    subtract_px: float | None = Field(default=None, gt=0)
    """Default 6, or 1.5 for an ejection."""
    divide_px: float = Field(default=15, gt=0)
    """Standard deviation of the Gaussian blur."""


class Standard(Section):
    """What is known of the particles of an amplitude calibration: their size or their mass."""

    diameter_nm: float | None = Field(default=None, ge=1, le=2000)
    """Mean diameter. Their index is the dataset's `particle_index`."""
    mass_kda: float | None = Field(default=None, gt=0)
    """Mean mass."""
    masses_kda: tuple[Annotated[float, Field(gt=0)], ...] | None = Field(default=None, min_length=1)
    """For `landing`: the masses of the calibrant's species. The sample may hold others too."""
    uncertainty: float = Field(default=0, ge=0, le=0.5)
    """Relative standard uncertainty of that mean, such as 0.02."""


class Dataset(Section):
    """One movie and what to measure in it."""

    name: str
    """Name of the results folder."""
    movie: str
    """A file, folder or glob, relative to the working directory."""
    analysis: Literal[*EXPERIMENTS]  # type: ignore[valid-type]
    """A stuck particle, a focal sweep, a diffusing particle, a phage that ejects its DNA, a
    stuck particle at known stage positions, which gives the pixel size, or molecules that land on
    the glass."""
    method: Literal[*METHODS] = "refined"  # type: ignore[valid-type]
    """`paper` is the published procedure with its priors."""
    sampler: Literal["auto", "nuts", "smc"] = "auto"
    """`auto` is importance sampling, with PyMC for the frames that fail its checks."""
    wavelength_nm: float = Field(ge=200, le=2000)
    """In vacuum."""
    medium_index: float = Field(ge=1, le=2)
    """Refractive index around the particle."""
    pixel_nm: Annotated[float, Field(ge=5, le=1000)] | From | None = None
    """Pixel size in the sample; for `analysis: pixel`, a guess to within 20 %. Default: from the
    movie's metadata."""
    objective: ObjectiveKeys | From | None = None
    """Models the lens, which a particle within a few micrometres of the focus needs. `from` takes
    all that another dataset has learned of it, but the focus. Default: the paper's model, which has
    no lens."""
    frame_interval_ms: float | None = Field(default=None, gt=0)
    """Needed for `track`, `ejection` and `landing`. Default: from `frame_times`, or the movie's
    metadata."""
    frame_times: Literal["even"] | str | TimesFile | None = None
    """A file with each frame's time, or `even` to ignore the movie's time stamps. Default: those
    stamps, where it has any."""
    exposure_ms: float | None = Field(default=None, ge=0)
    """Needed for a `refined` track, whose motion blur it sets."""
    focus_step_nm: float | None = None
    """Stage travel per frame, needed for `sweep`. A positive step brings the focus nearer."""
    stage_nm: tuple[float, ...] | None = None
    """The stage's lateral position in each analysed frame, needed for `pixel`."""
    side: Literal["above", "below"] = "above"
    """The particle's side of the focal plane. It sets the sign of `height_nm`; with an `objective`,
    only where the data cannot tell."""
    scale: Annotated[float, Field(ge=0.5, le=2)] | Literal["fit"] | From = 1.0
    """Factor on the wavenumber, which stretches the rings. An error in it biases z, so fit it
    once for each microscope. `pixel` always fits it."""
    content: Literal["raw", "contrast"] = "raw"
    """`contrast` is for frames already corrected, with the background at 0 or 1."""
    layout: Layout = Layout()
    """How to read a file that does not say so itself. It also applies to dark and background."""
    dark: float | str = 0.0
    """The camera's offset in counts, or a dark movie."""
    saturation: float | None = Field(default=None, gt=0)
    """Counts at which pixels are masked as saturated. Default: found from the data."""
    background: Literal["median", "none"] | BackgroundFrames | BackgroundMovie | None = None
    """Default: `median` for `sweep` and `track`, the last tenth of the movie for `ejection`,
    `none` for `static`, `pixel` and `content: contrast`."""
    filters: Filters = Filters()
    """Widths of the spatial filters of `method: paper`."""
    beam: Literal["gaussian", "uniform"] | KnownBeam | None = None
    """Default: `gaussian`, fitted on the raw frames; `uniform` for `content: contrast`."""
    misalignment: Literal["fit"] | Angles | From = "fit"
    """Tilt of the reference beam."""
    frames: Span | None = None
    """`[start, stop]`, stop excluded. Default: all."""
    crop: Crop | None = None
    """Default: chosen from the data, following the particle."""
    particles: Literal["one", "all"] = "one"
    """`one` reports the strongest particle, and `all` every one that is found."""
    positions_nm: tuple[tuple[float, float], ...] | None = None
    """`[x, y]` of each particle to report, to within 500 nm, in place of `particles`. For a
    moving particle, where it is first seen."""
    false_alarms: float = Field(default=0.01, ge=1e-9, le=1)
    """False particles to expect in one image of noise alone. It sets the detection threshold. For
    `landing`: false events in the whole movie, by default 0.2."""
    priors: PriorKeys = PriorKeys()
    """Priors, fixed values and calibrations. None has to be set."""
    temperature_k: float = Field(default=293.15, ge=200, le=500)
    """For the Stokes-Einstein diameter."""
    viscosity_mpa_s: float = Field(default=1.002, ge=0.1, le=1e5)
    """For the Stokes-Einstein diameter. The default is water at 20 °C."""
    standard: Standard | None = None
    """Makes this dataset a calibration: of amplitudes, or for `landing` of contrasts."""
    calibration: From | None = None
    """The dataset with a `standard` that turns amplitudes or contrasts into sizes or masses."""
    particle_index: float | None = Field(default=None, ge=1, le=5)
    """Refractive index, for diameters. Default: the calibration's, or 1.586 (polystyrene)."""
    density_g_cm3: float | None = Field(default=None, ge=0.5, le=25)
    """Converts between diameter and mass. Without it, only the standard's kind is reported."""
    glass_index: float = Field(default=1.5, ge=1.3, le=2.5)
    """Of the coverslip, for uncalibrated sizes."""
    seed: int = Field(default=0, ge=0)
    """With the name and the frame number, it seeds every random draw."""

    @property
    def experiment(self) -> Experiment:
        return EXPERIMENTS[self.analysis]

    @property
    def procedure(self) -> Method:
        return METHODS[self.method]

    @property
    def pixel(self) -> float:
        """`pixel_nm`, once the dataset is resolved and any calibration is filled in."""
        assert isinstance(self.pixel_nm, float | int)
        return self.pixel_nm

    @property
    def duty(self) -> float:
        """The share of the time between frames that is exposed."""
        return (self.exposure_ms or 0) / (self.frame_interval_ms or 1)

    @property
    def has_lens(self) -> bool:
        """The paper's method keeps its own model, whatever the objective."""
        return self.objective is not None and self.procedure.full_optics

    @property
    def one_particle(self) -> bool:
        return self.particles == "one" and not self.positions_nm

    @property
    def calibrations(self) -> dict[str, str]:
        """Each quantity taken from another dataset, and that dataset's name."""
        settings = {**dict(self.priors), "scale": self.scale, "pixel_nm": self.pixel_nm}
        settings |= {"calibration": self.calibration, "objective": self.objective}
        if isinstance(self.misalignment, From):
            settings |= {"theta_deg": self.misalignment, "phi_deg": self.misalignment}
        return {name: s.dataset for name, s in settings.items() if isinstance(s, From)}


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

    @property
    def duty(self) -> float:
        """The share of the time between frames that is exposed."""
        return self.exposure_ms / self.frame_interval_ms


class Dataverse(Section):
    """A Dataverse record that holds movies. Those that a dataset names are fetched if absent."""

    server: str = Field(pattern=r"^https?://[^/\s]+")
    """Address of the installation, starting with `https://` or `http://`."""
    doi: str = Field(pattern=r"^(doi:)?10\.\S+/\S+$")
    """Of the record, such as `10.7910/DVN/N7GJYC`."""
    files: tuple[str, ...] = Field(min_length=1)
    """Where each file belongs. The path ends in the file's name in the record."""


class Published(Section):
    """A published value, to be set beside ours in `results/paper.csv`."""

    datasets: tuple[str, ...] = Field(min_length=1)
    """Names of the datasets that measure it, at most one for each `method`."""
    quantity: str
    """Its name in `summary.csv`."""
    value: float
    """In that quantity's unit."""
    sd: float | None = Field(default=None, gt=0)
    """The stated uncertainty."""
    note: str = ""
    """Where it is stated, and what to mind in comparing."""


class Config(Section):
    """A whole run."""

    datasets: list[Dataset] = Field(min_length=1)
    """The movies to analyse."""
    defaults: dict[str, Any] = {}
    """Dataset keys given once for all datasets. A dataset's own key wins; its `priors`, `layout`
    and `filters` add to the shared ones."""
    simulations: list[Simulation] = []
    """Movies to simulate first. Only those that a dataset uses are made."""
    dataverse: Dataverse | None = None
    """Where to fetch movies that are absent."""
    published: list[Published] = []
    """Values to compare the results with."""
    validation_frame: str = "data/ps120-contrast.tif"
    """The paper's real frame, in whose residual the `validate` target plants particles. Where the
    file is absent, that one scenario is left out."""
    chunk_frames: int | None = Field(default=None, ge=1)
    """Frames per job, at most; for `landing`, 24 times as many. It changes no result. Default: 250,
    or for a long movie 16 times the root of its length."""
