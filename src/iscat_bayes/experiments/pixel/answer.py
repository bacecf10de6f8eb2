"""The pixel size, in a sentence."""

from iscat_bayes.figures.stored import said
from iscat_bayes.results.stored import Results


def answer(results: Results) -> str:
    return f"A pixel is {said(results, 'pixel_nm')} in the sample."
