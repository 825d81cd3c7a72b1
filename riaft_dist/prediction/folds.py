"""One fold: impute, select and fit without its patients, and then predict for them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from riaft_dist.base.errors import InputError
from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.comparators.complete_cohort import CompleteCohort
from riaft_dist.comparators.selectors import FIT_FAILURES, risk_scores
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.imputation import impute
from riaft_dist.model.fitter import Fitter
from riaft_dist.model.stage import DataSet, ModelStage
from riaft_dist.planning.plan import Plan
from riaft_dist.planning.time_frame import choose_horizon
from riaft_dist.prediction.evaluation import deal_clusters
from riaft_dist.prediction.measures import PredictedRisks
from riaft_dist.prediction.planning import SCORED_FITS, SCORED_MODEL
from riaft_dist.prediction.validation import AT_THE_HORIZON, OURS
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.survival.concordance import concordance

_KEPT_DRAWS = 100


def assign_folds(cohort: Cohort, folds: int, seed: int, replicate: int) -> Array:
    """Assign each patient a fold. The events, and each cluster's, are dealt out evenly."""
    shuffled = stream(seed, Purpose.FOLDS, replicate).permutation(cohort.size)
    dealt = np.empty(cohort.size, int)
    dealt[np.lexsort([shuffled, cohort.cluster, cohort.outcome.event])] = (
        np.arange(cohort.size) % folds
    )
    return dealt


def assign_clusters(cohort: Cohort, folds: int, seed: int, replicate: int) -> Array:
    """Assign each patient the fold of their cluster. The folds have about as many events."""
    weights, rng = cohort.outcome.event + 0.01, stream(seed, Purpose.FOLDS, replicate)
    return deal_clusters(cohort.cluster, weights, folds, rng)


class Fold:
    """One fold of a cross-validation, with its training and its held-out patients.

    The outcomes of the held-out patients serve for nothing but the measures.
    """

    def __init__(self, plan: Plan, cohort: Cohort, replicate: int, fold: int) -> None:
        settings = plan.settings
        self.whole_clusters = settings.fold_by == "cluster"
        assign = assign_clusters if self.whole_clusters else assign_folds
        held = assign(cohort, settings.folds or 0, settings.seed, replicate) == fold
        self.horizon = choose_horizon(settings, cohort, None, [])
        self.threshold = PredictedRisks(
            cohort.outcome, np.zeros(cohort.size), self.horizon
        ).observed
        self.known, self.new = np.flatnonzero(~held), np.flatnonzero(held)
        learned = cohort.values[self.known]
        varies = np.fmax.reduce(learned, axis=0) > np.fmin.reduce(learned, axis=0)
        self.cohort = cohort.keeping([n for n, v in zip(cohort.names, varies, strict=True) if v])
        self.training = self.cohort.among(self.known)
        self.seed = int(stream(settings.seed, Purpose.FOLDS, replicate, fold).integers(2**62))
        # The vote's frequencies do not depend on π.
        update = {"seed": self.seed, "pi": 1.0 if settings.pi == "cv" else settings.pi}
        self.plan = replace(plan, settings=settings.model_copy(update=update))
        self.values = self.cohort.values
        if self.cohort.incomplete:
            rng = stream(self.seed, Purpose.IMPUTE)
            self.values = impute(self.cohort, np.arange(cohort.size), self.known, False, rng)

    def predictions(self, chosen: Array) -> tuple[Array, Array]:
        """Predict the held-out patients' log times and risks, from the chosen covariates."""
        names = [name for name, kept in zip(self.cohort.names, chosen, strict=True) if kept]
        cohort = replace(self.cohort, values=self.values).keeping(names)
        known, new = cohort.among(self.known), cohort.among(self.new)
        plan = replace(self.plan, settings=self.plan.settings.model_copy(update=SCORED_MODEL))
        stage = ModelStage.of(plan, SCORED_FITS, known)
        draws = Fitter(stage).draws(
            DataSet(0, np.arange(known.size), stage.observed_codes, None),
            Schedule(SCORED_FITS.burn_in, SCORED_FITS.draws, _KEPT_DRAWS),
            stream(self.seed, Purpose.EFFECTS_CHAIN),
        )
        codes = replace(stage, cohort=new).observed_codes
        forests, spread = evaluate_forests(draws, stage.rules, codes), draws.sigma
        shifts = np.zeros(forests.shape)
        if self.whole_clusters:
            spread = np.hypot(spread, draws.cluster_sd)
        elif cohort.cluster_labels:
            shifts = draws.intercepts[:, new.cluster]
        risks = ndtr((np.log(self.horizon) - forests - shifts) / spread[:, None]).mean(axis=0)
        return forests.mean(axis=0) + shifts.mean(axis=0), risks

    def minus_risks(self, method: str, chosen: Array) -> Array:
        """Predict minus the held-out patients' log relative hazards, by a comparator."""
        known, new = (
            CompleteCohort.of(self.cohort, rows, self.values[rows]).keeping(chosen)
            for rows in (self.known, self.new)
        )
        return -risk_scores(method, known, new)

    def scorer(self, method: str) -> Callable[[Array], dict[str, Any]]:
        """Make the function that scores a selection. The kept covariates are added to it."""

        @cache
        def score(chosen: tuple[bool, ...]) -> dict[str, Any]:
            mask, cohort = np.array(chosen, bool), self.cohort
            names = [name for name, kept in zip(cohort.names, chosen, strict=True) if kept]
            record: dict[str, Any] = {"n_selected": len(names), "selected": "; ".join(names)}
            outcome, record["horizon"] = cohort.outcome.among(self.new), self.horizon
            try:
                if method == OURS:
                    predicted, risks = self.predictions(mask)
                    found = PredictedRisks(outcome, risks, self.horizon).measures(self.threshold)
                    record |= zip(AT_THE_HORIZON, found[1:].tolist(), strict=True)
                else:  # a comparator only ranks
                    predicted = self.minus_risks(method, mask)
                    record["uno_c"] = PredictedRisks(outcome, -predicted, self.horizon).uno_c()
                value = concordance(outcome, predicted)
            except (*FIT_FAILURES, InputError) as error:
                return record | {"failures": [str(error).rstrip(".")]}
            return record | {"concordance": value}

        kept = np.isin(self.cohort.names, self.plan.settings.keep)
        return lambda chosen: score(tuple((chosen | kept).tolist()))
