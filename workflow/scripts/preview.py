from iscat_bayes.config.sources import marked_simulated
from iscat_bayes.figures.preview import save_preview
from iscat_bayes.files import load_step
from iscat_bayes.jobs import job
from iscat_bayes.preview import preview

with job(snakemake.log[0]):
    survey = load_step(snakemake.input.survey)
    movie = survey.settings.open_movie()
    images, found = preview(survey, movie)
    simulated = snakemake.params.simulated or marked_simulated(movie.files[0])
    save_preview(snakemake.wildcards.name, images, found, simulated, snakemake.output[0])
