"""The shuffled columns that stand beside the real ones in each fit of the conditional null.

Every patient-level covariate has a decoy, which follows the other covariates as it does. If it
adds nothing to them, the two are alike to the forest. A group has a second set of columns: its
members and their decoys, shuffled together.
"""

from typing import NamedTuple

import numpy as np

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.selection.features import Features, Group, describe
from riaft_dist.selection.shuffles import Shuffle, fit_shuffle


class Decoys(NamedTuple):
    """A hypothesis is a covariate or a group, in that order. Columns begin with the real ones."""

    features: Features
    groups: list[Group]
    shuffles: dict[int, Shuffle]  # by hypothesis; a cluster-level one has none
    sources: Array  # the real column that each column of a fit is made from
    sides: list[list[list[int]]]  # the real and the decoy columns of each of those hypotheses

    def codes(self, observed: Array, seed: int, permutation: int) -> Array:
        """Make a permutation's columns from the cohort's codes (variables, patients).

        No shuffle moves a gap, so the same ones serve every imputation.
        """
        columns = list(observed)
        for (hypothesis, shuffle), (own, _) in zip(self.shuffles.items(), self.sides, strict=True):
            rng = stream(seed, Purpose.DECOYS, 1 + permutation, hypothesis)
            source = shuffle.draw(observed.shape[1], rng)
            columns += [columns[column][source] for column in own]
        return np.array(columns)


def make_decoys(
    codes: Array,
    known: Array,
    numeric: list[bool],
    groups: list[Group],
    between: Array,
    strata: Array,
    seed: int,
) -> Decoys:
    """Learn the shuffles from codes (variables, patients), which end in the arm if there is one.

    `between` marks the covariates that are tested between clusters.
    """
    sources = list(range(len(codes)))
    features, values, known = describe(codes, known, numeric, between.size)
    shuffles, sides, decoy_of = {}, [], dict[int, int]()
    for hypothesis, members in enumerate([*((j,) for j in range(between.size)), *groups]):
        if between[members[0]]:
            continue
        rng = stream(seed, Purpose.DECOYS, 0, hypothesis)
        shuffles[hypothesis] = fit_shuffle(members, features, values, known, strata, rng)
        own = [*members, *(decoy_of[j] for j in members if j in decoy_of)]
        decoy_of.setdefault(members[0], len(sources))
        sides.append([own, list(range(len(sources), len(sources) + len(own)))])
        sources += [sources[column] for column in own]
    return Decoys(features, groups, shuffles, np.array(sources), sides)
