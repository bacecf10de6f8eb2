from pathlib import Path

from iscat_bayes.report.page import write_report
from iscat_bayes.runtime.jobs import job

with job(snakemake):
    folders = [Path(path).parent for path in snakemake.input.posteriors]
    title = "Simulated movies: truth against estimate"
    tables = {title: Path(snakemake.input.truth[0])} if snakemake.input.truth else {}
    if snakemake.input.paper:
        tables["Published values beside ours, by both methods"] = Path(snakemake.input.paper[0])
    write_report(folders, Path(snakemake.output[0]), tables, snakemake.params.captions)
