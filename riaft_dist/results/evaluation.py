"""The tables of `riaft evaluate`: evaluation.csv, calibration.csv and net_benefit.csv."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort
from riaft_dist.methods.effects.pooling import INTERVAL
from riaft_dist.methods.performance.jackknife import jackknife_groups, with_limits
from riaft_dist.methods.performance.measures import MEASURES, Judged
from riaft_dist.survival.nonparametric import observed_at

FEWEST_EVENTS = 10  # by the horizon, for a cluster to have measures of its own

_GROUPS, _GROUPS_IN_A_CLUSTER = 50, 20
_EVENTS_PER_BIN, _MOST_BINS = 15, 10
_BOUNDS = {"harrell_c": 1, "uno_c": 1, "brier": 1, "observed_over_expected": np.inf}  # from 0


def evaluation_tables(cohort: Cohort, risk: Array, horizon: float) -> dict[str, pd.DataFrame]:
    judged = Judged(cohort.outcome, risk, horizon)
    groups = jackknife_groups(cohort.cluster, _GROUPS, stream(0, Purpose.FOLDS))
    rows = list(_rows(None, judged, judged.observed, groups))
    for index, label in enumerate(cohort.cluster_labels):
        own = judged.among(cohort.cluster == index)
        parts = stream(0, Purpose.FOLDS, index).permutation(own.risk.size) % _GROUPS_IN_A_CLUSTER
        rows += _rows(label, own, judged.observed, parts)
    table = pd.DataFrame(rows, columns=["cluster", "n", "events", "measure", *INTERVAL])
    return {
        "evaluation": table.astype({"cluster": TEXT, "measure": TEXT}),
        "calibration": _calibration(judged),
        "net_benefit": _net_benefit(judged, groups),
    }


def _rows(label: str | None, judged: Judged, threshold: float, groups: Array) -> Iterator[Any]:
    events, found = int(judged.had_event.sum()), np.full((len(INTERVAL), len(MEASURES)), np.nan)
    if events >= FEWEST_EVENTS:
        found = with_limits(lambda kept: judged.among(kept).measures(threshold), groups)
    for name, limits in zip(MEASURES, found.T, strict=True):
        if name == "observed_over_expected":  # its errors are in proportion
            limits = limits[0] * np.exp(limits / limits[0] - 1)
        bounded = limits.clip(0, _BOUNDS[name]) if name in _BOUNDS else limits
        yield label, judged.risk.size, events, name, *bounded


def _calibration(judged: Judged) -> pd.DataFrame:
    """Compare predicted and observed risk, in bins of equally many patients."""
    count = int(np.clip(judged.had_event.sum() // _EVENTS_PER_BIN, 2, _MOST_BINS))
    bins = np.quantile(judged.risk, np.arange(1, count) / count).searchsorted(judged.risk)
    rows = []
    for own in (judged.among(bins == k) for k in np.unique(bins)):
        free, lower, upper = observed_at(own.outcome, own.horizon)["survival"].interval
        rows.append(
            (own.risk.size, own.had_event.sum(), own.risk.mean(), 1 - free, 1 - upper, 1 - lower)
        )
    return pd.DataFrame(rows, columns=["n", "events", "predicted", *INTERVAL])


def _net_benefit(judged: Judged, groups: Array) -> pd.DataFrame:
    """Tabulate the decision curve, over the risks that many patients are given."""
    highest = min(max(float(np.quantile(judged.risk, 0.98)), 2 * judged.observed), 0.95)
    step = next(step for step in (0.0001, 0.001, 0.005, 0.01, 0.02) if highest / step <= 50)
    thresholds = np.arange(step, highest + step / 2, step).round(4)
    found = with_limits(lambda kept: judged.among(kept).net_benefits(thresholds), groups)
    columns = dict(zip(INTERVAL, found[:, 0], strict=True))
    return pd.DataFrame({"threshold": thresholds, **columns, "treat_all": found[0, 1]})
