"""Stand-ins for text that a cluster's command line would not pass on as it is.

Snakemake pastes a job's wildcards and input paths into shell commands with Python's quoting, not
the shell's. It also splits wildcards at commas, and SLURM expands % in the path of a log. So such
text is never made a wildcard, or an input of a job that is submitted.
"""

import re

from iscat_bayes.runtime.files import digest

SPECIAL = "$`'\"\\,%{}"
# What a shell expands within double quotes, and quotes of both kinds, which end each other.
EXPANDED = re.compile(r"""[$`\\]|'.*"|".*'""", re.DOTALL)


def is_plain(text: str) -> bool:
    return text.isprintable() and not set(text) & set(SPECIAL)


def alias(name: str) -> str:
    """A plain name stays as it is. Any other becomes one that is still recognisable."""
    if is_plain(name):
        return name
    return "".join(c if is_plain(c) else "_" for c in name) + f"-{digest(name)[:8]}"
