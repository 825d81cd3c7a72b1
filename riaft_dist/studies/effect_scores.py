"""How close estimated effects come to the true ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.base.types import Array
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import SCALES

PAIRS = ("2_vs_1", "3_vs_1", "3_vs_2")  # in the order of `arm_pairs`


def score_effects(
    true: Array, subclasses: Array | None, individual: Array, average: Array
) -> dict[str, Any]:
    """One replicate's metrics, and the mean true and estimated effect in each subclass.

    `true` is (pairs, scales, patients), `individual` (pairs, scales, 3, patients) and `average`
    (pairs, scales, 3): an estimate and two limits, or NaN where the method has none.
    """
    metrics: dict[str, float] = {}
    means: dict[str, Any] = {}
    for s, scale in enumerate(OutcomeKind(true.shape[1] > len(SCALES)).scales):
        truth, (estimate, lower, upper) = true[:, s], np.moveaxis(individual[:, s], 1, 0)
        if np.isnan(estimate).any() or np.isnan(truth).any():
            continue
        true_ate, (ate, ate_lower, ate_upper) = truth.mean(axis=1), average[:, s].T
        pehe = ((estimate - truth) ** 2).mean(axis=1)
        found = {"pehe": pehe, "root_pehe": pehe**0.5, "ate_error": np.abs(ate - true_ate)}
        found["ate_bias"] = ate - true_ate
        if not np.isnan(lower).any():
            found["iste_coverage"] = ((lower <= truth) & (truth <= upper)).mean(axis=1)
            if scale == "survival":  # the exact figure counts 1e-9 against a true 1e-30 as a miss
                low, value, high = np.round([lower, truth, upper], 3)
                found["iste_coverage_rounded"] = ((low <= value) & (value <= high)).mean(axis=1)
            found["iste_width"] = (upper - lower).mean(axis=1)
        if not np.isnan(ate_lower).any():
            found["ate_coverage"] = (ate_lower <= true_ate) & (true_ate <= ate_upper)
            found["ate_width"] = ate_upper - ate_lower
        for name, values in found.items():
            metrics[f"{name}_{scale}"] = float(values.mean())
        metrics |= {f"pehe_{scale}_{p}": float(v) for p, v in zip(PAIRS, pehe, strict=False)}
        if subclasses is not None:
            shares = (subclasses[:, None] == np.unique(subclasses)) / np.bincount(subclasses)
            means[scale] = [(truth @ shares).tolist(), (estimate @ shares).tolist()]
    return {"metrics": metrics, "subclasses": means}


def subclass_errors(means: Array) -> tuple[Array, Array]:
    """Relative bias and RMSE over replicates, from (replicates, true and estimated, ...)."""
    true, estimated = np.moveaxis(means, 1, 0)
    errors, size = estimated - true, np.abs(true.mean(axis=0))
    return errors.mean(axis=0) / np.where(size > 0, size, np.nan), (errors**2).mean(axis=0) ** 0.5


def subclass_tables(records: Sequence[dict[str, Any]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Build subclasses.csv, and its medians for study.csv with jackknife standard errors."""
    cells: dict[tuple[str, str, str], list[Any]] = {}
    for record in records:
        for scale, means in record.get("subclasses", {}).items():
            cells.setdefault((record["design"], record["method"], scale), []).append(means)
    rows, medians = [], []
    for (design, method, scale), listed in cells.items():
        means, n = np.array(listed), len(listed)
        bias, rmse = subclass_errors(means)
        for p, k in np.ndindex(bias.shape):
            rows.append((design, method, scale, PAIRS[p], k + 1, bias[p, k], rmse[p, k], n))
        whole = _medians(means)
        errors = np.full(2, np.nan)
        if n > 1:
            errors = (
                np.std([_medians(np.delete(means, i, 0)) for i in range(n)], 0) * (n - 1) ** 0.5
            )
        for name, value, error in zip(("relative_bias", "rmse"), whole, errors, strict=True):
            medians.append((design, method, f"subclass_{name}_{scale}", value, error, n))
    keys = ["design", "method"]
    return (
        pd.DataFrame(
            rows,
            columns=[*keys, "scale", "pair", "subclass", "relative_bias", "rmse", "replicates"],
        ),
        pd.DataFrame(medians, columns=[*keys, "metric", "value", "standard_error", "replicates"]),
    )


def _medians(means: Array) -> Array:
    return np.median(np.abs(subclass_errors(means)), axis=(1, 2))
