"""The kinetics' posterior in PyMC: for `sampler: nuts` or `smc`, and where `metropolis` fails."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from iscat_bayes.experiments.ejection.metropolis import PARTS, REACH
from iscat_bayes.inference.nuts import Nuts


@cache
def nuts() -> Nuts:
    with pm.Model() as model:
        values, sds = (pm.Data(name, np.ones(2)) for name in ("values", "sds"))
        edges, interval = pm.Data("edges", np.ones((2, 2))), pm.Data("frame", 1.0)
        free = pm.Data("start", np.zeros(PARTS + 3)) + REACH * pm.Flat("free", shape=PARTS + 3)
        levels, half, log_gaps = free[:2], free[2], free[3:]
        gaps = pt.exp(log_gaps) + 0.01 * interval
        elapsed = pt.concatenate([pt.zeros(1), pt.cumsum(gaps)])
        times = half + elapsed - elapsed[PARTS // 2]

        # Gaps are alike, but for heavy tails that allow pauses; their scale is all but free.
        typical = pt.mean(log_gaps)
        pm.Potential("flow", pm.logp(pm.StudentT.dist(2, sigma=0.5), log_gaps - typical).sum())
        pm.Potential("scale", pm.logp(pm.Normal.dist(-np.log(PARTS), 1.5), typical))
        pm.Potential("when", -0.5 * pm.Data("tether", 0.0) * half**2)
        # Only what happens within the movie can be told from the levels.
        overrun = pt.maximum(edges[0, 0] - times[0], 0) + pt.maximum(times[-1] - edges[1, -1], 0)
        pm.Potential("within", -0.5 * (2 * overrun / interval) ** 2)

        # Each part leaves as a ramp averaged over a bin, which also keeps the gradient smooth.
        widths = (edges[1] - edges[0])[:, None]
        since = (edges[1][:, None] - times) / widths
        eased = widths * (0.5 * pt.clip(since, 0, 1) ** 2 + pt.maximum(since - 1, 0))
        gone = pt.mean((eased[:, :-1] - eased[:, 1:]) / gaps, axis=1)
        pm.Normal("amplitude", levels[0] + (levels[1] - levels[0]) * gone, sds, observed=values)
        pm.Deterministic("curve", pt.concatenate([levels, times]))
    return Nuts(model)
