from pathlib import Path

from iscat_bayes.figures.model import save_model_figures
from iscat_bayes.runtime.jobs import job

with job(snakemake):
    save_model_figures(Path(snakemake.output[0]).parent)
