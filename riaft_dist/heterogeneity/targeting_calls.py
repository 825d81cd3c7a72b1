"""--targeting as a graph: a fit for each fold of patients, tested by the whole fit's scores."""

from dataclasses import replace
from typing import Any

import numpy as np

from riaft_dist.base.streams import Purpose, stream
from riaft_dist.base.types import Array
from riaft_dist.data.imputation import impute
from riaft_dist.effects.calls import doubly_robust_scores
from riaft_dist.executors.calls import Role
from riaft_dist.executors.context import run_units
from riaft_dist.heterogeneity.planning import targeting_fits
from riaft_dist.heterogeneity.policy import learn_rule
from riaft_dist.heterogeneity.records import Gain, Targeting
from riaft_dist.heterogeneity.targeting import (
    LAST_FOLD,
    FoldPredictions,
    rule_gain,
    sequential_folds,
    variation,
)
from riaft_dist.model.fitter import Fitter
from riaft_dist.model.pooling import Pooling
from riaft_dist.model.stage import DataSet, ModelStage
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.predictive import distributions_at
from riaft_dist.survival.scales import towards_benefit

_KEPT_DRAWS = 100


def run_targeting(pooling: Pooling) -> Targeting:
    """Test whether the effect varies, and what a simple rule gains. The last fit has everyone."""
    stage = pooling.stage
    scale = targeted_scale(stage)
    scores = doubly_robust_scores(pooling)[:, stage.kind.curve_scales.index(scale)]
    scores *= towards_benefit(scale, stage.plan.settings.event_is)
    units = [{"batch": fold} for fold in range(1, LAST_FOLD + 2)]  # as checkpoints name them
    role = Role(TargetingFitter, (stage,))
    *evaluated, final = run_units(pooling.context, "Targeting", role, TargetingFitter.run, units)
    folds = [FoldPredictions._make(map(np.array, row["lesson"].values())) for row in evaluated]
    return Targeting(
        scale=scale,
        judged=sum(fold.patients.size for fold in folds),
        variation=Gain(**variation(folds, scores, stage.cohort.weights)._asdict()),
        rule_gain=Gain(**rule_gain(folds, scores, stage.cohort.weights)._asdict()),
        rule=final["rule"],
        alike=stage.cohort.arm_labels[final["lesson"]["alike"]],
    )


def targeted_scale(stage: ModelStage) -> str:
    """Name the scale of the benefit: the subgroups', unless that is log time."""
    chosen = stage.plan.settings.subgroup_scale
    return chosen if chosen in stage.kind.curve_scales else stage.kind.risk_scale


class TargetingFitter(Fitter):
    """Fits the training folds. Its imputer sees neither outcome nor arm, which would leak."""

    def __init__(self, stage: ModelStage) -> None:
        cohort = stage.cohort
        seed = stage.plan.settings.seed
        self.folds = sequential_folds(cohort.arm, stream(seed, Purpose.TARGETING, 1))
        if cohort.incomplete:
            blind = replace(cohort, arm=cohort.arm * 0)
            everyone = np.arange(cohort.size)
            values = impute(blind, everyone, everyone, False, stream(seed, Purpose.TARGETING, 2))
            cohort = replace(cohort, values=values)
        super().__init__(replace(stage, cohort=cohort))

    def run(self, fold: int) -> list[dict[str, Any]]:
        """Fit the folds before this one, and give their rule and this fold's predictions."""
        cohort = self.stage.cohort
        training = self.folds < fold
        evaluated = self.folds == fold
        benefits = self._benefits(fold, np.flatnonzero(training))
        weighted = benefits * cohort.weights / cohort.weights.mean()
        leaves = learn_rule(cohort, weighted, training)
        ruled = np.select([leaf.inside for leaf in leaves], [leaf.arm for leaf in leaves])
        predictions = {
            "patients": np.flatnonzero(evaluated).tolist(),
            "benefits": benefits[:, evaluated].tolist(),
            "ruled": ruled[evaluated].tolist(),
            "alike": int(weighted[:, training].sum(axis=1).argmax()),
        }
        rule = [
            {"rule": leaf.rule, "n": int(leaf.inside.sum()), "arm": cohort.arm_labels[leaf.arm]}
            for leaf in leaves
        ]
        return [{"lesson": predictions, "rule": rule}]  # checkpoints hold these keys

    def _benefits(self, fold: int, training: Array) -> Array:
        """Predict every patient's benefit from a fit to the training rows: (arms, patients)."""
        stage = self.stage
        settings = self.stage.plan.settings
        codes = self.stage.observed_codes
        fits = targeting_fits(stage.plan)
        schedule = Schedule(fits.burn_in, fits.draws, min(fits.draws, _KEPT_DRAWS))
        data = DataSet(fold, training, codes.take(training, axis=1), None)
        draws = self.draws(data, schedule, stream(settings.seed, Purpose.TARGETING, 3, fold))
        scale = targeted_scale(stage)
        means = np.empty((stage.form.n_arms, stage.cohort.size))
        for block in stage.blocks:
            by_arm = distributions_at(
                stage.form, draws, codes[:, block], stage.cohort.cluster[block]
            )
            outcomes = (own.on_scales(stage.horizon)[stage.scales.index(scale)] for own in by_arm)
            means[:, block] = [outcome.mean(axis=1) for outcome in outcomes]
        return means * towards_benefit(scale, settings.event_is)
