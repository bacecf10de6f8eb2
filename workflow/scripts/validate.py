import pandas as pd

from iscat_bayes.results.stored import save_table
from iscat_bayes.runtime.jobs import job
from iscat_bayes.validation.figure import save_figure
from iscat_bayes.validation.scores import score

with job(snakemake):
    scores = score(pd.concat(map(pd.read_csv, snakemake.input), ignore_index=True))
    save_table(scores, snakemake.output.table)
    save_figure(scores, snakemake.output.png, snakemake.output.pdf)
