"""A dataset's result in words."""

from iscat_bayes.figures.quantities import Estimate, number, stated
from iscat_bayes.results.stored import Results

MOST_NAMED = 5  # species


def answer(results: Results) -> str:
    summary = results.summary.set_index("quantity")["mean"]
    weighed, species = "detection_limit_kda" in summary, results.tables["species"]
    if weighed:
        name, unit, at = "mass_kda", "kDa", "at"
        limit = f"{number(summary['detection_limit_kda'], figures=2)} kDa"
    else:
        name, unit, at = "contrast", "", "at contrast"
        limit = f"a contrast of {number(summary['detection_limit_contrast'], figures=2)}"
    limit = f"the detection limit is {limit}"
    landings, leavings = int(summary["landings"]), int(summary["leavings"])
    if not landings + leavings:
        return f"No molecule was seen to land; {limit}."
    counts = f"{landings:,} molecule{'' if landings == 1 else 's'} landed and {leavings:,} left"
    if species.empty:
        return f"{counts}, and no species stands out; {limit}."
    named = species.nlargest(MOST_NAMED, "share").sort_index()
    estimates = named[[name, f"{name}_sd", f"{name}_lo95", f"{name}_hi95"]].to_numpy()
    listed = ", ".join(stated(Estimate(*numbers), unit) for numbers in estimates)
    which = "species" if len(named) == len(species) else f"commonest of {len(species)} species"
    verb = "is" if len(named) == 1 else "are"
    return f"{counts}; {limit}. The {which} {verb} {at} {listed}."
