"""The random walk's posterior in PyMC, for `sampler: nuts` or `smc`."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from iscat_bayes.inference.nuts import Nuts


@cache
def nuts() -> Nuts:
    with pm.Model() as model:
        names = "counts", "squares", "floors", "vertical", "rough", "typical_floor"
        counts, squares, floors, vertical, rough, floor = (
            pm.Data(name, np.ones(2)) for name in names
        )
        priors = pm.Data("priors", np.ones((5, 2)))
        mean, sd, power, lower, upper = (priors[row] for row in range(5))
        log_ratio = pm.Flat("log_ratio", shape=2)
        d = pm.Deterministic("d_um2_s", rough * pt.exp(log_ratio))
        prior = -0.5 * ((d - mean) / sd) ** 2 - power * pt.log(d + floor) + log_ratio
        pm.Potential("prior", pt.switch((d > lower) & (d < upper), prior, -np.inf).sum())
        variance = d[0] + vertical * (d[1] - d[0]) + floors
        pm.Potential("steps", -0.5 * (squares / variance + counts * pt.log(variance)).sum())
    return Nuts(model)
