"""The null distribution, folded over imputations, and the decision that follows from it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from riaft_dist.sampler.state import Array
from riaft_dist.selection.thresholds import assess, null_band

if TYPE_CHECKING:
    from riaft_dist.settings import Settings

MEASURES = ("contribution", "vip")  # in the order in which a chain returns them


class Rule(NamedTuple):
    importance: str
    threshold: str
    alpha: float
    decision: str
    pi: float


class Null(NamedTuple):
    total: Array  # (1 + permutations, measures, variables), summed over imputations
    tests: Array  # (imputations, 3, variables): what `assess` says of each imputation alone
    bands: Array  # the sum of their `null_band`s


def rule_of(settings: "Settings") -> Rule:
    return Rule(*(getattr(settings, option) for option in Rule._fields))


def fold(rule: Rule, null: Null | None, fits: Array) -> Null:
    """Add one imputation's fits: (1 + permutations, measures, variables)."""
    alone = fits[:, MEASURES.index(rule.importance)], rule.threshold, rule.alpha
    tests, band = np.array([assess(*alone)]), null_band(*alone)
    if null is None:
        return Null(fits, tests, band)
    return Null(null.total + fits, np.concatenate([null.tests, tests]), null.bands + band)


def band_of(rule: Rule, null: Null) -> Array:
    """The `null_band` of the pooled test; for a vote, the imputations' own on average."""
    if rule.decision == "vote":
        return null.bands / len(null.tests)
    importance = null.total[:, MEASURES.index(rule.importance)] / len(null.tests)
    return null_band(importance, rule.threshold, rule.alpha)


def decide(rule: Rule, null: Null) -> dict[str, Array]:
    """The columns of selection.csv."""
    mean = null.total / len(null.tests)
    importance = mean[:, MEASURES.index(rule.importance)]
    frequency = null.tests[:, 2].mean(axis=0)
    if rule.decision == "pooled":
        local, adjusted, selected = assess(importance, rule.threshold, rule.alpha)
    else:
        local, adjusted = np.median(null.tests[:, :2], axis=0)
        selected = frequency >= rule.pi - 1e-12
    return {
        "importance": importance[0],
        "vip": mean[0, MEASURES.index("vip")],
        "p_value": local,
        "p_adjusted": adjusted,
        "frequency": frequency,
        "selected": selected,
    }
