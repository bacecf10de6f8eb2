from iscat_bayes.config.sources import marked_simulated
from iscat_bayes.figures.preview import save_preview
from iscat_bayes.runtime.jobs import job
from iscat_bayes.runtime.step_files import load_step
from iscat_bayes.summary.preview import preview

with job(snakemake):
    survey = load_step(snakemake.input.survey)["survey"]
    movie = survey.settings.open_movie()
    images, found = preview(survey, movie)
    simulated = snakemake.params.simulated or marked_simulated(movie.files[0])
    save_preview(survey.settings.dataset.name, images, found, simulated, snakemake.output[0])
