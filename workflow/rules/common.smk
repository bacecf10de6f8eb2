# What the rules ask of the config.

import math
import re
from functools import cache
from itertools import pairwise

from iscat_bayes.config.sources import awaited, input_files, inspect, movie_keys, planned_sources
from iscat_bayes.config.stages import stage_config, stage_dataset
from iscat_bayes.figures.names import MODEL_FIGURES, figure_names
from iscat_bayes.jobs import library_digest
from iscat_bayes.validation.scenarios import SCENARIOS

DATASETS = {dataset.name: dataset for dataset in CONFIG.datasets}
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


def any_of(texts):
    return "|".join(map(re.escape, texts)) or "(?!)"


wildcard_constraints:
    name=any_of(DATASETS),
    start=r"\d+",
    stop=r"\d+",


@cache
def movie_files(name):
    """The library opens them by the config's paths, so `local` exempts them from any prefix."""
    dataset = DATASETS[name]
    sources = movie_keys(dataset).values()
    return [local(file) for source in sources for file in input_files(source, dataset.layout)]


def movies(wildcards):
    if wildcards.name in AWAITED:
        checkpoints.fetch.get()
    return movie_files(wildcards.name)


def config_for(stage):
    """Only what the stage reads, so that a change elsewhere does not redo it."""
    return lambda wildcards: stage_config(DATASETS[wildcards.name], stage)


def calibrations_for(stage):
    def summaries(wildcards):
        dataset = stage_dataset(config_for(stage)(wildcards))
        return sorted({f"results/{name}/summary.csv" for name in dataset.calibrations.values()})

    return summaries


def urgency(wildcards):
    """A dataset goes first if others wait for its calibration."""
    return 1 + any(wildcards.name in dataset.calibrations.values() for dataset in DATASETS.values())


def chunks(step):
    def files(wildcards):
        dataset = DATASETS[wildcards.name]
        first, last = dataset.frames
        if step == "locate" and dataset.analysis == "ejection":
            return []  # the survey has found every phage
        # Of equal length, so that they end together.
        count = math.ceil((last - first) / CONFIG.chunk_frames)
        edges = [first + (last - first) * i // count for i in range(count + 1)]
        return [f"work/{dataset.name}/{step}-{a}-{b}.pickle" for a, b in pairwise(edges)]

    return files


@cache
def megapixels(name):
    if name in AWAITED:
        return 0.25  # a guess, which a retry makes up for
    dataset = DATASETS[name]
    return math.prod(inspect(dataset.movie, dataset.layout, PLANNED).shape) / 1e6


def size(wildcards):
    """A job's megapixels per frame, and its frames, weighted by their size."""
    if "name" not in wildcards.keys():
        return 0, 0
    first, last = DATASETS[wildcards.name].frames
    frames = int(wildcards.get("stop", last)) - int(wildcards.get("start", first))
    return megapixels(wildcards.name), frames * (1 + 10 * megapixels(wildcards.name))


def memory_mb(base, per_megapixel=0, per_frame=0):
    """Each retry asks for twice as much, of this and of `minutes`."""

    def estimate(wildcards, attempt):
        area, frames = size(wildcards)
        return math.ceil(base + per_megapixel * area + per_frame * frames) * 2 ** (attempt - 1)

    return estimate


def minutes(base, seconds_per_frame=0, samples=False):
    """`samples` marks a rule that is far slower when PyMC takes every frame."""

    def estimate(wildcards, attempt):
        _, frames = size(wildcards)
        slowdown = 100 if samples and DATASETS[wildcards.name].sampler != "auto" else 1
        return math.ceil(base + slowdown * seconds_per_frame * frames / 60) * 2 ** (attempt - 1)

    return estimate


def figure_files(name):
    return [f"results/{name}/{figure}.png" for figure in figure_names(DATASETS[name])]


def shown(path, caption, category):
    """Mark an output for `snakemake --report`."""
    labels = {"result": Path(path).name}
    return report(path, caption=f"../report/{caption}.rst", category=category, labels=labels)
