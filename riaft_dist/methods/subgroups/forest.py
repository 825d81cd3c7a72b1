"""Fit the fit: which covariates explain the patients' posterior-mean effects."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from riaft_dist.base.types import Array

MIN_GAIN = 0.01  # relative, in out-of-bag R²
_MAX_CANDIDATES = 12
_TRIAL_TREES, _FINAL_TREES = 30, 100
_HEATS = ((4, 4), (10, 2))  # after so many trees, so many candidates go on


def _leaf(effect: Array) -> int:
    return max(2, effect.size // 200)


def _forest(x: Array, effect: Array, seed: int, **options: Any) -> Any:
    forest = RandomForestRegressor(min_samples_leaf=_leaf(effect), random_state=seed, **options)
    return forest.fit(x, effect)


class _Trials:
    """Random forests on some of the columns. All have the same resamples, which are drawn once."""

    def __init__(self, x: Array, effect: Array, seed: int) -> None:
        self.x, self.effect, size = x.astype(np.float32), effect.astype(float), effect.size
        self.seeds = np.random.RandomState(seed).randint(2**31 - 1, size=_TRIAL_TREES).tolist()
        drawn = (np.random.RandomState(own).randint(0, size, size) for own in self.seeds)
        self.counts = np.array([np.bincount(rows, minlength=size) for rows in drawn], float)

    def best(self, chosen: list[int], candidates: list[int], race: bool) -> tuple[int, float]:
        """Find the candidate that adds most to the chosen columns, and give its out-of-bag R².

        Their forests grow side by side. In a `race`, those that fall behind are dropped.
        """
        totals, grown = {j: np.zeros(self.effect.size) for j in candidates}, 0
        heats = _HEATS if race else ()
        for n_trees, n_kept in (*heats, (_TRIAL_TREES, 1)):
            for j in candidates:
                totals[j] += self._out_of_bag_sums([*chosen, j], slice(grown, n_trees))
            n_votes = (self.counts[:n_trees] == 0).sum(axis=0).clip(1)
            errors = {j: np.mean((self.effect - totals[j] / n_votes) ** 2) for j in candidates}
            candidates, grown = sorted(candidates, key=errors.__getitem__)[:n_kept], n_trees
        return candidates[0], float(1 - errors[candidates[0]] / self.effect.var())

    def _out_of_bag_sums(self, columns: list[int], trees: slice) -> Array:
        x, totals = np.ascontiguousarray(self.x[:, columns]), np.zeros(self.effect.size)
        with config_context(skip_parameter_validation=True):
            for seed, counts in zip(self.seeds[trees], self.counts[trees], strict=True):
                tree = DecisionTreeRegressor(min_samples_leaf=_leaf(self.effect), random_state=seed)
                tree.fit(x, self.effect, counts, check_input=False)
                totals += (counts == 0) * tree.tree_.predict(x).ravel()
        return totals


def find_modifiers(x: Array, effect: Array, seed: int, race: bool) -> dict[int, float]:
    """Select the columns of x that explain the effects, by forward steps.

    They come in the order of their entry, each with the out-of-bag R² that it brought.
    """
    candidates = list(range(x.shape[1]))
    if len(candidates) > _MAX_CANDIDATES:  # each step costs a forest for every candidate
        screen = _forest(x, effect, seed, n_estimators=_TRIAL_TREES, max_features=1 / 3)
        candidates = sorted(np.argsort(-screen.feature_importances_)[:_MAX_CANDIDATES].tolist())
    trials, chosen, reached = _Trials(x, effect, seed), dict[int, float](), 0.0
    while candidates and reached * (1 + MIN_GAIN) < 1:
        column, r2 = trials.best(list(chosen), candidates, race)
        if r2 <= reached * (1 + MIN_GAIN):
            break
        candidates.remove(column)
        reached = chosen[column] = r2
    return chosen


def final_trees(x: Array, effect: Array, depth: int, seed: int) -> list[Any]:
    """The trees of the forest on the chosen columns, as deep as rules are read from them."""
    forest = _forest(x, effect, seed, n_estimators=_FINAL_TREES, max_depth=depth, max_features=0.7)
    return [estimator.tree_ for estimator in forest.estimators_]
