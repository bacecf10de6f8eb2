from pathlib import Path

import pandas as pd

from iscat_bayes.config.simulation import Simulation
from iscat_bayes.config.sources import beside
from iscat_bayes.results.stored import open_results, save_table
from iscat_bayes.runtime.files import whole_file
from iscat_bayes.runtime.jobs import job
from iscat_bayes.simulation.compare import truth_table

with job(snakemake):
    tables = []
    for path, keys in zip(snakemake.input.posteriors, snakemake.params.simulations, strict=True):
        simulation = Simulation(**keys)
        truth = pd.read_csv(beside(simulation, "truth.csv"))
        tables.append(truth_table(open_results(Path(path).parent), simulation, truth))
    table = pd.concat(tables)
    save_table(table, snakemake.output.table)
    text = table.drop(columns="data").to_string(
        index=False, na_rep="", float_format="{:.4g}".format
    )
    with whole_file(snakemake.output.text) as path:
        path.write_text(f"SIMULATED movies, truth against estimate:\n{text}\n", encoding="utf-8")
