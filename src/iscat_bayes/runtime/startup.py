"""What the Snakefile does as a run starts and ends."""

import gc
import os
import shlex
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from iscat_bayes.common.errors import InputError
from iscat_bayes.config.keys import merge
from iscat_bayes.config.load import load_config
from iscat_bayes.config.model import Config
from iscat_bayes.config.read import read_config
from iscat_bayes.runtime.aliases import EXPANDED
from iscat_bayes.runtime.lock import claim_folder


def start(workflow: Any, config: Mapping[str, Any]) -> Config:
    """Load the config and claim the folder, or exit with a message and no traceback.

    The arguments are the Snakefile's globals of the same names.
    """
    try:
        # Snakemake's own reading drops repeated keys, and turns a name such as 010 into 8.
        files = map(read_config, workflow.config_settings.configfiles)
        loaded = load_config(merge(config, *files, workflow.config_settings.config))
        if workflow.is_main_process and not workflow.output_settings.dryrun:
            claim_folder()
    except InputError as error:
        sys.exit(str(error))
    _expose_python()
    _distrust_folder()
    return loaded


def check_submission(workflow: Any) -> None:
    """Refuse what is in every job's command, can have no alias, and a shell would expand.

    Call it before the first job. Only then is it known whether jobs go to a cluster.
    """
    given = workflow.config_settings
    texts = [Path.cwd(), workflow.main_snakefile, *given.configfiles, *(given.config_args or ())]
    for text in texts:
        if workflow.non_local_exec and EXPANDED.search(str(text)):
            sys.exit(
                f"No job was submitted: a shell would interpret the $, `, \\ or quotes in {text}. "
                "Rename that folder or file; a setting given by --config can go in the config file."
            )


def hasten_exit() -> None:
    """After the last job. Python would wait for the scheduler's timers, and collect garbage."""
    for thread in threading.enumerate():
        if isinstance(thread, threading.Timer):
            thread.cancel()
    gc.freeze()


def _distrust_folder() -> None:
    """A job's Python starts in the working directory, which may have come from anyone."""
    os.environ["PYTHONSAFEPATH"] = "1"  # import nothing from there
    # Numba unpickles its cache, whose place a file in the working directory could otherwise set.
    os.environ.setdefault("NUMBA_CACHE_DIR", "")


def _expose_python() -> None:
    """Let jobs find this environment's Python, whether or not it is activated."""
    python = Path(sys.executable)
    if python.is_absolute():
        os.environ["PATH"] = os.pathsep.join([str(python.parent), *os.get_exec_path()])
    # Snakemake pastes this path into shell commands unquoted, which a space would break.
    if shlex.quote(sys.executable) != sys.executable:
        sys.executable = python.name
