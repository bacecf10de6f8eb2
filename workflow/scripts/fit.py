from dataclasses import replace

from iscat_bayes.files import load_step, save_step
from iscat_bayes.fitting.fit import fit_frames
from iscat_bayes.jobs import dataset_of, job
from iscat_bayes.search.settings import Settings

with job(snakemake.log[0]):
    settings = Settings(*dataset_of(snakemake.params.dataset, snakemake.input.calibrations))
    plan = replace(load_step(snakemake.input.plan), settings=settings)
    frames = range(int(snakemake.wildcards.start), int(snakemake.wildcards.stop))
    save_step(list(fit_frames(plan, settings.open_movie(), frames)), snakemake.output[0])
