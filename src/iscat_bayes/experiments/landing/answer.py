"""A dataset's result in words."""

import pandas as pd

from iscat_bayes.figures.quantities import Estimate, number, stated
from iscat_bayes.results.stored import Results

MOST_NAMED = 5  # species


def answer(results: Results) -> str:
    summary = results.summary.set_index("quantity")["mean"]
    weighed, species = "detection_limit_kda" in summary, results.tables["species"]
    name, unit = ("mass_kda", " kDa") if weighed else ("contrast", "")
    limit = number(
        summary["detection_limit_kda" if weighed else "detection_limit_contrast"], None, 2
    )
    limit = f"the detection limit is {'' if weighed else 'a contrast of '}{limit}{unit}"
    landings, leavings = int(summary["landings"]), int(summary["leavings"])
    if not landings + leavings:
        return f"No molecule was seen to land; {limit}."
    counts = f"{landings:,} molecule{'' if landings == 1 else 's'} landed and {leavings:,} left"
    if species.empty:
        return f"{counts}, and no species stands out; {limit}."
    named = species.nlargest(MOST_NAMED, "share").sort_index()
    listed = [stated(of_species(row, name), unit.strip()) for _, row in named.iterrows()]
    which = (
        "The species" if len(named) == len(species) else f"The commonest of {len(species)} species"
    )
    verb = "is" if len(named) == 1 else "are"
    at = "at" if weighed else "at contrast"
    return f"{counts}; {limit}. {which} {verb} {at} {', '.join(listed)}."


def of_species(row: pd.Series, quantity: str) -> Estimate:
    """From a row of species.csv."""
    return Estimate(*(row[quantity + end] for end in ("", "_sd", "_lo95", "_hi95")))
