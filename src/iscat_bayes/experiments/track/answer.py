"""A track, in a sentence."""

from iscat_bayes.figures.stored import estimate, said
from iscat_bayes.results.stored import Results


def answer(results: Results) -> str:
    lateral, axial, size = (said(results, q) for q in ("d_xy_um2_s", "d_z_um2_s", "diameter_nm"))
    sized = f" Its hydrodynamic diameter is {size}." if estimate(results, "diameter_nm") else ""
    return f"The particle diffuses with D = {lateral} laterally and {axial} axially.{sized}"
