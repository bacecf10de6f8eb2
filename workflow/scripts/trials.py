from pathlib import Path

import pandas as pd

from iscat_bayes.results.stored import save_table
from iscat_bayes.runtime.files import checksums
from iscat_bayes.runtime.jobs import job
from iscat_bayes.runtime.progress import progress
from iscat_bayes.validation.scenarios import SCENARIOS
from iscat_bayes.validation.trials import run_case

with job(snakemake) as sources:
    scenario = snakemake.wildcards.scenario
    sources |= checksums(snakemake.params.real_frame)
    real_frame = next(map(Path, snakemake.params.real_frame), None)
    cases = progress(range(SCENARIOS[scenario].cases), "case")
    trials = [run_case(scenario, case, real_frame=real_frame) for case in cases]
    save_table(pd.concat(trials), snakemake.output[0])
