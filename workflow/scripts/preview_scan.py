from pathlib import Path

from iscat_bayes.config.sources import marked_simulated
from iscat_bayes.figures.canvas import SIMULATED, canvas, heading, save
from iscat_bayes.movies import open_movie
from iscat_bayes.runtime.jobs import dataset_of, job
from iscat_bayes.runtime.step_files import load_step

with job(snakemake), canvas() as figure:
    dataset, _ = dataset_of(snakemake)
    movie = open_movie(dataset.movie, dataset.layout)
    preview = dataset.experiment.own("preview", "preview")
    note = preview(figure, dataset, movie, load_step(snakemake.input.instrument))
    simulated = snakemake.params.simulated or marked_simulated(movie.files[0])
    heading(figure, SIMULATED if simulated else "", dataset.name, "preview", note)
    save(figure, Path(snakemake.output[0]))
