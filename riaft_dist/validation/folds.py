"""One fold: impute, select and fit without its patients, and then rank them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from riaft_dist.comparators.patients import Patients
from riaft_dist.comparators.selectors import FIT_FAILURES, risk_scores, vote
from riaft_dist.concordance import concordance
from riaft_dist.data.cohort import Cohort
from riaft_dist.data.imputation import impute
from riaft_dist.errors import InputError
from riaft_dist.estimate import combined, estimate, repeated, timed
from riaft_dist.local import select_locally
from riaft_dist.plan import PAPER_PI, PI_GRID, Fits, Plan
from riaft_dist.sampler.chain import Chain, make_design, make_outcome
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.evaluation import evaluate_forests
from riaft_dist.sampler.state import Array
from riaft_dist.stages import make_stage
from riaft_dist.streams import Purpose, stream
from riaft_dist.timing import Timings
from riaft_dist.validation.scores import EVERYTHING, NOTHING, OURS

_PREDICTOR = Fits(trees=200, chains=1, burn_in=1000, draws=1000)
_KEPT_DRAWS = 100


def assign_folds(cohort: Cohort, folds: int, seed: int, replicate: int) -> Array:
    """Each patient's fold. The events, and each cluster's, are dealt out evenly."""
    shuffled = stream(seed, Purpose.FOLDS, replicate).permutation(cohort.size)
    dealt = np.empty(cohort.size, int)
    dealt[np.lexsort([shuffled, cohort.cluster, cohort.event])] = np.arange(cohort.size) % folds
    return dealt


class Fold:
    """The outcomes of the held-out patients serve for nothing but the concordance."""

    def __init__(self, plan: Plan, cohort: Cohort, replicate: int, fold: int) -> None:
        settings = plan.settings
        held = assign_folds(cohort, settings.folds or 0, settings.seed, replicate) == fold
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

    def expected_log_times(self, chosen: Array) -> Array:
        """Of the held-out patients, by riAFT-BART on the chosen covariates."""
        names = [name for name, kept in zip(self.cohort.names, chosen, strict=True) if kept]
        cohort = replace(self.cohort, values=self.values).keeping(names)
        known, new = cohort.among(self.known), cohort.among(self.new)
        stage = make_stage(Purpose.EFFECTS_CHAIN, self.plan, _PREDICTOR, known)
        design = make_design(stage.rules, stage.observed_codes, known.cluster_sizes())
        draws = Chain(design, stage.prior, _PREDICTOR.trees).posterior(
            make_outcome(np.log(known.time), known.event, stage.prior),
            Schedule(_PREDICTOR.burn_in, _PREDICTOR.draws, _KEPT_DRAWS),
            stream(self.seed, Purpose.EFFECTS_CHAIN),
        )
        codes = replace(stage, cohort=new).observed_codes
        shifts = draws.intercepts.mean(axis=0)[new.cluster] if cohort.cluster_labels else 0
        return evaluate_forests(draws, stage.rules, codes).mean(axis=0) + shifts

    def minus_risks(self, method: str, chosen: Array) -> Array:
        known, new = (
            Patients.of(self.cohort, rows, self.values[rows]).keeping(chosen)
            for rows in (self.known, self.new)
        )
        return -risk_scores(method, known, new)

    def scorer(self, method: str) -> Callable[[Array], dict[str, Any]]:
        """From a selection to its record. Equal selections are fitted once."""

        @cache
        def score(chosen: tuple[bool, ...]) -> dict[str, Any]:
            mask, cohort = np.array(chosen, bool), self.cohort
            names = [name for name, kept in zip(cohort.names, chosen, strict=True) if kept]
            record: dict[str, Any] = {"n_selected": len(names), "selected": "; ".join(names)}
            try:
                ours = method == OURS
                predicted = (
                    self.expected_log_times(mask) if ours else self.minus_risks(method, mask)
                )
                value = concordance(cohort.time[self.new], cohort.event[self.new], predicted)
            except (*FIT_FAILURES, InputError) as error:
                return record | {"failures": [str(error).rstrip(".")]}
            return record | {"concordance": value}

        return lambda chosen: score(tuple(chosen.tolist()))


class FoldRunner:
    def __init__(self, plan: Plan, cohort: Cohort) -> None:
        self.plan, self.cohort, self.timings = plan, cohort, Timings()

    def run(self, replicate: int, number: int, group: str) -> list[dict[str, Any]]:
        with self.timings.measure(group):
            fold = Fold(self.plan, self.cohort, replicate, number)
            return self._ours(fold) if group == OURS else self._comparators(fold)

    def _ours(self, fold: Fold) -> list[dict[str, Any]]:
        score, pi = fold.scorer(OURS), self.plan.settings.pi
        everything = np.ones(len(fold.cohort.names), bool)
        found = dict.fromkeys(["frequency", "selected"], everything)
        if everything.size:
            found = select_locally(fold.plan, fold.training)
        if pi == "cv":
            records = [{"pi": pi} | score(found["frequency"] >= pi - 1e-12) for pi in PI_GRID]
        else:
            voted = self.plan.settings.decision == "vote" and self.plan.imputations > 1
            records = [{"pi": pi if voted else None} | score(found["selected"])]
        return [
            *({"method": OURS} | record for record in records),
            {"method": EVERYTHING} | score(everything),
            {"method": NOTHING} | score(~everything),
        ]

    def _comparators(self, fold: Fold) -> list[dict[str, Any]]:
        settings, records = self.plan.settings, []
        votes = vote(settings.comparators or (), fold.training, self.plan.imputations, fold.seed)
        for method, (frequency, failures) in votes.items():
            score, voted = fold.scorer(method), self.plan.imputations > 1
            for pi in PI_GRID if settings.pi == "cv" else [PAPER_PI[method]["nph"]]:
                record = {} if frequency is None else score(frequency >= pi - 1e-12)
                failures = [*failures, *record.get("failures", ())]
                records.append(
                    record | {"method": method, "pi": pi if voted else None, "failures": failures}
                )
                failures = []
        return records


def estimate_folds(plan: Plan, cohort: Cohort) -> dict[str, Any]:
    """As `estimate`, for all folds."""
    settings, fold = plan.settings, Fold(plan, cohort, 0, 0)
    cost = estimate(replace(fold.plan, effects=None), fold.training)
    stages = {"validation": cost["stages"]["selection"]}
    if settings.comparators:
        _, seconds = timed(lambda: vote(settings.comparators or (), fold.training, 1, fold.seed))
        once = {"data_sets": 1, "fits": len(settings.comparators), "core_seconds": seconds}
        stages["comparators"] = combined([repeated(once, plan.imputations)])
    count = (settings.replicates or 0) * (settings.folds or 0)
    return cost | {"stages": {name: repeated(stage, count) for name, stage in stages.items()}}
