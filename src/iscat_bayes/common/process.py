"""Whether this process is a job of the workflow, which may skip what only slows its start."""

import sys

try:  # a script of someone else's workflow has `snakemake` too, but no digest of this library
    IN_JOB = "library" in sys.modules["__main__"].snakemake.params.code
except (AttributeError, KeyError, TypeError):
    IN_JOB = False
