from iscat_bayes.config.sources import marked_simulated
from iscat_bayes.figures.preview import save_preview
from iscat_bayes.jobs import job
from iscat_bayes.preview import preview
from iscat_bayes.step_files import load_step

with job(snakemake):
    survey = load_step(snakemake.input.survey)
    movie = survey.settings.open_movie()
    images, found = preview(survey, movie)
    simulated = snakemake.params.simulated or marked_simulated(movie.files[0])
    save_preview(survey.settings.dataset.name, images, found, simulated, snakemake.output[0])
