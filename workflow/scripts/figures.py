from pathlib import Path

from iscat_bayes.figures.draw import save_figures
from iscat_bayes.results.stored import open_results
from iscat_bayes.runtime.jobs import job

with job(snakemake):
    folder = Path(snakemake.output[0]).parent
    save_figures(open_results(folder), folder)
