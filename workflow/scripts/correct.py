from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.movies import open_movie
from iscat_bayes.runtime.jobs import dataset_of, job, note_movies
from iscat_bayes.runtime.step_files import save_step

with job(snakemake) as sources:
    dataset, _ = dataset_of(snakemake)
    note_movies(snakemake.params.paths, dataset.layout, sources)
    movie = open_movie(dataset.movie, dataset.layout)
    save_step(estimate_correction(dataset, movie), snakemake.output[0])
