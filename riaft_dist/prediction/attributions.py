"""Attributions: how much each variable moves a prediction away from the cohort's mean.

They are Shapley values, estimated by sampling permutations (Štrumbelj and Kononenko 2014). A
background patient takes on this one's values in a random order, and each variable is credited with
the change that it makes. A saved model holds no patients, so the background is drawn from its
copula.
"""

import numpy as np
import pandas as pd

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.text import TEXT
from riaft_dist.base.types import Array
from riaft_dist.model.summaries import arm_pairs
from riaft_dist.prediction.forecaster import Forecaster
from riaft_dist.prediction.model import Model
from riaft_dist.prediction.new_patients import NewPatients
from riaft_dist.sampler.draws import Draws, thinned
from riaft_dist.sampler.predictive import distributions_at

_COHORT = 2048
_ORDERS = 64
_DRAWS = 100
_DRAWS_FOR_THE_MEAN = 500
_ROWS_AT_ONCE = 8192


def attributions(
    model: Model, patients: NewPatients, horizon: float, predicted: pd.DataFrame
) -> pd.DataFrame:
    """Attribute each prediction to the covariates and the cluster, by their Shapley values.

    Parameters
    ----------
    model : Model
    patients : NewPatients
    horizon : float
    predicted : DataFrame
        As `predictions` gives it.

    Returns
    -------
    DataFrame
        Each of its rows once for each variable. The attributions, in `share`, add up to the
        estimate less `cohort_mean`.
    """
    header = model.header
    explainer = _ShapleyValues(model, horizon - (header.landmark or 0))
    names = [*(covariate.name for covariate in header.covariates), *filter(None, [header.cluster])]
    found = explainer.attributions(patients)[..., : len(names)]
    found = found.reshape(len(predicted), len(names))
    for indicator, own in header.indicators.items():  # being missing counts for the covariates
        found[:, list(map(names.index, own))] += found[:, [names.index(indicator)]] / len(own)
    found = found[:, [name not in header.indicators for name in names]]
    names = [name for name in names if name not in header.indicators]
    means = np.tile(explainer.means.ravel(), len(patients.values))

    # The sampling error is spread over the variables in proportion, so that attributions add up.
    sizes = np.abs(found) + 1e-12
    left = predicted.estimate.to_numpy() - means - found.sum(axis=1)
    found += left[:, None] * sizes / sizes.sum(axis=1, keepdims=True)
    table = predicted.assign(cohort_mean=means).drop(columns=["lower", "upper", "subgroup"])
    table = table.loc[table.index.repeat(len(names))].reset_index(drop=True)
    variables = pd.array(names * len(predicted), dtype=TEXT)
    return table.assign(variable=variables, share=found.ravel())


class _ShapleyValues:
    """Estimates Shapley values against a background cohort, with antithetic permutations.

    A patient is a column of codes, in which the cluster takes the place of the arm.
    """

    def __init__(self, model: Model, horizon: float) -> None:
        header = model.header
        self.forecaster = Forecaster.of(model)
        self.horizon = horizon
        self.pairs = arm_pairs(len(header.arms), header.arms.index(header.reference))
        self.draws = thinned(self.forecaster.draws, _DRAWS)
        rng = stream(header.seed, Purpose.PREDICT, 3)

        all_missing = np.full((1, len(header.covariates)), np.nan)
        cohort = self.forecaster.imputations(all_missing, _COHORT)[..., 0].T.astype(int)
        sizes = np.cumsum(header.cluster_sizes or [1] * max(len(header.clusters), 1))
        cohort[-1] = sizes.searchsorted((rng.permutation(_COHORT) + 0.5) * sizes[-1] / _COHORT)
        outcomes = self._outcomes(cohort, thinned(self.forecaster.draws, _DRAWS_FOR_THE_MEAN))
        self.means = outcomes.mean(axis=0)

        by_prognosis = np.argsort(outcomes[:, 0, -1])
        self.starts = cohort[:, by_prognosis[_COHORT // _ORDERS // 2 :: _COHORT // _ORDERS]]
        turns = rng.permuted(np.tile(np.arange(len(cohort)), (_ORDERS // 2, 1)), axis=1)
        # Neighbours take opposite orders, whose errors largely cancel.
        self.turns = np.stack([turns, len(cohort) - 1 - turns], axis=1).reshape(_ORDERS, -1).T

    def attributions(self, patients: NewPatients) -> Array:
        """Compute (patients, arms and then pairs, scales, covariates and then the cluster)."""
        count = len(self.starts)
        taken = self.turns[:, None, :, None] < np.arange(count + 1)
        size = max(1, _ROWS_AT_ONCE // taken[0].size)
        parts = []
        for start in range(0, len(patients.values), size):
            rows = slice(start, start + size)
            own = self.forecaster.imputations(patients.values[rows], _ORDERS).astype(int)
            own[:, -1] = patients.cluster[rows]
            mixed = np.where(
                taken, own.transpose(1, 2, 0)[..., None], self.starts[:, None, :, None]
            )
            found = self._outcomes(mixed.reshape(count, -1), self.draws)
            steps = np.diff(found.reshape(*mixed.shape[1:], *found.shape[1:]), axis=2)
            parts.append(steps[:, np.arange(_ORDERS), self.turns].mean(axis=2))
        return np.moveaxis(np.concatenate(parts), 1, -1)

    def _outcomes(self, columns: Array, draws: Draws) -> Array:
        """Compute posterior means: (columns, arms and then pairs, scales)."""
        parts = []
        for part in np.array_split(columns, -(-columns.shape[1] // _ROWS_AT_ONCE), axis=1):
            distributions = distributions_at(
                self.forecaster.form, draws, part.astype(np.uint16, order="C"), part[-1]
            )
            arms = [
                distribution.on_scales(self.horizon).mean(axis=2, dtype=float).T
                for distribution in distributions
            ]
            parts.append(np.stack([*arms, *(arms[a] - arms[b] for a, b in self.pairs)], axis=1))
        return np.concatenate(parts)
