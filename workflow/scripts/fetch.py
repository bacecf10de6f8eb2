from pathlib import Path

from iscat_bayes.config.load import resolve_dataset
from iscat_bayes.config.model import Dataverse
from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.sources import planned_sources
from iscat_bayes.published.dataverse import fetch
from iscat_bayes.runtime.jobs import job

with job(snakemake):
    params = snakemake.params
    fetch(Dataverse(**params.dataverse), params.files)
    planned = planned_sources([Simulation(**keys) for keys in params.simulations])
    for dataset in params.datasets:
        resolve_dataset(dataset, planned)  # the checks that had to wait for the files
    Path(snakemake.output[0]).write_text("\n".join([*params.files, ""]), encoding="utf-8")
