"""How effects differ between clusters, under random slopes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.heterogeneity.records import Slope
from riaft_dist.model.posterior import Posterior
from riaft_dist.model.stage import ModelStage
from riaft_dist.model.summaries import Interval, summarise

_NEW_CLUSTERS = 10  # for each draw
_FEW_DRAWS = 100


class _Term(NamedTuple):
    variable: str
    treatment: str | None
    reference: str | None
    typical: Array  # (draws,): its value in a typical cluster
    weights: Array  # (1 + columns, draws): of a cluster's intercept and slopes in it
    columns: Array  # the slopes that are its own


def slope_contrasts(posterior: Posterior, sums: Array) -> Iterator[tuple[Slope, Array]]:
    """Give each contrast's spread between clusters, and every cluster's own effect.

    A cluster's effect is that for the whole cohort, were it treated there. Clusters then differ by
    what they do, and not by whom they treat. Its interval, and a new cluster's, suppose that
    clusters do differ: the draws in which they are all alike would hide a small spread.

    Parameters
    ----------
    posterior : Posterior
    sums : (arms, 2 + columns, draws) array
        Over the cohort: log time in a typical cluster, and then how far a cluster's intercept and
        each of its slopes would move it.

    Yields
    ------
    slope : Slope
    effects : (clusters, 3) array
        Each estimate, with its limits.
    """
    stage = posterior.stage
    draws = posterior.all_draws
    own = np.concatenate([draws.intercepts[..., None], draws.slopes], axis=2)
    sds = np.column_stack([draws.cluster_sd, draws.slope_sd])
    rng = stream(stage.plan.settings.seed, Purpose.PREDICT, 2)
    normals = rng.normal(size=(_NEW_CLUSTERS // 2, len(sds)))
    for term in _terms(stage, sums / stage.cohort.size):
        differ = draws.slope_sd[:, term.columns].any(axis=1)
        given = differ if differ.sum() >= _FEW_DRAWS else np.ones_like(differ)
        in_each = term.typical + np.einsum("dkj,jd->kd", own, term.weights)
        sd = np.sqrt(((term.weights.T * sds) ** 2).sum(axis=1))
        in_new = term.typical + sd * np.vstack([normals, -normals])
        slope = Slope(
            variable=term.variable,
            treatment=term.treatment,
            reference=term.reference,
            probability=float(differ.mean()),
            sd=_interval(sd),
            new_cluster=_interval(in_new[:, given].ravel()),
        )
        if term.variable == stage.plan.settings.treatment:
            slope.typical = _interval(term.typical)
        yield slope, summarise(in_each[:, given]).T


def _interval(draws: Array) -> Interval:
    estimate, lower, upper = summarise(draws).tolist()
    return estimate, lower, upper


def _terms(stage: ModelStage, means: Array) -> Iterator[_Term]:
    """List the contrasts, from the sums divided by the cohort's size.

    A covariate's common effect is no single number, so its contrasts are departures from it.
    """
    assert stage.form.slopes and stage.plan.settings.treatment
    cohort = stage.cohort
    variables = stage.form.slopes.variables
    arms = stage.cohort.arm_labels
    typical = means[:, 0]
    weights = means[:, 1:]
    stretch = weights[:, 0].mean(axis=0)  # how far an intercept moves log time
    for a, b in stage.pairs:
        names = stage.plan.settings.treatment, arms[a], arms[b]
        own = np.array([a, b]) - len(arms)
        yield _Term(*names, typical[a] - typical[b], weights[a] - weights[b], own)

    def departure(columns: list[int]) -> tuple[Array, Array, Array]:
        signs = np.zeros(1 + variables.size)
        signs[1 + np.array(columns)] = [1, -1][: len(columns)]
        return np.zeros(stretch.size), np.outer(signs, stretch), np.array(columns)

    for variable in np.unique(variables[: -len(arms)]):
        name = cohort.names[variable]
        levels = cohort.levels[variable]
        first, *later = np.flatnonzero(variables == variable).tolist()
        if not later:
            yield _Term(name, None, None, *departure([first]))
        for j in later:
            yield _Term(name, levels[j - first], levels[0], *departure([j, first]))
