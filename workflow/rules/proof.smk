# A stored output is used only if its receipt shows that the present config, inputs and code made it.

import os
from functools import cache

from iscat_bayes.runtime.files import digest
from iscat_bayes.runtime.jobs import library_digest
from iscat_bayes.runtime.receipts import checksum_now, is_current

SCRIPTS = digest([path.read_text("utf-8") for path in sorted(ROOT.glob("workflow/scripts/*.py"))])
WANTED_RULES = set()


def code(kind):
    """As a rule's parameter, it reruns the rule when the code behind it changes."""
    return {"kind": kind, "library": library_digest(kind), "scripts": SCRIPTS[:16]}


@cache
def source_checksum(source, name):
    """Many chunks ask for the same."""
    return checksum_now(source, DATASETS.get(name))


def outputs_of(rule_name, wildcards):
    return [pattern.format(**wildcards) for pattern in getattr(rules, rule_name).output]


def is_proven(rule_name, wildcards):
    params = getattr(rules, rule_name).params.items()
    values = {key: value(wildcards) if callable(value) else value for key, value in params}
    name = NAMES.get(wildcards.get("name"))
    outputs = outputs_of(rule_name, wildcards)
    return is_current(outputs, values, lambda source: source_checksum(source, name))


def proof(rule_name):
    """An input function that adds no file, but forces the job if what it left is not proven.

    Snakemake calls it once for each job that the targets depend on, in dry runs too. A job that
    has left nothing is not forced, so that work/ may be deleted.
    """

    def check(wildcards):
        if workflow.is_main_process:
            WANTED_RULES.add(rule_name)
            outputs = outputs_of(rule_name, wildcards)
            if any(map(os.path.exists, outputs)) and not is_proven(rule_name, wildcards):
                workflow.dag.forcefiles.update(outputs)
        return []

    return check
