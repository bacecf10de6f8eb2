"""Which figures a dataset gets. The Snakefile imports this, so it imports nothing heavy."""

from iscat_bayes.config.model import Dataset

MODEL_FIGURES = ("ipsf", "misalignment", "gaussian_beam")


def figure_names(dataset: Dataset) -> tuple[str, ...]:
    """The figures of a resolved dataset, in reading order."""
    if dataset.experiment.scans:
        return dataset.experiment.figures
    return (
        *([] if dataset.one_particle else ["population"]),
        "fit",
        *dataset.experiment.figures,
        *(["objective"] if dataset.has_lens else []),
        "pairs",
        *(["beam"] if dataset.beam == "gaussian" else []),
    )
