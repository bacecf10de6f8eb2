from iscat_bayes.correction.background import estimate_correction
from iscat_bayes.files import checksums, save_step
from iscat_bayes.jobs import dataset_of, job
from iscat_bayes.movies import open_movie

with job(snakemake.log[0]):
    dataset, _ = dataset_of(snakemake.params.dataset, snakemake.input.calibrations)
    movie = open_movie(dataset.movie, dataset.layout)
    save_step(estimate_correction(dataset, movie), snakemake.output.correction)
    save_step(checksums(snakemake.input.movies), snakemake.output.checksums)
