"""Every config key but a simulation's, with its meaning, limits and default."""

from typing import Annotated, Any, Literal

from pydantic import Field

from iscat_bayes.config.methods import METHODS, Method
from iscat_bayes.config.sections import Angles, KnownBeam, Section
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.experiments import EXPERIMENTS, Experiment
from iscat_bayes.movies import Layout

Span = tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(ge=1)]]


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
    defaults: dict[str, Any] = Field(default={})
    """Dataset keys given once for all datasets. A dataset's own key wins; its `priors`, `layout`
    and `filters` add to the shared ones."""
    simulations: list[Simulation] = Field(default=[])
    """Movies to simulate first. Only those that a dataset uses are made."""
    dataverse: Dataverse | None = None
    """Where to fetch movies that are absent."""
    published: list[Published] = Field(default=[])
    """Values to compare the results with."""
    validation_frame: str = "data/ps120-contrast.tif"
    """The paper's real frame, in whose residual the `validate` target plants particles. Where the
    file is absent, that one scenario is left out."""
    chunk_frames: int | None = Field(default=None, ge=1)
    """Frames per job, at most; for `landing`, 24 times as many. It changes no result. Default: 250
    (500 for locating), or for a long movie 16 times the root of its length."""
