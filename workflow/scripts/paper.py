from pathlib import Path

from iscat_bayes.config.model import Published
from iscat_bayes.published.comparison import comparison
from iscat_bayes.results.stored import open_results, save_table
from iscat_bayes.runtime.jobs import job

with job(snakemake):
    folders = {Path(path).parent for path in snakemake.input}
    results = {folder.name: open_results(folder) for folder in folders}
    entries = [Published(**keys) for keys in snakemake.params.published]
    save_table(comparison(entries, results), snakemake.output[0])
