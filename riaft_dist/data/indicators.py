"""Missingness indicators: covariates that say whether another one was recorded.

In health records a test is ordered for a reason, so its absence can confound. Imputing the value
alone would erase that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from riaft_dist.base.types import Array
from riaft_dist.data.cohort import Cohort

LEVELS = ("no", "yes")
_FEWEST = 10  # missing values, and observed ones
_ALL_BUT = 0.02  # of an arm


def with_indicators(cohort: Cohort) -> Cohort:
    """Add an indicator for each pattern of missing values, after the other covariates.

    Covariates that are missing in the same patients, as a panel of tests is, share one. There is
    none for a few missing values, nor where it would only repeat the arm.
    """
    if cohort.indicators:
        return cohort
    by_pattern: dict[bytes, list[str]] = {}
    for name, missing in zip(cohort.names, np.isnan(cohort.values).T, strict=True):
        if min(missing.sum(), (~missing).sum()) >= _FEWEST and not tells_arm(missing, cohort.arm):
            by_pattern.setdefault(np.packbits(missing).tobytes(), []).append(name)
    indicators: dict[str, tuple[str, ...]] = {}
    for first, *others in by_pattern.values():
        name = f"{first} is missing"
        while name in cohort.names:
            name += "_"
        indicators[name] = first, *others
    if not indicators:
        return cohort
    target = cohort.target
    if target:
        flags = indicator_values(indicators, cohort.names, target.values)
        never_recorded = indicator_values(
            indicators, cohort.names, np.where(np.isnan(target.values).all(axis=0), np.nan, 0)[None]
        )
        flags[:, never_recorded[0] == 1] = np.nan  # that says nothing of its patients
        target = target._replace(values=np.hstack([target.values, flags]))
    return replace(
        cohort,
        values=np.hstack(
            [cohort.values, indicator_values(indicators, cohort.names, cohort.values)]
        ),
        names=(*cohort.names, *indicators),
        levels=(*cohort.levels, *[LEVELS] * len(indicators)),
        indicators=indicators,
        target=target,
    )


def indicator_values(
    indicators: Mapping[str, Sequence[str]], names: Sequence[str], values: Array
) -> Array:
    """Give 1 where at least half of an indicator's covariates are missing: (rows, indicators).

    `values` is (rows, covariates), and `names` are those of its columns.
    """
    flags = np.empty((len(values), len(indicators)))
    for k, own in enumerate(indicators.values()):
        flags[:, k] = np.isnan(values[:, list(map(names.index, own))]).mean(axis=1) >= 0.5
    return flags


def tells_arm(missing: Array, arm: Array) -> bool:
    """Tell whether a covariate is missing in all but the whole of some arms, and in no others."""
    shares = np.bincount(arm, missing) / np.bincount(arm).clip(1)
    return bool(shares.max() > 1 - _ALL_BUT and (np.minimum(shares, 1 - shares) < _ALL_BUT).all())
