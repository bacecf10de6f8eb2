"""A sweep, in a sentence."""

from iscat_bayes.figures.stored import said
from iscat_bayes.results.stored import Results


def answer(results: Results) -> str:
    return (
        f"z follows the stage with a slope of {said(results, 'z_slope')}, where 1 is right. "
        f"The particle's amplitude is {said(results, 'amplitude')}."
    )
