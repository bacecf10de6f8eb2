# What a run prints. Snakemake's full account stays in .snakemake/log, and `--verbose` shows it.

import logging

from snakemake_interface_logger_plugins.common import LogEvent

from iscat_bayes.runtime.jobs import job_label

CHATTER = (LogEvent.JOB_STARTED, LogEvent.JOB_FINISHED, LogEvent.PROGRESS, LogEvent.RESOURCES_INFO)


def shorten_messages():
    """A line for each job that starts, in place of fifteen."""
    done = "0%"

    def shorten(record):
        nonlocal done
        event, text = getattr(record, "event", None), str(record.msg)
        if event == LogEvent.PROGRESS:
            done = f"{100 * record.done // record.total}%"
        if event == LogEvent.JOB_INFO:
            label = job_label(record.log[0]) if record.log else record.rule_name
            line = {"msg": f"[{done:>4}] {label}", "levelname": "INFO", "levelno": logging.INFO}
            return logging.makeLogRecord(line)
        # A script that fails has said why. Snakemake adds only the command's exit status.
        echo = text.startswith("RuleException:\nCalledProcessError") and "exit status 1." in text
        return not (event in CHATTER or echo or text.startswith("Select jobs"))

    for handler in logger.handlers:
        if handler.name == "DefaultStreamHandler" and not workflow.output_settings.verbose:
            handler.addFilter(shorten)


def print_warnings(names):
    for name in names:
        warnings = Path("results", name, "warnings.txt")
        for line in warnings.read_text("utf-8").splitlines()[:10] if warnings.exists() else ():
            print(f"Warning, {name}: {line}")


def print_outcome():
    print_warnings(DATASETS)
    if SIMULATED and Path("logs/truth.txt").exists():
        print(Path("logs/truth.txt").read_text("utf-8"))
    if Path("results/report.html").exists():
        print("Open results/report.html for the results.")
    else:
        for preview in sorted(Path("results").glob("*/preview.png")):
            print(f"Open {preview} for a first look.")
