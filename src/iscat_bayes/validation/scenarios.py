"""The scenarios of all experiments, by name. Those that the model describes exactly come first."""

from iscat_bayes.experiments import EXPERIMENTS
from iscat_bayes.validation.instruments import Scenario

_ALL = [item for e in EXPERIMENTS.values() for item in e.own("scenes", "SCENARIOS", {}).items()]
SCENARIOS: dict[str, Scenario] = dict(sorted(_ALL, key=lambda item: not item[1].exact))
