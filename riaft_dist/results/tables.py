"""The result tables, in the user's own names and labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from riaft_dist.data.cluster_level import cluster_level
from riaft_dist.data.cohort import Cohort
from riaft_dist.effects.pooling import Block, Pair, summarise
from riaft_dist.effects.scales import SCALES
from riaft_dist.sampler.state import Array

_INTERVAL = ("estimate", "lower", "upper")


def selection_table(cohort: Cohort, columns: dict[str, Array]) -> pd.DataFrame:
    level = np.where(cluster_level(cohort), "cluster", "patient")
    table = pd.DataFrame({"variable": cohort.names, **columns, "level": level})
    return table.sort_values(["selected", "importance"], ascending=False, ignore_index=True)


def ate_table(cohort: Cohort, pairs: Sequence[Pair], effects: Block) -> pd.DataFrame:
    """ATT averages over the patients who were given the pair's `treatment`."""
    rows = []
    for (treatment, reference), totals in zip(pairs, effects.totals, strict=True):
        arms = cohort.arm_labels[treatment], cohort.arm_labels[reference]
        sizes = {"ate": cohort.size, "att": (cohort.arm == treatment).sum()}
        for (estimand, size), sums in zip(sizes.items(), totals, strict=True):
            for scale, draws in zip(SCALES, sums, strict=True):
                rows.append((*arms, estimand, scale, *summarise(draws / size)))
    return pd.DataFrame(rows, columns=["treatment", "reference", "estimand", "scale", *_INTERVAL])


def iste_table(cohort: Cohort, pairs: Sequence[Pair], effects: Block) -> pd.DataFrame:
    order = np.argsort(cohort.rows)
    parts = [
        pd.DataFrame(
            {
                "row": cohort.rows[order],
                "treatment": cohort.arm_labels[treatment],
                "reference": cohort.arm_labels[reference],
                "scale": scale,
                **dict(zip(_INTERVAL, interval[:, order], strict=True)),
            }
        )
        for (treatment, reference), scales in zip(pairs, effects.individual, strict=True)
        for scale, interval in zip(SCALES, scales, strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


def cluster_table(cohort: Cohort, intervals: Array) -> pd.DataFrame:
    """From the intercepts' summaries, (3, clusters). Without clusters it has no rows."""
    columns = {"cluster": pd.array(cohort.cluster_labels, "str"), "n": cohort.cluster_sizes()}
    return pd.DataFrame(columns | dict(zip(_INTERVAL, intervals, strict=True)))


def draws_table(traces: dict[str, Array]) -> pd.DataFrame:
    """From traces of shape (imputations, chains, draws)."""
    places = np.indices(traces["sigma"].shape).reshape(3, -1)
    index = dict(zip(("imputation", "chain", "draw"), places, strict=True))
    return pd.DataFrame(index | {name: trace.ravel() for name, trace in traces.items()})
