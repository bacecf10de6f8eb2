# What the rules ask of the config.

import math
import re
from functools import cache

from iscat_bayes.config.sources import input_files, inspect, movie_keys, planned_sources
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


def any_of(texts):
    return "|".join(map(re.escape, texts)) or "(?!)"


wildcard_constraints:
    name=any_of(DATASETS),
    start=r"\d+",
    stop=r"\d+",


@cache
def movie_files(name):
    dataset = DATASETS[name]
    return [f for path in movie_keys(dataset).values() for f in input_files(path, dataset.layout)]


def movies(wildcards):
    return movie_files(wildcards.name)


def config_for(stage):
    """Only what the stage reads, so that a change elsewhere does not redo it."""
    return lambda wildcards: stage_config(DATASETS[wildcards.name], stage)


def calibrations_for(stage):
    def summaries(wildcards):
        dataset = stage_dataset(config_for(stage)(wildcards))
        return sorted({f"results/{name}/summary.csv" for name in dataset.calibrations.values()})

    return summaries


def chunks(step):
    def files(wildcards):
        dataset = DATASETS[wildcards.name]
        first, last = dataset.frames
        if step == "locate" and dataset.analysis == "ejection":
            return []  # the survey has found every phage
        return [
            f"work/{dataset.name}/{step}-{start}-{min(start+ CONFIG.chunk_frames, last)}.pickle"
            for start in range(first, last, CONFIG.chunk_frames)
        ]

    return files


@cache
def megapixels(name):
    dataset = DATASETS[name]
    return math.prod(inspect(dataset.movie, dataset.layout, PLANNED).shape) / 1e6


def cost(wildcards, base, per_frame):
    """`base`, plus a cost per frame that grows with the frame's size."""
    first, last = DATASETS[wildcards.name].frames
    frames = int(wildcards.get("stop", last)) - int(wildcards.get("start", first))
    return base + per_frame * frames * (1 + 10 * megapixels(wildcards.name))


def memory_mb(base, per_megapixel=0, per_frame=0):
    """Each retry asks for twice as much, of this and of `minutes`."""

    def estimate(wildcards, attempt):
        if "name" not in wildcards.keys():
            return base * 2 ** (attempt - 1)
        size = per_megapixel * megapixels(wildcards.name) + cost(wildcards, base, per_frame)
        return math.ceil(size) * 2 ** (attempt - 1)

    return estimate


def minutes(base, seconds_per_frame=0):
    def estimate(wildcards, attempt):
        if "name" not in wildcards.keys():
            return base * 2 ** (attempt - 1)
        slowdown = 1 if DATASETS[wildcards.name].sampler == "auto" else 100
        per_frame = seconds_per_frame * (slowdown if "stop" in wildcards.keys() else 1) / 60
        return math.ceil(cost(wildcards, base, per_frame)) * 2 ** (attempt - 1)

    return estimate


def figure_files(name):
    return [f"results/{name}/{figure}.png" for figure in figure_names(DATASETS[name])]


def shown(path, caption, category):
    """Mark an output for `snakemake --report`."""
    labels = {"result": Path(path).name}
    return report(path, caption=f"../report/{caption}.rst", category=category, labels=labels)


def print_outcome():
    for name in DATASETS:
        warnings = Path("results", name, "warnings.txt")
        for line in warnings.read_text("utf-8").splitlines()[:10] if warnings.exists() else ():
            print(f"Warning, {name}: {line}")
    if SIMULATED and Path("logs/truth.txt").exists():
        print(Path("logs/truth.txt").read_text("utf-8"))
    if Path("results/report.html").exists():
        print("Open results/report.html for the results.")
