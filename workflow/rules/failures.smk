# The report of a run in which datasets failed. No rule can make it, as its inputs are missing.
# It gets no receipt, so the next run replaces it.

from iscat_bayes.report.failures import Failure, logged_failure

# Its time is the run's start by the clock that also dates the logs.
STARTED = Path(".snakemake", "iscat-bayes.started")


class Named(dict):
    """The wildcards of a dataset's job."""

    __getattr__ = dict.__getitem__


def is_finished(name):
    """Results left by an earlier run do not count, nor do those calibrated on such."""
    suffix = "_aliased" if name in ALIASED else ""
    experiment = DATASETS[name].experiment
    analysed = conclude_rule(experiment.tables, suffix) if experiment.scans else f"analyse{suffix}"
    last_rules = [analysed, figures_rule(figure_names(DATASETS[name]), suffix)]
    last_rules += [copy_rule(kind, name) for kind in ("results", "figures") if name in ALIASED]
    return (
        all(is_proven(last, Named(name=alias(name))) for last in last_rules)
        and all(is_proven(f"simulate_{number}", Named()) for number in simulations_for(name))
        and all(map(is_finished, DATASETS[name].calibrations.values()))
    )


def failure_of(name):
    logs = [*Path("logs", alias(name)).glob("*.log")]
    logs += [Path(f"logs/simulate-{number}.log") for number in simulations_for(name)]
    logs += [Path("logs/fetch.log")] if name in AWAITED else []
    if failure := logged_failure(name, logs, STARTED.stat().st_mtime):
        return failure
    for source in DATASETS[name].calibrations.values():
        if not is_finished(source):
            return Failure(name, f"It takes a calibration from {source}, which failed.")
    return Failure(name, "The run ended before this dataset did. The terminal says why.")


def report_failures():
    from iscat_bayes.report.page import write_report  # slow to import, and rarely needed

    source_checksum.cache_clear()
    finished = [name for name in DATASETS if is_finished(name)]
    failures = [failure_of(name) for name in DATASETS if name not in finished]
    if failures and "page" in WANTED_RULES:
        folders = [Path("results", name) for name in finished]
        write_report(folders, Path("results/report.html"), {}, CAPTIONS, failures)
        print_warnings(finished)
        print(f"Failed: {', '.join(failure.name for failure in failures)}.")
        print("Open results/report.html for the reasons, and for any other results.")
