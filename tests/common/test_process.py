import subprocess
import sys

import pytest

SCRIPT = """
import gc
from types import SimpleNamespace as Space
snakemake = Space(params=Space({}))
from iscat_bayes.config.model import Config
print(gc.isenabled(), bool(Config.model_fields["chunk_frames"].description))
"""


@pytest.mark.parametrize(
    ("params", "ours"), [("", False), ("code=3", False), ("code={'library': ''}", True)]
)
def test_only_our_own_jobs_take_shortcuts_as_they_start(params, ours):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT.format(params)], text=True)
    assert printed.split() == [str(not ours)] * 2
