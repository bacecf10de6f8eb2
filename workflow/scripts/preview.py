from iscat_bayes.analyses.preview import preview
from iscat_bayes.figures.preview import save_preview
from iscat_bayes.files import load_step
from iscat_bayes.jobs import job

with job(snakemake.log[0]):
    survey = load_step(snakemake.input.survey)
    images, found = preview(survey, survey.settings.open_movie())
    name, simulated = snakemake.wildcards.name, snakemake.params.simulated
    save_preview(name, images, found, simulated, snakemake.output[0])
