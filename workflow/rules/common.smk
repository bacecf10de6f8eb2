# What the rules ask of the config.

import math
import re
from itertools import pairwise

from iscat_bayes.runtime.aliases import alias, is_plain
from iscat_bayes.config.sources import awaited, movie_keys, planned_sources
from iscat_bayes.config.stages import stage_config, stage_dataset
from iscat_bayes.figures.names import MODEL_FIGURES, figure_names
from iscat_bayes.validation.scenarios import SCENARIOS

DATASETS = {dataset.name: dataset for dataset in CONFIG.datasets}
# The wildcard `name` holds a dataset's alias, which for most is simply the name.
NAMES = {alias(name): name for name in DATASETS}
ALIASED = [name for name in DATASETS if not is_plain(name)]
# Where jobs write results, what ends the names of those rules, and for which datasets.
# aliases.smk copies the results of aliased datasets from work/ALIAS to results/NAME.
PLACES = [("results", "", [name for name in DATASETS if is_plain(name)])]
PLACES += [("work", "_aliased", ALIASED)] if ALIASED else []
STORED = ("frames.csv", "summary.csv", "posterior.nc", "warnings.txt")
PLANNED = planned_sources(CONFIG.simulations)
# The datasets whose movie is simulated, and their simulations.
SIMULATED = {
    name: simulation
    for name, dataset in DATASETS.items()
    for simulation in CONFIG.simulations
    if simulation.movie == dataset.movie
}
# The datasets with files still to be fetched as the run starts, and those files.
AWAITED = {
    name: files
    for name, dataset in DATASETS.items()
    if (files := awaited(movie_keys(dataset).values(), CONFIG.dataverse))
}


def any_of(names):
    return "|".join(re.escape(alias(name)) for name in names) or "(?!)"


wildcard_constraints:
    name=any_of(DATASETS),
    start=r"\d+",
    stop=r"\d+",


def dataset_name(wildcards):
    return NAMES[wildcards.name]


def scanning(names, scans=True):
    """Those whose experiment has steps of its own, or the others."""
    return [name for name in names if DATASETS[name].experiment.scans == scans]


def simulations_for(name):
    """By number, those that write a dataset's movie, dark or background."""
    paths = set(movie_keys(DATASETS[name]).values())
    return {
        number: simulation
        for number, simulation in enumerate(CONFIG.simulations)
        if paths & {source.path for source in planned_sources([simulation]).values()}
    }


def markers(simulation):
    """What jobs wait for in place of a simulated movie whose path is not plain."""
    path = simulation.movie
    return [] if is_plain(path) else [f"work/simulated-{alias(path)[-8:]}.txt"]


def movies(wildcards):
    """Only those that a rule makes. Receipts watch them all, so their paths need not be plain.

    The library opens them by the config's paths, so `local` exempts them from any prefix.
    """
    name = dataset_name(wildcards)
    if name in AWAITED:
        checkpoints.fetch.get()
    return [file for s in simulations_for(name).values() for file in markers(s) or [local(s.movie)]]


def paths_named(wildcards):
    """Of the whole dataset, since a stage's part of the config may not name them all."""
    return list(movie_keys(DATASETS[dataset_name(wildcards)]).values())


def config_for(stage):
    """Only what the stage reads, so that a change elsewhere does not redo it."""
    return lambda wildcards: stage_config(DATASETS[dataset_name(wildcards)], stage)


def written_in(name):
    """The folder in which jobs write a dataset's results."""
    return f"work/{alias(name)}" if name in ALIASED else f"results/{name}"


def calibrations_for(stage):
    def results(wildcards):
        names = set(stage_dataset(config_for(stage)(wildcards)).calibrations.values())
        return [f"{written_in(name)}/{file}" for name in sorted(names) for file in STORED]

    return results


def urgency(wildcards):
    """A dataset goes first if others wait for its calibration. Figures have 1, and the rest 0."""
    name = dataset_name(wildcards)
    return 2 + any(name in dataset.calibrations.values() for dataset in DATASETS.values())


def chunk_edges(dataset, step):
    """A job takes seconds to start, so by default a long movie gets longer chunks as well as more."""
    first, last = dataset.frames
    factor = dataset.experiment.chunk_factor
    least = 250 * factor * (2 if step == "locate" else 1)  # locating takes half as long as fitting
    stated = CONFIG.chunk_frames and CONFIG.chunk_frames * factor
    count = math.ceil((last - first) / (stated or max(least, 16 * (last - first) ** 0.5)))
    # Of equal length, so that they end together.
    return [first + (last - first) * i // count for i in range(count + 1)]


def chunks(step):
    def files(wildcards):
        edges = chunk_edges(DATASETS[dataset_name(wildcards)], step)
        return [f"work/{wildcards.name}/{step}-{a}-{b}.step" for a, b in pairwise(edges)]

    return files


def survey_links(wildcards):
    """With nothing to locate in parallel, two more jobs would take longer to start than to run."""
    dataset = DATASETS[dataset_name(wildcards)]
    return dataset.experiment.fades or len(chunk_edges(dataset, "locate")) == 2


def plan_step(wildcards):
    return f"work/{wildcards.name}/{'survey' if survey_links(wildcards) else 'plan'}.step"


def stored_files(name):
    return (*STORED, *(f"{table}.csv" for table in DATASETS[name].experiment.tables))


def stored_results(names, files=None):
    """For local rules only, as the names need not be plain."""
    return [f"results/{name}/{file}" for name in names for file in files or stored_files(name)]


def results_in(place):
    return lambda w: [f"{place}/{w.name}/{file}" for file in stored_files(dataset_name(w))]


def figure_files(name):
    return [f"results/{name}/{figure}.png" for figure in figure_names(DATASETS[name])]


def figures_rule(figures, suffix):
    return "_".join(["figures", *(f for f in figures if f not in ("fit", "pairs"))]) + suffix


def conclude_rule(tables, suffix):
    return "_".join(["conclude", *tables]) + suffix


def shown(path, caption, category):
    """Mark an output for `snakemake --report`."""
    labels = {"result": Path(path).name}
    return report(path, caption=f"../report/{caption}.rst", category=category, labels=labels)


def copy_rule(kind, name):
    return f"copy_{kind}_{alias(name)[-8:]}"
