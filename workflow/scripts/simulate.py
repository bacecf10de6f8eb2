from pathlib import Path

from iscat_bayes.config.simulation import Simulation
from iscat_bayes.runtime.jobs import job
from iscat_bayes.simulation.files import write_simulation

with job(snakemake):
    write_simulation(Simulation(**snakemake.params.simulation))
    for marker in snakemake.output.marker:
        Path(marker).touch()
