from dataclasses import replace

from iscat_bayes.core.settings import Settings
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.runtime.jobs import dataset_of, job
from iscat_bayes.runtime.step_files import load_step, save_step

with job(snakemake):
    settings = Settings(*dataset_of(snakemake))
    plan = replace(load_step(snakemake.input.plan)["plan"], settings=settings)
    frames = range(int(snakemake.wildcards.start), int(snakemake.wildcards.stop))
    save_step(fit_frames(plan, settings.open_movie(), frames), snakemake.output[0])
