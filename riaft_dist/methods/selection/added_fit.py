"""What some columns add to a linear model, with Freedman and Lane's (1983) permutation null."""

import numpy as np

from riaft_dist.base.types import Array

_BEND_COST = 4.0  # a bend counts only by what its squared t exceeds this
_HELD_PER_ROW = 0.5  # at most, so that degrees of freedom are left


class AddedFit:
    """All arguments have the rows on their last axis, and the first held column is the level."""

    def __init__(self, y: Array, held: Array, trends: Array, bends: Array) -> None:
        most = max(1, int(_HELD_PER_ROW * y.size))
        if len(held) > most:  # keep those that the tested columns could stand in for
            closeness = np.abs(held[1:] @ trends.T).max(axis=1, initial=0)
            held = held[np.append(0, 1 + np.argsort(-closeness)[: most - 1])]
        self.held = _new_directions(held, np.empty((0, y.size)))
        self.trends = _new_directions(trends, self.held)
        self.bends = _new_directions(bends, np.vstack([self.held, self.trends]))
        self.residual = y - self.held @ y @ self.held
        self.freedom = y.size - len(self.held) - len(self.trends)

    def share(self, order: Array) -> float:
        """Give the F statistic for residuals in that order, scaled to a share of variance."""
        y = self.residual[order]
        added, bent = ((self.trends @ y) ** 2).sum(), ((self.bends @ y) ** 2).sum()
        noise = (y @ y - ((self.held @ y) ** 2).sum() - added) / max(self.freedom, 1)
        if self.freedom < 1 or noise < 1e-12:
            return 0.0
        statistic = added / noise + max(0, bent / noise - _BEND_COST)
        return float(statistic * self.residual.var() / y.size)


def _new_directions(columns: Array, taken: Array) -> Array:
    """Give an orthonormal basis of what the columns have beyond the orthonormal `taken`."""
    rest = columns - columns @ taken.T @ taken
    _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
    return directions[sizes > 1e-4]
