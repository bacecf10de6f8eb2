from dataclasses import replace
from pathlib import Path

from iscat_bayes.config.sources import marked_simulated
from iscat_bayes.core.settings import Settings
from iscat_bayes.results.stored import save_results
from iscat_bayes.runtime.jobs import dataset_of, job, note_movies
from iscat_bayes.runtime.step_files import load_step
from iscat_bayes.summary.analyse import analyse

with job(snakemake) as sources:
    settings = Settings(*dataset_of(snakemake))
    plan = replace(load_step(snakemake.input.plan)["plan"], settings=settings)
    fits = (fit for path in snakemake.input.fits for fit in load_step(path))
    movie = settings.open_movie()
    results = replace(
        analyse(plan, movie, fits),
        simulated=snakemake.params.simulated or marked_simulated(movie.files[0]),
        checksums=note_movies(snakemake.params.paths, settings.dataset.layout, sources),
    )
    save_results(results, Path(snakemake.output.posterior).parent)
