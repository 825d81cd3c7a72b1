"""One imputation of the covariates, by miceforest with predictive mean matching.

miceforest sees plain names and integer groups, never the user's own columns: it fails on
punctuation, text, rare levels and nearly empty columns. Every imputed value is an observed one.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from riaft_dist.data.cohort import Cohort
from riaft_dist.sampler.state import Array

ITERATIONS = 3
_FOREST = {
    "num_iterations": 16,
    "max_bin": 31,
    "num_leaves": 32,
    "min_data_in_leaf": 10,
    "lambda_l2": 1.0,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
}
_MIN_OBSERVED = 20  # with fewer values there is nothing to learn, and gaps are drawn at random
_MIN_GROUP = 5
_MAX_TARGET_GROUPS = 10  # each costs a forest
_MAX_PREDICTORS = 40  # beyond this, a column is predicted from those most correlated with it
_TRAINING_ROWS = 20_000


class Completed(NamedTuple):
    learned: Array  # the rows that the imputer learned from: (rows, covariates)
    original: Array | None  # the cohort's own rows, where asked for


def impute(
    cohort: Cohort, resample: Array | None, see_outcome: bool, original: bool, rng: Generator
) -> Completed:
    """Learn from the resample, or from all patients, and fill the gaps."""
    rows = np.arange(cohort.size) if resample is None else resample
    groups = np.column_stack(
        [
            _groups(column, rows, bool(levels))
            for column, levels in zip(cohort.values.T, cohort.levels, strict=True)
        ]
    )
    targets = []
    for j in np.flatnonzero(np.isnan(groups).any(axis=0)):
        gaps, seen = np.isnan(groups[:, j]), groups[rows, j][~np.isnan(groups[rows, j])]
        if seen.size >= _MIN_OBSERVED and np.ptp(seen) > 0:
            targets.append(int(j))
        else:
            groups[gaps, j] = rng.choice(groups[~gaps, j], gaps.sum())

    learned, filled = groups[rows], groups.copy()
    if targets:
        frame = _frame(cohort, groups, rows, see_outcome, rng)
        others = np.flatnonzero(np.isnan(groups).any(axis=1) & (original and resample is not None))
        schema = {f"x{j}": _predictors(frame, groups[rows], j) for j in targets}
        learned[:, targets], filled[np.ix_(others, targets)] = _mice(
            frame, schema, rows, others, rng
        )
    completed = _restore(cohort, groups, rows, learned, rng)
    if resample is None or not original:
        return Completed(completed, completed if original else None)
    return Completed(completed, _restore(cohort, groups, np.arange(cohort.size), filled, rng))


def nelson_aalen(time: Array, event: Array) -> Array:
    """The cumulative hazard at each patient's own time."""
    _, place, counts = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = time.size - np.cumsum(counts) + counts
    return np.cumsum(np.bincount(place, weights=event) / at_risk)[place]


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
    def typed(column: Array, categorical: bool) -> Array | pd.Categorical:
        return pd.Categorical(column) if categorical and np.nanmax(column) > 1 else column

    columns = {f"x{j}": typed(groups[:, j], bool(levels)) for j, levels in enumerate(cohort.levels)}
    for name, index in (("cluster", cohort.cluster), ("arm", cohort.arm)):
        if index.any():
            columns[name] = typed(_groups(index.astype(float), rows, True), True)
    if see_outcome:
        columns["event"] = cohort.event.astype(float)
        columns["hazard"] = nelson_aalen(cohort.time, cohort.event)
    # Patients with equal predictors would otherwise all draw from the same few donors.
    columns["tiebreak1"], columns["tiebreak2"] = rng.random((2, cohort.size))
    return pd.DataFrame(columns)


def _predictors(frame: pd.DataFrame, groups: Array, target: int) -> list[str]:
    chosen = np.arange(groups.shape[1])
    if chosen.size > _MAX_PREDICTORS + 1:
        centred = np.nan_to_num(groups - np.nansum(groups, 0) / (~np.isnan(groups)).sum(0).clip(1))
        strength = np.abs(centred[:, target] @ centred) / np.linalg.norm(centred, axis=0).clip(1e-9)
        chosen = np.sort(np.argsort(-strength, kind="stable")[: _MAX_PREDICTORS + 1])
    return [f"x{j}" for j in chosen if j != target] + list(frame.columns[groups.shape[1] :])


def _mice(
    frame: pd.DataFrame, schema: dict[str, list[str]], rows: Array, others: Array, rng: Generator
) -> tuple[Array, Array]:
    """The schema's columns, completed: for the rows that are learned from, and for the others."""
    from miceforest import ImputationKernel  # slow to import, and complete data never needs it

    used = set(schema).union(*schema.values())
    frame = frame[[name for name in frame if name in used]]
    data = frame.iloc[rows].reset_index(drop=True)
    observed = data[list(schema)].count()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of rare levels, and of its own use of pandas
        kernel = ImputationKernel(
            data,
            variable_schema=schema,
            data_subset={
                name: _TRAINING_ROWS * (n > _TRAINING_ROWS) for name, n in observed.items()
            },
            save_all_iterations_data=others.size > 0,
            random_state=int(rng.integers(2**31)),
        )
        kernel.mice(ITERATIONS if len(schema) > 1 else 1, **_FOREST)
        learned = kernel.complete_data()[list(schema)].to_numpy(float)
        if not others.size:
            return learned, learned[:0]
        new = kernel.impute_new_data(
            frame.iloc[others].reset_index(drop=True),
            random_state=int(rng.integers(2**31)),
        )
        return learned, new.complete_data()[list(schema)].to_numpy(float)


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
