"""Bayesian measurements from interferometric scattering (iSCAT) movies.

The names here are the public interface; docs/python.md shows them in use. Modules are internal.
"""

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

from iscat_bayes.common.process import IN_JOB
from iscat_bayes.runtime.caches import ensure_caches

if TYPE_CHECKING:
    from iscat_bayes.api import (
        InputError,
        analyse,
        correct,
        fit_frame,
        load_movie,
        open_results,
        simulate,
    )

__all__ = [
    "InputError",
    "analyse",
    "correct",
    "fit_frame",
    "load_movie",
    "open_results",
    "simulate",
]

ensure_caches()  # before any module imports a compiler
if IN_JOB:
    gc.disable()  # until it begins its work: imports make many objects, and next to no garbage


def __getattr__(name: str) -> Any:
    # Every job imports this package, and most need little of it.
    if name in __all__:
        return getattr(import_module("iscat_bayes.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
