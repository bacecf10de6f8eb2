from iscat_bayes.following.locate import locate
from iscat_bayes.runtime.jobs import job
from iscat_bayes.runtime.step_files import load_step, save_step

with job(snakemake):
    survey = load_step(snakemake.input.survey)["survey"]
    frames = range(int(snakemake.wildcards.start), int(snakemake.wildcards.stop))
    save_step(locate(survey, survey.settings.open_movie(), frames), snakemake.output[0])
