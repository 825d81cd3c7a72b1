"""How effects differ between clusters: cluster_effects.csv and heterogeneity.csv."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.effects.pooling import summarise
from riaft_dist.sampler.draws import Draws
from riaft_dist.sampler.state import Array
from riaft_dist.stages import Stage
from riaft_dist.streams import Purpose, stream

_TERM, _INTERVAL = ["variable", "treatment", "reference"], ["estimate", "lower", "upper"]
_NEW_CLUSTERS = 10  # for each draw
_FEW_DRAWS = 100


def describe_slopes(
    stage: Stage, draws: Draws, sums: Array
) -> tuple[dict[str, pd.DataFrame], list[dict[str, Any]]]:
    """The tables, and the summary's `slopes`. `sums` are as `Reducer.slope_sums` gives them.

    A cluster's effect is that for the whole cohort, were it treated there. Clusters then differ
    by what they do, and not by whom they treat. Its interval, and a new cluster's, suppose that
    clusters do differ: the draws in which they are all alike would hide a small spread.
    """
    cohort, by_cluster, spreads, entries = stage.cohort, [], [], []
    own = np.concatenate([draws.intercepts[..., None], draws.slopes], axis=2)
    sds = np.column_stack([draws.cluster_sd, draws.slope_sd])
    rng = stream(stage.plan.settings.seed, Purpose.PREDICT, 2)
    normals = rng.normal(size=(_NEW_CLUSTERS // 2, len(sds)))
    for term, typical, weights, slopes in _terms(stage, sums / cohort.size):
        differ = draws.slope_sd[:, slopes].any(axis=1)
        given = differ if differ.sum() >= _FEW_DRAWS else np.ones_like(differ)
        effects = summarise((typical + np.einsum("dkj,jd->kd", own, weights))[:, given]).T
        by_cluster += [
            (*term, label, n, *effect)
            for label, n, effect in zip(
                cohort.cluster_labels, cohort.cluster_sizes(), effects, strict=True
            )
        ]
        sd = np.sqrt(((weights.T * sds) ** 2).sum(axis=1))
        found = {"typical": typical, "sd": sd}
        found["new_cluster"] = (typical + sd * np.vstack([normals, -normals]))[:, given].ravel()
        if term[0] != stage.plan.settings.treatment:
            del found["typical"]
        intervals = {name: summarise(values) for name, values in found.items()}
        spreads += [(*term, name, *interval) for name, interval in intervals.items()]
        entries.append(
            dict(zip(_TERM, term, strict=True))
            | {"probability": float(differ.mean())}
            | {name: interval.tolist() for name, interval in intervals.items()}
        )
    text = dict.fromkeys(_TERM, "str")
    tables = {
        "cluster_effects": pd.DataFrame(by_cluster, columns=[*_TERM, "cluster", "n", *_INTERVAL]),
        "heterogeneity": pd.DataFrame(spreads, columns=[*_TERM, "quantity", *_INTERVAL]),
    }
    return {name: table.astype(text) for name, table in tables.items()}, entries


def _terms(stage: Stage, means: Array) -> Iterator[tuple[tuple[Any, ...], Array, Array, Array]]:
    """Each contrast's names, its value in a typical cluster, the weights (1 + columns, draws) of a
    cluster's intercept and slopes in it, and the columns that are its own.

    A covariate's common effect is no single number, so its contrasts are departures from it.
    """
    assert stage.slopes
    cohort, variables = stage.cohort, stage.slopes.variables
    arms, stretch = cohort.arm_labels, means[:, 1].mean(axis=0)
    for a, b in stage.pairs:
        names = stage.plan.settings.treatment, arms[a], arms[b]
        difference = means[a] - means[b]
        yield names, difference[0], difference[1:], np.array([a, b]) - len(arms)
    for variable in np.unique(variables[: -len(arms)]):
        name, levels = cohort.names[variable], cohort.levels[variable]
        first, *later = np.flatnonzero(variables == variable).tolist()
        contrasts: list[tuple[tuple[str | None, ...], list[int]]]
        contrasts = [((name, levels[j - first], levels[0]), [j, first]) for j in later]
        for term, columns in contrasts or [((name, None, None), [first])]:
            signs = np.zeros(1 + variables.size)
            signs[1 + np.array(columns)] = [1, -1][: len(columns)]
            yield term, np.zeros(stretch.size), np.outer(signs, stretch), np.array(columns)
