"""What an experiment declares of itself. The pipeline asks this, and never the experiment's name.

Every job and the Snakefile read the declarations, so they import nothing heavy. The work is in
modules beside each, which are imported only when `Experiment.own` is asked for a part of them:

    analysis.py   analyse(particle); optionally pictures(particle), median_warnings(plan, n_frames)
    answer.py     answer(results), in words; optionally COVER, if not its first figure
    figures.py    a function for each name in `figures`; optionally population_panels(axes, results)
    scenes.py     SCENARIOS, for the `validate` target

An experiment that `scans` has no particles to follow from frame to frame, and brings its own steps:

    survey.py     survey(dataset, movie, correction), once
    scan.py       scan(dataset, movie, surveyed, frames), for each chunk; it returns a list
    conclusion.py conclude(dataset, calibrations, movie, surveyed, scanned), which gives the results
    preview.py    preview(figure, dataset, movie, surveyed), which returns a note for the heading
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal

Faults = Iterable[tuple[str, str]]  # a key of the config, and the cause and fix


@dataclass(frozen=True)
class PaperPriors:
    """A column of the paper's Table S1: (mean, sd), or an sd around a mean from the data."""

    amplitude: tuple[float, float] = 0.3, 0.2
    noise: tuple[float, float] = 0.05, 0.05
    xy_sd_nm: float = 120
    z_sd_nm: float = 300
    z_nm: float | None = None  # where the table also gives the mean
    angles_per_frame: bool = False


@dataclass(frozen=True)
class Experiment:
    package: str
    """The `__name__` of its package, whose last part is the value of `analysis`."""
    title: str
    """In the report."""
    figures: tuple[str, ...] = ()
    """Its own, in reading order."""

    needs: tuple[str, ...] = ()
    """The keys that `init` asks for. With `frame_interval_ms`, times are checked too."""
    offers: tuple[str, ...] | None = None
    """The optional keys that `init` shows, if not the usual ones."""
    faults: Callable[[Any], Faults] = lambda dataset: ()
    """Of a `Dataset`: what it lacks, and what would defeat the experiment."""
    fewest_frames: int = 3
    background: Literal["none", "median", "end"] = "none"
    """The default. `end` is the last tenth of the movie."""
    beam: Literal["gaussian", "uniform"] = "gaussian"
    """The default for raw frames."""
    false_alarms: float | None = None
    """Its own default, if it has one."""
    subtract_px: float = 6.0
    """The default of `filters.subtract_px`, as in the paper."""
    paper_priors: PaperPriors = PaperPriors()
    calibrates: tuple[str, ...] = ()
    """The quantities of which it gives one value for the whole movie, for `{from: ...}`."""
    takes_standard: bool = True
    """Whether it measures one amplitude for each particle, as a `standard` needs."""

    scans: bool = False
    """It runs steps of its own, in place of following and fitting particles. Its figures are all
    that it gets, and its `standard` is a mixture of species."""
    tables: tuple[str, ...] = ()
    """What such an experiment writes as NAME.csv, beside the tables that all have."""
    chunk_factor: int = 1
    """Its frames are so cheap that a job takes this many times `chunk_frames`."""

    at_rest: bool = False
    """Its particles should keep their places, and are then fitted to the whole movie at once."""
    fades: bool = False
    """Their amplitude falls during the movie. They are at rest, and may show only at its start."""
    diffuses: bool = False
    """They are free of the glass: they come and go, blur, and change height under a fixed focus."""
    steps_focus: bool = False
    """The stage moves the focus by `focus_step_nm` in each frame."""
    steps_sample: bool = False
    """The stage moves the sample to `stage_nm`, which makes `pixel_nm` a guess to be corrected."""

    @property
    def timed(self) -> bool:
        return "frame_interval_ms" in self.needs

    def own(self, module: str, name: str, default: Any = None) -> Any:
        """What one of its modules holds under a name."""
        path = f"{self.package}.{module}"
        return getattr(import_module(path), name, default) if find_spec(path) else default
