"""One package for each value of `analysis`. docs/architecture.md shows how to add one."""

from importlib import import_module

from iscat_bayes.experiments.experiment import Experiment

NAMES = ("static", "sweep", "track", "ejection", "pixel", "landing")
EXPERIMENTS: dict[str, Experiment] = {n: import_module(f"{__name__}.{n}").EXPERIMENT for n in NAMES}
