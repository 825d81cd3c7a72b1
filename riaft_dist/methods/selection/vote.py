"""The paper's decision: a variable is selected if it passes in enough of the imputations."""

from riaft_dist.base.types import Array


def wins_vote(frequency: Array, pi: float) -> Array:
    """Tell which variables passed in at least the share π, with room for rounding."""
    return frequency >= pi - 1e-12
