from pathlib import Path

from snakemake.utils import min_version

from iscat_bayes.config.load import load_config
from iscat_bayes.runtime.startup import check_submission, hasten_exit, start

min_version("9.17")

ROOT = Path(str(workflow.current_basedir))


configfile: ROOT / "config" / "config.yaml"


report: "workflow/report/workflow.rst"


# As a module, it leaves the command line and the folder's lock to the workflow that imports it.
CONFIG = start(workflow, config) if workflow.modifier.is_main_snakefile() else load_config(config)


include: "workflow/rules/common.smk"
include: "workflow/rules/resources.smk"
include: "workflow/rules/proof.smk"
include: "workflow/rules/terminal.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/correct.smk"
include: "workflow/rules/detect.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/analyse.smk"
include: "workflow/rules/scan.smk"
include: "workflow/rules/present.smk"
include: "workflow/rules/preview.smk"
include: "workflow/rules/aliases.smk"
include: "workflow/rules/failures.smk"
include: "workflow/rules/validate.smk"


rule all:
    default_target: True
    input:
        "results/report.html",
        rules.model_figures.output,


onstart:
    check_submission(workflow)
    shorten_messages()
    STARTED.touch()


onsuccess:
    print_outcome()
    hasten_exit()


onerror:
    report_failures()
