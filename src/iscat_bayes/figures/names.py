"""Which figures a dataset gets. The Snakefile imports this, so it imports nothing heavy."""

from iscat_bayes.config.model import Dataset

MODEL_FIGURES = ("ipsf", "misalignment", "gaussian_beam")
BY_ANALYSIS = {
    "static": ("quality",),
    "sweep": ("sweep", "sections"),
    "track": ("trajectory", "diffusion", "msd"),
    "ejection": ("ejection",),
    "pixel": ("stage",),
}


def figure_names(dataset: Dataset) -> tuple[str, ...]:
    """The figures of a resolved dataset, in reading order."""
    return (
        *([] if dataset.one_particle else ["population"]),
        "fit",
        *BY_ANALYSIS[dataset.analysis],
        *(["objective"] if dataset.has_lens else []),
        "pairs",
        *(["beam"] if dataset.beam == "gaussian" else []),
    )
