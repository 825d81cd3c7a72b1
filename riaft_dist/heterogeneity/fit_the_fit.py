"""Fit the fit: which covariates explain the patients' posterior-mean effects."""

from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from riaft_dist.base.types import Array

MIN_GAIN = 0.01  # relative, in out-of-bag R²
_MAX_CANDIDATES = 12
_TRIAL_TREES = 30
_FINAL_TREES = 100
_RACE_ROUNDS = ((4, 4), (10, 2))  # after so many trees, so many candidates go on


def _min_leaf_size(effect: Array) -> int:
    return max(2, effect.size // 200)


class _Resamples:
    """The trees of scikit-learn's random forest, grown one by one to spare its overhead."""

    def __init__(self, effect: Array, seed: int, n_trees: int) -> None:
        self.effect = effect.astype(float)
        size = effect.size
        self.seeds = np.random.RandomState(seed).randint(2**31 - 1, size=n_trees).tolist()
        self._state = np.random.RandomState()  # seeding one is far quicker than making one
        drawn = (self._seeded(number).randint(0, size, size) for number in range(n_trees))
        self.counts = np.array([np.bincount(rows, minlength=size) for rows in drawn], float)

    def tree(self, x: Array, number: int, **options: Any) -> Any:
        """Grow one of the trees, on float32 columns."""
        tree = DecisionTreeRegressor(
            min_samples_leaf=_min_leaf_size(self.effect),
            random_state=self._seeded(number),
            **options,
        )
        with config_context(skip_parameter_validation=True):
            return tree.fit(x, self.effect, self.counts[number], check_input=False).tree_

    def _seeded(self, number: int) -> np.random.RandomState:
        self._state.seed(self.seeds[number])
        return self._state


class _Trials:
    """Random forests on some of the columns. All have the same resamples, which are drawn once."""

    def __init__(self, x: Array, effect: Array, seed: int) -> None:
        self.x = x.astype(np.float32)
        self.forest = _Resamples(effect, seed, _TRIAL_TREES)
        self.effect = self.forest.effect
        self.counts = self.forest.counts

    def best(self, chosen: list[int], candidates: list[int], race: bool) -> tuple[int, float]:
        """Find the candidate that adds most to the chosen columns, and give its out-of-bag R².

        Their forests grow side by side. In a `race`, those that fall behind are dropped.
        """
        totals = {j: np.zeros(self.effect.size) for j in candidates}
        grown = 0
        rounds = _RACE_ROUNDS if race else ()
        for n_trees, n_kept in (*rounds, (_TRIAL_TREES, 1)):
            for j in candidates:
                totals[j] += self._out_of_bag_sums([*chosen, j], slice(grown, n_trees))
            n_votes = (self.counts[:n_trees] == 0).sum(axis=0).clip(1)
            errors = {j: np.mean((self.effect - totals[j] / n_votes) ** 2) for j in candidates}
            candidates = sorted(candidates, key=errors.__getitem__)[:n_kept]
            grown = n_trees
        return candidates[0], float(1 - errors[candidates[0]] / self.effect.var())

    def _out_of_bag_sums(self, columns: list[int], trees: slice) -> Array:
        x = np.ascontiguousarray(self.x[:, columns])
        totals = np.zeros(self.effect.size)
        for number in range(_TRIAL_TREES)[trees]:
            totals += (self.counts[number] == 0) * self.forest.tree(x, number).predict(x).ravel()
        return totals


def find_modifiers(x: Array, effect: Array, seed: int, race: bool) -> dict[int, float]:
    """Select effect modifiers by forward steps of a random forest on the individual effects.

    Each step adds the column that raises the out-of-bag R² most, until the relative gain is at most
    `MIN_GAIN`. Many columns are first screened by a forest's impurity importance.

    Parameters
    ----------
    x : (patients, columns) array
    effect : (patients,) array
    seed : int
    race : bool
        Whether candidates that fall behind are dropped before their forests are complete.

    Returns
    -------
    dict
        The columns in order of entry, each with the out-of-bag R² that was then reached.
    """
    candidates = list(range(x.shape[1]))
    if len(candidates) > _MAX_CANDIDATES:  # each step costs a forest for every candidate
        screen = RandomForestRegressor(
            _TRIAL_TREES,
            min_samples_leaf=_min_leaf_size(effect),
            max_features=1 / 3,
            random_state=seed,
        ).fit(x, effect)
        candidates = sorted(np.argsort(-screen.feature_importances_)[:_MAX_CANDIDATES].tolist())
    trials = _Trials(x, effect, seed)
    chosen = dict[int, float]()
    reached = 0.0
    while candidates and reached * (1 + MIN_GAIN) < 1:
        column, r2 = trials.best(list(chosen), candidates, race)
        if r2 <= reached * (1 + MIN_GAIN):
            break
        candidates.remove(column)
        reached = chosen[column] = r2
    return chosen


def final_trees(x: Array, effect: Array, depth: int, seed: int) -> list[Any]:
    """Grow the random forest from which rules are extracted.

    Parameters
    ----------
    x : (patients, modifiers) array
    effect : (patients,) array
    depth : int
    seed : int

    Returns
    -------
    list of scikit-learn's tree structures
    """
    forest = _Resamples(effect, seed, _FINAL_TREES)
    x = x.astype(np.float32)
    return [forest.tree(x, n, max_depth=depth, max_features=0.7) for n in range(_FINAL_TREES)]
