from iscat_bayes.movies import open_movie
from iscat_bayes.runtime.jobs import dataset_of, job
from iscat_bayes.runtime.step_files import load_step, save_step

with job(snakemake):
    dataset, _ = dataset_of(snakemake)
    movie, survey = (
        open_movie(dataset.movie, dataset.layout),
        dataset.experiment.own("survey", "survey"),
    )
    save_step(survey(dataset, movie, load_step(snakemake.input.correction)), snakemake.output[0])
