"""What all the events together say about the pattern.

Events of known place and contrast are linear in the pattern's values at a ladder of radii. Summed
over events, that gives a Gaussian likelihood for those values. It is what aligning and averaging
their images would give, but each mode counts by its noise, and no image is resampled.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from iscat_bayes.common.arrays import Array
from iscat_bayes.experiments.landing.fit import CONTRAST, TIME, Problem, X, Y
from iscat_bayes.experiments.landing.pattern import KNOTS, Pattern, signatures

MOST_STACKED = 150  # the strongest events of a block: the rest add little but time
COUPLING = 0.5, 0.5  # mean and sd of its prior


@dataclass(frozen=True)
class Stack:
    """The log likelihood of a pattern's values v is pull . v - v . information . v / 2."""

    information: Array
    pull: Array
    coupling: float
    coupling_sd: float

    @property
    def whitened(self) -> tuple[Array, Array]:
        """R and d, with which chi-squared is |R v - d|^2."""
        sizes, vectors = np.linalg.eigh(self.information)
        seen = sizes > 1e-6 * max(sizes[-1], 1)
        roots, vectors = np.sqrt(sizes[seen]), vectors[:, seen].T
        return roots[:, None] * vectors, vectors @ self.pull / roots

    def loosened(self, sds: Array) -> tuple[Array, Array]:
        """The same, if each value may also be off by some sd."""
        root, data = self.whitened
        factor = np.linalg.cholesky(np.eye(len(data)) + (root * sds**2) @ root.T)
        return np.linalg.solve(factor, root), np.linalg.solve(factor, data)


def stack(fitted: Iterable[tuple[Problem, Array]]) -> Stack:
    """From blocks and their events."""
    information, pull = np.zeros((KNOTS, KNOTS)), np.zeros(KNOTS)
    coupling_information, coupling_pull = COUPLING[1] ** -2, COUPLING[0] / COUPLING[1] ** 2
    rings = [Pattern(values) for values in np.eye(KNOTS)]
    for problem, events in fitted:
        if not len(events):
            continue
        scores = problem.weights(problem.residual(events))
        events = events[np.argsort(-np.abs(events[:, CONTRAST]))[:MOST_STACKED]]
        # No one event, which may be a speck of dirt, counts for more than a few typical ones.
        contrast = events[:, CONTRAST, None]
        trust = np.minimum(1, 3 * np.median(np.abs(contrast)) / np.abs(contrast))
        root = np.sqrt(np.maximum(problem.weights.between(*events[:, [TIME, TIME]].T), 1e-9))
        left = trust * (problem.blips(events) @ scores) / root
        root = (root * contrast * trust).astype(np.float32)
        view, pattern, x, y = problem.view, problem.pattern, events[:, X], events[:, Y]

        basis = [signatures(view, ring, problem.response, x, y, False)[:, 0] for ring in rings]
        flat = (np.array(basis) * root).reshape(KNOTS, -1)
        own = (flat @ flat.T).astype(float)
        information += own
        pull += flat @ left.ravel() + own @ pattern.values

        # What more coupling would change, but for what each event's own fit would take up.
        glassy = (-problem.response * problem.block.glass).astype(np.float32)
        change = signatures(view, pattern, glassy, x, y, False)[:, 0] * root
        free = np.linalg.qr((problem.signatures(events) * root[:, None]).transpose(0, 2, 1))[0]
        change -= (free @ (change[:, None] @ free).transpose(0, 2, 1))[..., 0]
        coupling_information += np.sum(change**2)
        coupling_pull += np.sum(change * left) + np.sum(change**2) * pattern.coupling
    coupling = float(coupling_pull / coupling_information)
    return Stack(information, pull, coupling, float(coupling_information**-0.5))
