"""What is needed, beside the draws, to evaluate a fitted model: its rules and its bases."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.flexible.basis import USUAL_CODES, Basis, standard_normal_scores
from riaft_dist.sampler.flexible.time_transformation import TimeTransformation
from riaft_dist.sampler.rules import Rules


class SlopeBasis(NamedTuple):
    """The columns on which clusters have random slopes, as tables over codes.

    A number has one column, its normal score. The arm and a category have one for each level.
    """

    variables: Array  # (columns,) whose code each column reads; the arm is the last variable
    table: Array  # (columns, USUAL_CODES)

    def at(self, codes: Array) -> Array:
        """Evaluate the columns at codes (variables, rows), giving (columns, rows)."""
        return np.take_along_axis(self.table, codes[self.variables].clip(max=USUAL_CODES - 1), 1)


def make_slope_basis(counts: Mapping[int, Array], n_levels: Mapping[int, int]) -> SlopeBasis:
    """Build the columns for the random slopes.

    Both arguments are by variable: how many patients have each code, and the number of levels,
    which is 0 for a numeric variable.
    """
    parts = [
        np.eye(levels, USUAL_CODES)
        if (levels := n_levels[variable])
        else standard_normal_scores(np.pad(count, (0, USUAL_CODES - count.size)) / count.sum())[
            None
        ]
        for variable, count in counts.items()
    ]
    return SlopeBasis(np.repeat(list(counts), list(map(len, parts))), np.vstack(parts))


def cluster_shifts(
    draws: Draws, basis: SlopeBasis | None, codes: Array, cluster: Array, n_arms: int
) -> list[Array | float]:
    """Compute what each row's cluster k adds to its log time: b_k + Σ_j s_kj × column j.

    Parameters
    ----------
    basis
        The columns of the random slopes, or None without those.
    codes : (variables, rows)
    cluster : (rows,)
        Each row's index among the draws' clusters.

    Returns
    -------
    list of (draws, rows)
        One for each arm. Without clusters, each is 0.
    """
    shared = draws.intercepts.take(cluster, axis=1) if draws.intercepts.size else 0.0
    if basis is None:
        return [shared] * n_arms
    for j, column in enumerate(basis.at(codes)[:-n_arms]):
        shared += draws.slopes[:, cluster, j] * column
    return [shared + draws.slopes[:, cluster, arm - n_arms] for arm in range(n_arms)]


class ModelForm(NamedTuple):
    """A model's splitting rules and bases. The arm is the last variable of each."""

    rules: Rules
    n_arms: int
    basis: Basis | None = None  # None for the plain model
    slopes: SlopeBasis | None = None  # None without random slopes
    # None for the plain model, and in model files of version 2.
    transformation: TimeTransformation | None = None
    competing: "ModelForm | None" = None  # that of the competing events' hazard
