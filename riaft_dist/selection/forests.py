"""Cross-fitted forests, which tell the score test in what other way a variable might act."""

from collections.abc import Sequence

import numpy as np

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.model.stage import DataSet
from riaft_dist.sampler.chain import Chain, make_design, make_response
from riaft_dist.sampler.draws import Draws, join_draws, pooled_schedule
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.selection.planning import FOREST_FOLDS
from riaft_dist.selection.stage import SelectionStage

_KEPT_DRAWS = 20  # of each fold's chains together
_REPLACEMENTS = (1, -1, 2, -2)  # a patient takes the values of these neighbours in turn


class CrossFittedForests:
    """The plain model, fitted without each fold of a data set's patients.

    Attributes
    ----------
    predictions : (rows,) array
        Each patient's mean log time in a typical cluster, by the forests that did not see them.
    vip : (variables,) array
        Each variable's share of the splits.
    """

    def __init__(self, stage: SelectionStage, data: DataSet) -> None:
        self.rules = stage.rules
        self.codes = data.codes
        fits = stage.fits
        schedule = pooled_schedule(fits.burn_in, fits.draws, fits.chains, _KEPT_DRAWS)
        rng = stream(stage.plan.settings.seed, Purpose.FOREST_FOLDS, data.number)
        folds = rng.permutation(data.rows.size) % FOREST_FOLDS
        self._folds: list[tuple[Array, Draws]] = []
        for fold in range(FOREST_FOLDS):
            training = np.flatnonzero(folds != fold)
            rows = data.rows[training]
            codes = data.codes.take(training, axis=1)
            design = make_design(stage.rules, codes, stage.cohort.cluster_sizes(rows))
            chain = Chain(design, stage.prior, fits.trees)
            response = make_response(stage.outcome.among(rows), stage.prior)
            rngs = (stage.chain_stream(data, fold, number) for number in range(fits.chains))
            draws = join_draws([chain.posterior(response, schedule, rng) for rng in rngs])
            self._folds.append((np.flatnonzero(folds == fold), draws))
        self.predictions = self._predict((), np.arange(data.rows.size)[None])
        splits = np.concatenate([draws.splits["rule"] for _, draws in self._folds])
        owners = stage.rules.first.searchsorted(splits, "right") - 1
        self.vip = np.bincount(owners, minlength=len(data.codes)) / max(splits.size, 1)

    def without(self, variables: Sequence[int], order: Array) -> Array:
        """Predict with those variables' values replaced by those of like patients.

        Parameters
        ----------
        variables : sequence of int
        order : (rows,) array of int
            The patients, sorted so that neighbours have about the same expected values.

        Returns
        -------
        (rows,) array
        """
        donors = np.empty((len(_REPLACEMENTS), order.size), int)
        places = np.arange(order.size)
        for own, shift in zip(donors, _REPLACEMENTS, strict=True):
            inside = (places + shift >= 0) & (places + shift < order.size)
            own[order] = order[np.where(inside, places + shift, places - shift) % order.size]
        return self._predict(variables, donors)

    def _predict(self, variables: Sequence[int], donors: Array) -> Array:
        predictions = np.empty(self.codes.shape[1])
        for held, draws in self._folds:
            codes = self.codes.take(np.tile(held, len(donors)), axis=1)
            for variable in variables:
                codes[variable] = self.codes[variable, donors[:, held].ravel()]
            means = evaluate_forests(draws, self.rules, codes).mean(axis=0, dtype=float)
            predictions[held] = means.reshape(len(donors), -1).mean(axis=0)
        return predictions
