"""Fit the fit: which covariates explain the patients' posterior-mean effects."""

from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from riaft_dist.base.types import Array

MIN_GAIN = 0.01  # relative, in out-of-bag R²
_MAX_CANDIDATES = 12
_TRIAL_TREES, _FINAL_TREES = 30, 100


def _forest(x: Array, effect: Array, seed: int, **options: Any) -> Any:
    leaf = max(2, effect.size // 200)
    return RandomForestRegressor(min_samples_leaf=leaf, random_state=seed, **options).fit(x, effect)


def find_modifiers(x: Array, effect: Array, seed: int) -> dict[int, float]:
    """Select the columns of x that explain the effects, by forward steps.

    They come in the order of their entry, each with the out-of-bag R² that it brought.
    """
    candidates = list(range(x.shape[1]))
    if len(candidates) > _MAX_CANDIDATES:  # each step costs a forest for every candidate
        screen = _forest(x, effect, seed, n_estimators=_TRIAL_TREES, max_features=1 / 3)
        candidates = sorted(np.argsort(-screen.feature_importances_)[:_MAX_CANDIDATES].tolist())
    chosen: dict[int, float] = {}
    reached = 0.0
    while candidates and reached * (1 + MIN_GAIN) < 1:
        options = {"n_estimators": _TRIAL_TREES, "oob_score": True}
        scores = [
            _forest(x[:, [*chosen, j]], effect, seed, **options).oob_score_ for j in candidates
        ]
        if max(scores) <= reached * (1 + MIN_GAIN):
            break
        reached = chosen[candidates.pop(int(np.argmax(scores)))] = float(max(scores))
    return chosen


def final_trees(x: Array, effect: Array, depth: int, seed: int) -> list[Any]:
    """The trees of the forest on the chosen columns, as deep as rules are read from them."""
    forest = _forest(x, effect, seed, n_estimators=_FINAL_TREES, max_depth=depth, max_features=0.7)
    return [estimator.tree_ for estimator in forest.estimators_]
