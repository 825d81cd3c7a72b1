"""The tables of `riaft evaluate`, with intervals from the grouped jackknife."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import stdtrit

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.model.summaries import INTERVAL
from riaft_dist.prediction.measures import MEASURES, PredictedRisks
from riaft_dist.survival.nonparametric import observed_at
from riaft_dist.survival.sampling import weighted_quantiles

FEWEST_EVENTS = 10  # by the horizon, for a cluster to have measures of its own
_GROUPS = 50
_GROUPS_IN_A_CLUSTER = 20
_EVENTS_PER_BIN = 15
_MOST_BINS = 10
_BOUNDS = {"harrell_c": 1, "uno_c": 1, "brier": 1, "observed_over_expected": np.inf}  # from 0
FEWEST_CLUSTERS = 10  # with fewer, intervals are for these clusters, and patients are left out


def evaluation_tables(cohort: Cohort, risk: Array, horizon: float) -> dict[str, pd.DataFrame]:
    """Tabulate the discrimination, calibration and net benefit of predicted risks.

    Parameters
    ----------
    cohort : Cohort
    risk : (patients,) array
        The predicted probability of the event by the horizon.
    horizon : float

    Returns
    -------
    dict of DataFrame
        "evaluation", overall and by cluster; "calibration"; and "net_benefit".
    """
    risks = PredictedRisks(cohort.outcome, risk, horizon)
    groups = jackknife_groups(cohort.cluster, _GROUPS, stream(0, Purpose.FOLDS))
    rows = list(_rows(None, risks, risks.observed, groups))
    for index, label in enumerate(cohort.cluster_labels):
        own = risks.among(cohort.cluster == index)
        parts = stream(0, Purpose.FOLDS, index).permutation(own.risk.size) % _GROUPS_IN_A_CLUSTER
        rows += _rows(label, own, risks.observed, parts)
    table = pd.DataFrame(rows, columns=["cluster", "n", "events", "measure", *INTERVAL])
    return {
        "evaluation": table.astype({"cluster": TEXT, "measure": TEXT}),
        "calibration": _calibration(risks),
        "net_benefit": _net_benefit(risks, groups),
    }


def _rows(
    label: str | None, risks: PredictedRisks, threshold: float, groups: Array
) -> Iterator[Any]:
    events = int(risks.had_event.sum())
    found = np.full((len(INTERVAL), len(MEASURES)), np.nan)
    if events >= FEWEST_EVENTS:
        found = with_limits(lambda kept: risks.among(kept).measures(threshold), groups)
    for name, limits in zip(MEASURES, found.T, strict=True):
        if name == "observed_over_expected":  # its limits are on the log scale
            limits = limits[0] * np.exp(limits / limits[0] - 1)
        bounded = limits.clip(0, _BOUNDS[name]) if name in _BOUNDS else limits
        yield label, risks.risk.size, events, name, *bounded


def _calibration(risks: PredictedRisks) -> pd.DataFrame:
    """Compare predicted and observed risk, in bins of equally many patients."""
    count = int(np.clip(risks.had_event.sum() // _EVENTS_PER_BIN, 2, _MOST_BINS))
    edges = weighted_quantiles(risks.risk, risks.outcome.weights, np.arange(1, count) / count)
    bins = edges.searchsorted(risks.risk)
    rows = []
    for own in (risks.among(bins == k) for k in np.unique(bins)):
        free, lower, upper = observed_at(own.outcome, own.horizon)["survival"].interval
        rows.append(
            (own.risk.size, own.had_event.sum(), own.expected, 1 - free, 1 - upper, 1 - lower)
        )
    return pd.DataFrame(rows, columns=["n", "events", "predicted", *INTERVAL])


def _net_benefit(risks: PredictedRisks, groups: Array) -> pd.DataFrame:
    """Tabulate the decision curve, over the risks that many patients are given."""
    (high,) = weighted_quantiles(risks.risk, risks.outcome.weights, [0.98])
    highest = min(max(float(high), 2 * risks.observed), 0.95)
    step = next(step for step in (0.0001, 0.001, 0.005, 0.01, 0.02) if highest / step <= 50)
    thresholds = np.arange(step, highest + step / 2, step).round(4)
    found = with_limits(lambda kept: risks.among(kept).net_benefits(thresholds), groups)
    columns = dict(zip(INTERVAL, found[:, 0], strict=True))
    return pd.DataFrame({"threshold": thresholds, **columns, "treat_all": found[0, 1]})


def deal_clusters(cluster: Array, weights: Array, count: int, rng: Generator) -> Array:
    """Give each patient a group. Clusters stay whole, and the groups' weights come out even."""
    totals = np.bincount(cluster, weights)
    loads = np.zeros(count)
    groups = np.empty(totals.size, int)
    for own in np.argsort(-totals * rng.uniform(0.5, 1, totals.size)):
        groups[own] = loads.argmin()
        loads[groups[own]] += totals[own]
    return groups[cluster]


def jackknife_groups(cluster: Array, most: int, rng: Generator) -> Array:
    """Divide the patients into groups, of whole clusters if there are enough of those."""
    count = np.unique(cluster).size
    if count >= FEWEST_CLUSTERS:
        return deal_clusters(cluster, np.ones(cluster.size), min(count, most), rng)
    return rng.permutation(cluster.size) % most


def with_limits(measure: Callable[[Array], Array], groups: Array) -> Array:
    """Compute a measure with its 95% limits, by the delete-a-group jackknife.

    For g groups the variance is (g - 1) / g Σ (θ_without k - θ)², and the limits are from Student's
    t with g - 1 degrees of freedom.

    Parameters
    ----------
    measure : callable
        From a (patients,) array of bool, which marks those to use, to an array of any shape.
    groups : (patients,) array of int

    Returns
    -------
    (3, ...) array
        The estimate, the lower limit and the upper limit.
    """
    labels = np.unique(groups)
    whole = measure(np.ones(groups.size, bool))
    deviations = np.array([measure(groups != label) - whole for label in labels])
    margin = stdtrit(labels.size - 1, 0.975) * np.sqrt(
        (labels.size - 1) * (deviations**2).mean(axis=0)
    )
    return np.array([whole, whole - margin, whole + margin])
