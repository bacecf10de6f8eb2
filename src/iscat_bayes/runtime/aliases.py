"""Stand-ins for text that a cluster's command line would not pass on as it is.

Snakemake pastes a job's wildcards and input paths into shell commands with Python's quoting, not
the shell's. It also splits wildcards at commas, and SLURM expands % in the path of a log. So such
text is never made a wildcard, or an input of a job that is submitted.
"""

import re
from collections.abc import Iterable

from iscat_bayes.common.errors import InputError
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


def check_submittable(texts: Iterable[object]) -> None:
    """Of what is in every job's command and can have no alias, such as the working directory."""
    for text in map(str, texts):
        if EXPANDED.search(text):
            raise InputError(
                f"No job was submitted: a shell would interpret the $, `, \\ or quotes in {text}. "
                "Rename that folder or file; a setting given by --config can go in the config file."
            )
