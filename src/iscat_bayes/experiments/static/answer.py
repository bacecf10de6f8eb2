"""A stuck particle, in a sentence."""

from iscat_bayes.figures.stored import said
from iscat_bayes.results.stored import Results

COVER = "fit"


def answer(results: Results) -> str:
    x, y, z, amplitude = (said(results, name) for name in ("x_nm", "y_nm", "z_nm", "amplitude"))
    return f"The particle is at x = {x}, y = {y}, {z} from the focus. Its amplitude is {amplitude}."
