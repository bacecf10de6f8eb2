import shutil

from iscat_bayes.runtime.files import whole_file
from iscat_bayes.runtime.jobs import job

with job(snakemake):
    for source, target in zip(snakemake.input, snakemake.output, strict=True):
        with whole_file(target) as partial:
            shutil.copyfile(source, partial)
