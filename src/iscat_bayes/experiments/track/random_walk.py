"""A Gaussian random walk seen through uncertain, blurred and irregularly spaced positions.

With the path marginalised, the steps along one axis are jointly normal with a tridiagonal
covariance, D K + S: K from the motion and the exposure, S from the positions' errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from iscat_bayes.common.arrays import Array
from iscat_bayes.inference.priors import Prior
from iscat_bayes.inference.sampling import Sampler
from iscat_bayes.summary.particle import SUMMARY_DRAWS

NM2_PER_UM2 = 1e6
BLOCK_STEPS = 200  # the one covariance between blocks is dropped, which keeps the cost linear
# Steps whose floors differ by less are summed, so that sampling costs the same on any track.
FLOOR_SHARE = 0.02
GRID_POINTS, GRID_PASSES = 1000, 3  # each pass can narrow the range five hundredfold
NEGLIGIBLE = 25  # below the peak of the log posterior


@dataclass(frozen=True)
class Walk:
    """One axis of a track."""

    time_s: Array
    position_nm: Array
    sd_nm: Array
    exposure_s: float

    @cached_property
    def motion(self) -> Array:
        """K in lower banded form. Averaging over the exposure shortens steps and links them."""
        own = np.diff(self.time_s) - self.exposure_s / 3
        return 2 * NM2_PER_UM2 * np.array([own, np.full(len(own), self.exposure_s / 6)])

    @cached_property
    def _motion_root(self) -> Array:
        return linalg.cholesky_banded(self.motion, lower=True)

    @cached_property
    def errors(self) -> Array:
        """S in lower banded form."""
        variance = self.sd_nm**2 + 1e-6
        return np.array([variance[:-1] + variance[1:], -variance[1:]])

    def independent_steps(self, steps: Array) -> tuple[Array, Array]:
        """For each row of steps, the combinations that are independent with variance D + floor.
        Also the floors."""
        motion, errors = self.motion, self.errors
        values, floors = [], []
        for start in range(0, steps.shape[-1], BLOCK_STEPS):
            part = slice(start, start + BLOCK_STEPS)
            floor, vectors = linalg.eigh(_dense(errors[:, part]), _dense(motion[:, part]))
            values.append(steps[..., part] @ vectors)
            floors.append(floor)
        return np.concatenate(values, axis=-1), np.concatenate(floors)

    def innovations(self, d_um2_s: float) -> Array:
        """The steps made standard normal and independent, in order of time."""
        root = linalg.cholesky_banded(d_um2_s * self.motion + self.errors, lower=True)
        return linalg.solve_banded((1, 0), root, np.diff(self.position_nm))

    def path(self, d_um2_s: float, rng: np.random.Generator | None = None) -> Array:
        """The most credible path, or with `rng` a draw from the paths' posterior."""
        noise, surprise = np.zeros(len(self.time_s)), np.diff(self.position_nm)
        if rng is not None:
            noise = self.sd_nm * rng.standard_normal(len(noise))
            parts = np.sqrt(d_um2_s) * self._motion_root * rng.standard_normal(len(surprise))
            surprise = surprise - np.diff(noise) - parts[0] - np.append(0, parts[1, :-1])
        pull = linalg.solveh_banded(d_um2_s * self.motion + self.errors, surprise, lower=True)
        return self.position_nm - noise + self.sd_nm**2 * np.diff(pull, prepend=0, append=0)


def sample_diffusion(
    walks: list[Walk],
    priors: list[Prior | None],
    rng: np.random.Generator,
    sampler: Sampler = "auto",
    versions_nm: Array | None = None,
) -> tuple[Array, float]:
    """Draws of (D_xy, D_z) from walks in x, y and z, and their R-hat.

    The default prior is (D + floor)^-2, with the typical floor that the positions' errors set. It
    has no scale of its own, leaves the posterior mean unbiased, and lets D reach zero.

    The two posteriors are independent, so `auto` draws each exactly, and its R-hat is 1. Where the
    positions have several `versions_nm` (axis, version, frame), each gives an equal share of the
    draws (multiple imputation).
    """
    steps = np.diff([[walk.position_nm] for walk in walks] if versions_nm is None else versions_nm)
    parts = [walk.independent_steps(rows) for walk, rows in zip(walks, steps, strict=True)]
    versions, floors = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    vertical = np.arange(len(floors)) >= 2 * len(parts[0][1])
    _, distinct, which, _ = np.unique_all(np.vecdot(versions, versions))  # often all are the same
    sums = [_summed(versions[i], floors, vertical, priors) for i in distinct]
    draws, r_hats = zip(*(_sampled(data, priors, rng, sampler) for data in sums), strict=True)
    chosen = rng.permutation(np.resize(which, SUMMARY_DRAWS))
    return np.array(draws)[chosen, np.arange(SUMMARY_DRAWS)], max(r_hats)


