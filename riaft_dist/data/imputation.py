"""One imputation of the covariates, by miceforest with predictive mean matching.

miceforest sees plain names and integer groups, never the user's own columns: it fails on
punctuation, text, rare levels and nearly empty columns. Every imputed value is an observed one.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from riaft_dist.base.types import Array
from riaft_dist.data.cluster_level import as_rows, cluster_level
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.open_mp import check_lightgbm
from riaft_dist.survival.outcome import Outcome
from riaft_dist.survival.product_limit import nelson_aalen

_MIN_OBSERVED = 20  # with fewer values there is nothing to learn, and gaps are drawn at random
_MIN_GROUP = 5
_MAX_TARGET_GROUPS = 10  # each costs a forest
_MAX_PREDICTORS = 40  # beyond this, a column is predicted from those most correlated with it


def impute(
    cohort: Cohort, rows: Array, training: Array, see_outcome: bool, rng: Generator
) -> Array:
    """Complete covariates for the patients `rows`, learned from the patients `rows[training]`.

    Either may repeat a patient, as a bootstrap resample does.
    """
    learned = rows[training]
    cohort = _clusters_completed(cohort, learned, see_outcome, rng)
    columns = zip(cohort.values.T, cohort.levels, strict=True)
    groups = np.column_stack([_groups(column, learned, bool(levels)) for column, levels in columns])
    targets = []
    for j in np.flatnonzero(np.isnan(groups[rows]).any(axis=0)):
        gaps = np.isnan(groups[:, j])
        seen = groups[learned[~gaps[learned]], j]
        if seen.size >= _MIN_OBSERVED and np.ptp(seen) > 0:
            targets.append(int(j))
        else:
            groups[gaps, j] = rng.choice(groups[~gaps, j], gaps.sum())

    filled = groups[rows]
    if targets:
        check_lightgbm()
        from riaft_dist.data.mice import complete  # slow, and complete data never needs it

        frame = _frame(cohort, groups, learned, see_outcome, rng).iloc[rows].reset_index(drop=True)
        predictors = _predictors(list(frame.columns), groups[learned], targets)
        filled[:, targets] = complete(frame, training, predictors, int(rng.integers(2**31)))
    return _restore(cohort, groups, rows, filled, rng)


def _clusters_completed(
    cohort: Cohort, learned: Array, see_outcome: bool, rng: Generator
) -> Cohort:
    """Fill the cluster-level covariates with one value for a cluster: its own, or one imputed.

    That is predicted from the others of its kind, and from the means of the patients' numbers.
    """
    shared = cluster_level(cohort)
    if not np.isnan(cohort.values[:, shared]).any():
        return cohort
    numeric = ~shared & np.array([not levels for levels in cohort.levels])
    more = list(cohort.values.T[numeric])
    if see_outcome:
        more += [own.event - cumulative_hazards(own) for own in cohort.outcome.by_cause()]
    clusters, place = as_rows(cohort, shared, more)
    filled = impute(clusters, np.arange(clusters.size), np.unique(place[learned]), False, rng)
    values = cohort.values.copy()
    values[:, shared] = filled[place, : shared.sum()]
    return replace(cohort, values=values)


def cumulative_hazards(outcome: Outcome) -> Array:
    """Give Nelson and Aalen's cumulative hazard from each patient's entry to their own time."""
    rows = outcome.at_middles().counting_process
    at_start, at_stop = nelson_aalen(rows.risk_sets(), np.array([rows.start, rows.stop]))
    return at_stop - at_start


def _groups(column: Array, rows: Array, categorical: bool) -> Array:
    """Numbers as ranks, and levels as groups that are all common enough among the given rows."""
    seen = ~np.isnan(column)
    groups = np.full(column.size, np.nan)
    groups[seen] = np.unique(column[seen], return_inverse=True)[1]
    if categorical:
        codes = groups[seen].astype(int)
        counts = np.bincount(groups[rows][seen[rows]].astype(int), minlength=codes.max() + 1)
        order = np.argsort(-counts, kind="stable")
        kept = min((counts >= _MIN_GROUP).sum(), counts.size if seen.all() else _MAX_TARGET_GROUPS)
        last = kept if counts[order[kept:]].sum() >= _MIN_GROUP else max(kept - 1, 0)
        groups[seen] = np.minimum(np.argsort(order), last)[codes]
    return groups


def _frame(
    cohort: Cohort, groups: Array, rows: Array, see_outcome: bool, rng: Generator
) -> pd.DataFrame:
    def typed(column: Array, categorical: bool) -> object:
        return pd.Categorical(column) if categorical and np.nanmax(column) > 1 else column

    columns = {f"x{j}": typed(groups[:, j], bool(levels)) for j, levels in enumerate(cohort.levels)}
    for name, index in (("cluster", cohort.cluster), ("arm", cohort.arm)):
        if index.any():
            columns[name] = typed(_groups(index.astype(float), rows, True), True)
    if cohort.outcome.entry is not None:
        columns["entry"] = cohort.outcome.entry
    if see_outcome:
        for prefix, own in zip(("", "competing_"), cohort.outcome.by_cause(), strict=False):
            columns[f"{prefix}event"] = own.event.astype(float)
            columns[f"{prefix}hazard"] = cumulative_hazards(own)
    # Patients with equal predictors would otherwise all draw from the same few donors.
    columns["tiebreak1"], columns["tiebreak2"] = rng.random((2, cohort.size))
    return pd.DataFrame(columns)


def _predictors(names: list[str], groups: Array, targets: list[int]) -> dict[str, list[str]]:
    """For each target, the covariates that predict it, and all columns that follow those."""
    count = groups.shape[1]
    strength = np.zeros((len(targets), count))
    if count > _MAX_PREDICTORS + 1:
        centred = np.nan_to_num(groups - np.nansum(groups, 0) / (~np.isnan(groups)).sum(0).clip(1))
        norms = np.linalg.norm(centred, axis=0).clip(1e-9)
        strength = np.abs(centred[:, targets].T @ centred / norms).round(6)
    best = np.sort(np.argsort(-strength, kind="stable")[:, : _MAX_PREDICTORS + 1])
    return {
        names[target]: [names[j] for j in chosen if j != target] + names[count:]
        for target, chosen in zip(targets, best, strict=True)
    }


def _restore(cohort: Cohort, groups: Array, rows: Array, filled: Array, rng: Generator) -> Array:
    """The rows' values, each gap taking that of a random patient observed in its imputed group."""
    values = cohort.values[rows]
    for j in np.flatnonzero(np.isnan(values).any(axis=0)):
        gaps, donors = np.isnan(values[:, j]), np.flatnonzero(~np.isnan(cohort.values[:, j]))
        donors = donors[np.argsort(groups[donors, j], kind="stable")]
        low = np.searchsorted(groups[donors, j], filled[gaps, j], "left")
        high = np.searchsorted(groups[donors, j], filled[gaps, j], "right")
        values[gaps, j] = cohort.values[donors[rng.integers(low, high)], j]
    return values
