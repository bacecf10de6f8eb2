from iscat_bayes.following.plan import make_plan
from iscat_bayes.runtime.jobs import job
from iscat_bayes.runtime.step_files import load_step, save_step

with job(snakemake):
    spots = {}
    for path in snakemake.input.spots:
        spots |= load_step(path)
    survey = load_step(snakemake.input.survey)["survey"]
    save_step({"plan": make_plan(survey, spots)}, snakemake.output[0])
