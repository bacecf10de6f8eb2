from dataclasses import replace
from pathlib import Path

from iscat_bayes.config.sources import marked_simulated
from iscat_bayes.movies import open_movie
from iscat_bayes.results.stored import save_results
from iscat_bayes.runtime.jobs import dataset_of, job, note_movies
from iscat_bayes.runtime.step_files import load_step

with job(snakemake) as sources:
    dataset, calibrations = dataset_of(snakemake)
    movie = open_movie(dataset.movie, dataset.layout)
    scanned = (block for path in snakemake.input.scans for block in load_step(path))
    conclude = dataset.experiment.own("conclusion", "conclude")
    results = replace(
        conclude(dataset, calibrations, movie, load_step(snakemake.input.instrument), scanned),
        simulated=snakemake.params.simulated or marked_simulated(movie.files[0]),
        checksums=note_movies(snakemake.params.paths, dataset.layout, sources),
    )
    save_results(results, Path(snakemake.output.posterior).parent)
