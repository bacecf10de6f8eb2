# What a job asks of a cluster. Each retry asks for twice as much.
# Frames are read whole, but fitted in windows, whose size does not depend on the frame's.

from functools import cache
from typing import NamedTuple

from iscat_bayes.config.sources import inspect

PYMC_SLOWDOWN = 30
PARTICLES_PER_MEGAPIXEL = 10  # a guess, since no job has looked yet


class Load(NamedTuple):
    frames: int = 0
    megapixels: float = 0
    searched_megapixels: float = 0
    windows_per_frame: float = 0


@cache
def megapixels(name):
    if name in AWAITED:
        return 0.25  # a guess, which a retry makes up for
    dataset = DATASETS[name]
    return math.prod(inspect(dataset.movie, dataset.layout, PLANNED).shape) / 1e6


def load_of(wildcards):
    if "name" not in wildcards.keys():
        return Load()
    dataset = DATASETS[dataset_name(wildcards)]
    first, last = dataset.frames
    frames = int(wildcards.get("stop", last)) - int(wildcards.get("start", first))
    searched = area = megapixels(dataset.name)
    if dataset.crop:
        searched = math.prod(stop - start for _, (start, stop) in dataset.crop) / 1e6
    guess = 1 if dataset.one_particle else 1 + PARTICLES_PER_MEGAPIXEL * searched
    return Load(frames, area, searched, len(dataset.positions_nm or ()) or guess)


def memory_mb(base, per_megapixel=0, per_window=0, per_searched_megapixel=0):
    def estimate(wildcards, attempt):
        load = load_of(wildcards)
        windows = load.frames * load.windows_per_frame
        total = base + per_megapixel * load.megapixels + per_window * windows
        total += per_searched_megapixel * load.searched_megapixels
        return math.ceil(total) * 2 ** (attempt - 1)

    return estimate


def minutes(base, per_window_s=0, per_megapixel_s=0, per_searched_megapixel_s=0, samples=False):
    """`samples` marks a rule whose windows are far slower when PyMC takes them all."""

    def estimate(wildcards, attempt):
        load = load_of(wildcards)
        by_pymc = samples and DATASETS[dataset_name(wildcards)].sampler != "auto"
        frame_s = (
            per_window_s * load.windows_per_frame * (PYMC_SLOWDOWN if by_pymc else 1)
            + per_megapixel_s * load.megapixels
            + per_searched_megapixel_s * load.searched_megapixels
        )
        return math.ceil(base + load.frames * frame_s / 60) * 2 ** (attempt - 1)

    return estimate


locate_minutes = minutes(5, per_window_s=0.3, per_searched_megapixel_s=3)


def survey_minutes(wildcards, attempt):
    locates = survey_links(wildcards) and not DATASETS[dataset_name(wildcards)].experiment.fades
    own = minutes(20, per_window_s=0.02, per_megapixel_s=0.2)(wildcards, attempt)
    return own + locates * locate_minutes(wildcards, attempt)