def _summed(
    values: Array, floors: Array, vertical: Array, priors: list[Prior | None]
) -> dict[str, Array]:
    """All that the posterior depends on, with steps of nearly one floor taken together."""
    kinds = 2 * np.rint(np.log(floors + 1e-30) / FLOOR_SHARE) + vertical
    _, first, kind, counts = np.unique_all(kinds)
    return {
        "counts": counts.astype(float),
        "squares": np.bincount(kind, values**2),
        "floors": np.bincount(kind, floors) / counts,
        "typical_floor": np.array([np.median(floors[vertical == z]) for z in (False, True)]),
        "vertical": vertical[first].astype(float),
        "rough": np.array([np.mean(values[vertical == z] ** 2) + 1e-12 for z in (False, True)]),
        "priors": np.array(
            [(a.mean, a.sd, 0, a.lower, a.upper) if a else (0, 1e6, 2, 0, np.inf) for a in priors]
        ).T,
    }


def _sampled(
    data: dict[str, Array], priors: list[Prior | None], rng: np.random.Generator, sampler: Sampler
) -> tuple[Array, float]:
    if sampler == "auto":
        return np.column_stack([_from_grid(data, plane, rng) for plane in (0, 1)]), 1.0
    from iscat_bayes.experiments.track.pymc_walk import nuts  # seconds to import

    for i, prior in enumerate(priors):
        data["rough"][i] = prior.nearest_inside(data["rough"][i]) if prior else data["rough"][i]
    chains = nuts().sample(data, rng, 0.3, chains=4, draws=SUMMARY_DRAWS // 4, tune=300)
    return chains.flat, chains.r_hat([0, 1])


def brownian_p_value(walks: list[Walk], d_um2_s: Array) -> tuple[float, str]:
    """The most telling test for drift, memory or heavy tails, corrected for their number."""
    rows = np.array([walk.innovations(d) for walk, d in zip(walks, d_um2_s, strict=True)])
    rows /= np.sqrt(np.mean(rows**2, axis=1, keepdims=True)) + 1e-30
    n = rows.shape[1]
    student = np.abs(rows.mean(axis=1)) / (rows.std(axis=1, ddof=1) + 1e-30) * np.sqrt(n)
    tests = [(2 * len(rows) * special.stdtr(n - 1, -student.max()), "the particle drifts")]
    for length in (2, 8, 32):
        blocks = n // length
        for name, axes in (("laterally", rows[:2]), ("in z", rows[2:])):
            if blocks < 4 or not axes.size:
                continue
            # The share of the squared steps that survives summing in blocks follows a beta law.
            used = axes[:, : blocks * length].reshape(-1, length)
            share = np.sum(used.sum(axis=1) ** 2) / length / (np.sum(used**2) + 1e-30)
            below = special.betainc(len(used) / 2, len(used) * (length - 1) / 2, share)
            kind = "confined" if below < 0.5 else "carried along"
            tests.append((2 * min(below, 1 - below), f"the particle is {kind} {name}"))
    largest = special.chdtrc(1, np.max(rows**2))
    tests.append((rows.size * largest, "some steps are jumps"))
    p_value, reason = min(tests)
    return min(1.0, float(p_value) * len(tests)), reason


def _dense(banded: Array) -> Array:
    return np.diag(banded[0]) + np.diag(banded[1, :-1], 1) + np.diag(banded[1, :-1], -1)


def _from_grid(data: dict[str, Array], plane: int, rng: np.random.Generator) -> Array:
    """Independent draws of one coefficient, by inverting its cumulative distribution.

    The grid is even in log D. It starts with every conceivable value, and closes in on those that
    have any probability, however narrow the posterior.
    """
    own = data["vertical"] == plane
    counts, squares, floors = (data[name][own] for name in ("counts", "squares", "floors"))
    mean, sd, power, *limits = data["priors"][:, plane]
    ends = np.log(np.clip(limits, 1e-30, 1e15))
    for _ in range(GRID_PASSES):
        log_d = np.linspace(ends[0], ends[1], GRID_POINTS)
        d = np.exp(log_d)
        variance = d[:, None] + floors
        log_p = log_d - 0.5 * ((d - mean) / sd) ** 2
        log_p -= power * np.log(d + data["typical_floor"][plane])
        log_p -= 0.5 * (1 / variance @ squares + np.log(variance) @ counts)
        likely = np.flatnonzero(log_p >= log_p.max() - NEGLIGIBLE)
        ends = log_d.take([likely[0] - 1, likely[-1] + 1], mode="clip")
    density = np.exp(log_p - log_p.max())
    below = np.append(0, np.cumsum(density[1:] + density[:-1]))
    return np.exp(np.interp(below[-1] * rng.random(SUMMARY_DRAWS), below, log_d))
