"""Settings that are valid one by one but not together. Nothing here opens a file."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence

from iscat_bayes.config.keys import nearest
from iscat_bayes.config.model import Dataset, From, ObjectiveKeys, Published, Spread
from iscat_bayes.config.parse import Problem
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.words import either
from iscat_bayes.experiments import EXPERIMENTS

RESERVED_NAMES = ("validation", "truth.csv", "model", "report.html", "paper.csv")
MAX_NAME_BYTES = 120
MASK = ("mask_transmission", "mask_radius")
PUPIL = ("aperture", "falloff", "spherical_rad", *MASK, "log_fade_nm")
POSITIVE = ("z_nm", "noise")

# The analyses that give one value of a quantity for the whole movie. Angles come from any.
CALIBRATORS = {
    quantity: [name for name, able in EXPERIMENTS.items() if quantity in able.calibrates]
    for experiment in EXPERIMENTS.values()
    for quantity in experiment.calibrates
}


def folder_key(name: str) -> str:
    """Equal for names that macOS or Windows would put in one folder."""
    return unicodedata.normalize("NFC", name).casefold()


def check_name(name: str) -> Iterator[Problem]:
    if unsafe := re.search(r'[/\\{}<>:"|?*\x00-\x1f\x7f]', name):
        yield Problem("name", f"a results folder's name cannot hold {unsafe[0]!r}. Remove it.")
    elif name.startswith(".") or name.endswith("."):
        yield Problem("name", "a results folder's name cannot start or end with a dot. Remove it.")
    elif len(name.encode()) > MAX_NAME_BYTES:
        yield Problem("name", f"too long for a folder. Keep it under {MAX_NAME_BYTES} bytes.")
    elif folder_key(name) in RESERVED_NAMES:
        yield Problem("name", f"the workflow itself writes results/{name}. Choose another name.")


def check_analysis(dataset: Dataset) -> Iterator[Problem]:
    """What the analysis needs, and what would defeat it."""
    yield from (Problem(*fault) for fault in dataset.experiment.faults(dataset))
    if dataset.standard and not dataset.experiment.takes_standard:
        kinds = either([f"`{name}`" for name, e in EXPERIMENTS.items() if e.takes_standard])
        yield Problem("standard", f"needs particles of one amplitude: {kinds}.")


def check_settings(dataset: Dataset) -> Iterator[Problem]:
    yield from _check_standard(dataset)
    yield from _check_objective(dataset)
    if dataset.particle_index and abs(dataset.particle_index - dataset.medium_index) < 0.005:
        yield Problem("particle_index", "equals `medium_index`, so nothing scatters. Correct it.")
    if dataset.content == "contrast":
        fix = "needs raw frames, but `content` is `contrast`. Remove one of the two keys."
        if dataset.beam == "gaussian":
            yield Problem("beam", f"fitting the beam {fix}")
        if dataset.dark != 0:
            yield Problem("dark", f"subtracting a dark level {fix}")
    yield from _check_exposure(dataset.exposure_ms, dataset.frame_interval_ms)
    for quantity, prior in dataset.priors:
        if prior is not None and (fault := _prior_fault(dataset, quantity, prior)):
            yield Problem(f"priors.{quantity}", fault)


def check_simulation(simulation: Simulation) -> Iterator[Problem]:
    yield from _check_exposure(simulation.exposure_ms, simulation.frame_interval_ms)
    if not simulation.movie.lower().endswith((".tif", ".tiff")) or "{" in simulation.movie:
        yield Problem("movie", "give a path that ends in .tif and holds no braces.")
    if (lens := simulation.objective) and lens.aperture >= lens.immersion_index:
        yield Problem("objective.aperture", "give one below the `immersion_index`.")
    if min(simulation.shape) < 8:
        yield Problem("shape", "give at least 8 rows and 8 columns.")
    yield from check_scene(simulation)


def check_scene(simulation: Simulation) -> Iterator[Problem]:
    """A simulation shows either particles or landings."""
    if (landings := simulation.landings) is None:
        for key in ("position_nm", "amplitude"):
            if key not in simulation.model_fields_set:
                yield Problem(key, "missing. Give it for the particle, or simulate `landings`.")
        return
    if simulation.objective is None:
        yield Problem("objective", "missing. `landings` need one, such as `{aperture: 1.4}`.")
    if simulation.amplitude or simulation.others:
        yield Problem("landings", "cannot share a movie with particles. Remove one or the other.")
    if landings.shares and len(landings.shares) != len(landings.masses_kda):
        yield Problem("landings.shares", "give one for each of `masses_kda`.")
    if simulation.counts / landings.electrons_per_count > 50_000:
        yield Problem("counts", "would saturate 16 bits. Raise `landings.electrons_per_count`.")


def check_calibrations(dataset: Dataset, others: Mapping[str, Dataset | None]) -> Iterator[Problem]:
    """Each `{from: name}`. In `others`, None stands for a dataset too faulty to judge."""
    settings = {f"priors.{quantity}": prior for quantity, prior in dataset.priors}
    for key in ("scale", "misalignment", "pixel_nm", "calibration", "objective"):
        settings[key] = getattr(dataset, key)
    for key, setting in settings.items():
        if isinstance(setting, From) and (fault := _from_fault(dataset, key, setting, others)):
            yield Problem(key, fault)


def check_published(entry: Published, datasets: Sequence[Dataset]) -> Iterator[Problem]:
    methods = {dataset.name: dataset.method for dataset in datasets}
    for name in entry.datasets:
        if name not in methods:
            yield Problem("datasets", _no_dataset(name, methods, "Add it, or remove this entry."))
    used = [methods[name] for name in entry.datasets if name in methods]
    if len(set(used)) < len(used):
        yield Problem("datasets", "two have the same `method`. Give each an entry of its own.")


def _check_standard(dataset: Dataset) -> Iterator[Problem]:
    if (standard := dataset.standard) is None:
        return
    if masses := standard.masses_kda:
        if not dataset.experiment.scans:
            yield Problem("standard", "`masses_kda` is for `landing`. Give one `mass_kda`.")
        elif standard.diameter_nm or standard.mass_kda or len(set(masses)) < len(masses):
            yield Problem("standard", "give only `masses_kda`, with each mass once.")
    elif bool(standard.diameter_nm) == bool(standard.mass_kda):
        yield Problem("standard", "give either `diameter_nm` or `mass_kda`.")
    if standard.diameter_nm and dataset.particle_index is None:
        yield Problem("particle_index", "missing. A `standard` by size needs its refractive index.")
    if dataset.calibration:
        yield Problem("calibration", "a dataset with a `standard` is its own. Remove one key.")


def _check_objective(dataset: Dataset) -> Iterator[Problem]:
    lens = dataset.objective
    if isinstance(lens, ObjectiveKeys) and lens.aperture >= lens.immersion_index:
        yield Problem(
            "objective.aperture",
            f"{lens.aperture:g} is not below the immersion's index, {lens.immersion_index:g}. Give "
            "the value engraved on the objective, and its oil's `immersion_index`.",
        )
    if isinstance(lens, ObjectiveKeys) and lens.learned:
        names, mean, rows = lens.learned.names, lens.learned.mean, lens.learned.covariance
        square = {len(mean), len(rows), *map(len, rows)} == {len(names)}
        if not (square and {*PUPIL} - {*MASK} <= {*names} <= {*PUPIL}):
            yield Problem(
                "objective.learned", "is not as `from` left it. Remove it, and use `from`."
            )
    # Of the height and the focus, an analysis holds one and measures the other in each frame.
    held = "focus_nm" if dataset.experiment.diffuses else "above_glass_nm"
    for quantity in ("z_nm", "phase_rad", "above_glass_nm", "focus_nm"):
        key, lens_free = f"priors.{quantity}", quantity in ("z_nm", "phase_rad")
        if getattr(dataset.priors, quantity) is None:
            continue
        if dataset.has_lens and quantity != held:
            yield Problem(
                key, f"is measured with an `objective`. Remove it, or give `priors.{held}`."
            )
        elif not lens and not lens_free:
            yield Problem(key, "needs an `objective`. Give one, or remove this.")


def _check_exposure(exposure_ms: float | None, interval_ms: float | None) -> Iterator[Problem]:
    # The margin allows for an interval rounded in a file's metadata.
    if exposure_ms and interval_ms and exposure_ms > interval_ms * (1 + 1e-4):
        yield Problem(
            "exposure_ms",
            f"{exposure_ms:g} is longer than the frame interval, {interval_ms:g}. "
            "Give both in milliseconds.",
        )


def _prior_fault(dataset: Dataset, quantity: str, prior: float | Spread | From) -> str | None:
    if quantity in ("theta_deg", "phi_deg") and dataset.misalignment != "fit":
        return "`misalignment` already fixes the angles. Remove this, or set `misalignment: fit`."
    moves = dataset.experiment.steps_focus and quantity in ("z_nm", "phase_rad")
    if moves and not isinstance(prior, Spread):
        return "a sweep changes it from frame to frame, so it cannot be fixed. Remove it."
    if isinstance(prior, From):
        return None
    spread = prior if isinstance(prior, Spread) else Spread(mean=prior)
    mean, lower, upper = spread.mean, spread.lower, spread.upper
    if lower is not None and upper is not None and lower >= upper:
        return f"`lower` ({lower:g}) must be below `upper` ({upper:g})."
    if quantity == "theta_deg" and mean is not None and not 0 <= mean <= 45:
        return f"{mean:g} is no tilt of the beam. Give 0 to 45 degrees."
    gamma = quantity in POSITIVE or (quantity == "amplitude" and not dataset.procedure.wide_priors)
    bad_mean = gamma and mean is not None and mean <= 0
    bad_upper = (gamma or quantity.startswith("d_")) and upper is not None and upper <= 0
    if bad_mean or bad_upper:
        side = " Below the focal plane, set `side: below`." if quantity == "z_nm" else ""
        return f"this quantity is positive. Give a value, mean or upper limit above 0.{side}"
    return None


def _from_fault(
    dataset: Dataset, key: str, setting: From, others: Mapping[str, Dataset | None]
) -> str | None:
    name, source = dataset.name, setting.dataset
    if source == name:
        return "a dataset cannot be calibrated on itself. Name another, or fit the value here."
    if source not in others:
        return _no_dataset(source, (o for o in others if o != name), "Add it to `datasets`.")
    if (other := others[source]) is None:
        return None
    if name in _ancestors(source, others):
        return f"{source!r} in turn depends on this dataset. Fit the value in one of them."
    if key == "scale" and other.experiment.steps_sample:
        return f"the scale of {source!r} also makes up for its guessed pixel. Name another dataset."
    if key == "scale" and other.scale != "fit":
        return f"{source!r} does not fit its scale. Set `scale: fit` there, or give a number here."
    if key == "calibration" and other.standard is None:
        return f"{source!r} has no `standard`. Give its particles' size or mass there."
    if key == "calibration" and other.experiment.scans != dataset.experiment.scans:
        return f"the `{other.analysis}` {source!r} measures another signal. Use one `analysis`."
    optics = {(d.wavelength_nm, d.medium_index) for d in (dataset, other)}
    if key == "objective" and not other.has_lens:
        return f"{source!r} learns no objective. Give it one, and `method: refined`."
    if key in ("calibration", "objective") and len(optics) > 1:
        return f"{source!r} has another wavelength or medium. Calibrate under the same conditions."
    if key in ("calibration", "priors.amplitude") and other.method != dataset.method:
        return f"{source!r} has another `method`, and so other amplitudes. Use one for both."
    if key in ("calibration", "priors.amplitude") and other.has_lens != dataset.has_lens:
        return f"amplitudes differ with an `objective`. Give one to both this and {source!r}."
    allowed = CALIBRATORS.get(key.removeprefix("priors."))
    if allowed and other.analysis not in allowed:
        kinds = either([f"`{analysis}`" for analysis in allowed])
        return f"the `{other.analysis}` {source!r} gives no single value. Name a {kinds} dataset."
    return None


def _no_dataset(name: str, names: Iterable[str], fix: str) -> str:
    match = nearest(name, list(names))
    return f"no dataset is named {name!r}. " + (f"Did you mean {match!r}?" if match else fix)


def _ancestors(name: str, datasets: Mapping[str, Dataset | None]) -> set[str]:
    found: set[str] = set()
    pending = [name]
    while pending:
        if dataset := datasets.get(pending.pop()):
            new = set(dataset.calibrations.values()) - found
            found |= new
            pending += new
    return found
