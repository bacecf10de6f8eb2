from pathlib import Path

from iscat_bayes.figures.draw import save_figures
from iscat_bayes.jobs import job
from iscat_bayes.results import open_results

with job(snakemake):
    folder = Path(snakemake.output[0]).parent
    save_figures(open_results(folder), folder)
