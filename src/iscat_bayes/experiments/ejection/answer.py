"""An ejection, in a sentence."""

from iscat_bayes.figures.stored import estimate, said
from iscat_bayes.results.stored import Results


def answer(results: Results) -> str:
    if not estimate(results, "half_time_s"):
        return "No ejection was found."
    return (
        f"Half of the DNA has left at {said(results, 'half_time_s')}. From 10 % to 90 % it takes "
        f"{said(results, 'duration_s')}."
    )
