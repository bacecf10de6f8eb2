from iscat_bayes.movies import open_movie
from iscat_bayes.runtime.jobs import dataset_of, job
from iscat_bayes.runtime.step_files import load_step, save_step

with job(snakemake):
    dataset, _ = dataset_of(snakemake)
    movie, scan = open_movie(dataset.movie, dataset.layout), dataset.experiment.own("scan", "scan")
    frames = range(int(snakemake.wildcards.start), int(snakemake.wildcards.stop))
    instrument = load_step(snakemake.input.instrument)
    save_step(scan(dataset, movie, instrument, frames), snakemake.output[0])
