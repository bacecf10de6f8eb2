from dataclasses import replace
from pathlib import Path

from iscat_bayes.analyses.analyse import analyse
from iscat_bayes.config.sources import marked_simulated
from iscat_bayes.files import load_step
from iscat_bayes.jobs import dataset_of, job
from iscat_bayes.results import save_results
from iscat_bayes.search.settings import Settings

with job(snakemake.log[0]):
    settings = Settings(*dataset_of(snakemake.params.dataset, snakemake.input.calibrations))
    plan = replace(load_step(snakemake.input.plan), settings=settings)
    fits = (fit for path in snakemake.input.fits for fit in load_step(path))
    movie = settings.open_movie()
    results = replace(
        analyse(plan, movie, fits),
        simulated=snakemake.params.simulated or marked_simulated(movie.files[0]),
        checksums=load_step(snakemake.input.checksums),
    )
    save_results(results, Path(snakemake.output.posterior).parent)
