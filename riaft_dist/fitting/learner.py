"""Fits the effects' model to the earlier batches of patients, for --targeting. It needs no Ray."""

from dataclasses import replace
from typing import Any

import numpy as np

from riaft_dist.base.settings import Settings
from riaft_dist.base.streams import Purpose, stream
from riaft_dist.data.imputation import impute
from riaft_dist.fitting.fitter import Fitter
from riaft_dist.fitting.plan import Fits, overridden
from riaft_dist.fitting.stage import DataSet, Stage
from riaft_dist.methods.targeting.judging import assign_batches
from riaft_dist.methods.targeting.policy import learn_rule
from riaft_dist.sampler.draws import Schedule
from riaft_dist.sampler.predictive import distributions_at
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import LOG_TIME, SCALES, towards_benefit

_FITS = Fits(trees=50, chains=1, burn_in=600, draws=600)
_KEPT_DRAWS = 100


def targeted_scale(settings: Settings) -> str:
    """Name the scale on which benefit is judged: the subgroups', unless that is log time."""
    chosen = settings.subgroup_scale
    return OutcomeKind.of(settings).risk_scale if chosen == SCALES[LOG_TIME] else chosen


class Learner:
    """Gaps are filled without the outcome or the arm, which would leak into the predictions."""

    def __init__(self, stage: Stage) -> None:
        cohort, seed = stage.cohort, stage.plan.settings.seed
        self.batches = assign_batches(cohort.arm, stream(seed, Purpose.TARGETING, 1))
        if cohort.incomplete:
            blind, everyone = replace(cohort, arm=cohort.arm * 0), np.arange(cohort.size)
            values = impute(blind, everyone, everyone, False, stream(seed, Purpose.TARGETING, 2))
            cohort = replace(cohort, values=values)
        self.stage = replace(stage, cohort=cohort)
        self.fitter = Fitter(self.stage)
        self.timings = self.fitter.timings

    def run(self, batch: int) -> list[dict[str, Any]]:
        """Learn from the patients before the batch. Give their rule, and the batch's `Lesson`."""
        stage, training = self.stage, self.batches < batch
        settings, cohort, codes = stage.plan.settings, stage.cohort, stage.observed_codes
        fits, rows = overridden(_FITS, settings), np.flatnonzero(training)
        schedule = Schedule(fits.burn_in, fits.draws, min(fits.draws, _KEPT_DRAWS))
        data = DataSet(batch, rows, codes.take(rows, axis=1), None)
        draws = self.fitter.draws_of(
            data, schedule, stream(settings.seed, Purpose.TARGETING, 3, batch)
        )

        scale, benefits = targeted_scale(settings), np.empty((stage.form.n_arms, cohort.size))
        for block in stage.blocks:
            for arm, distribution in enumerate(
                distributions_at(stage.form, draws, codes[:, block], cohort.cluster[block])
            ):
                benefits[arm, block] = distribution.on_scales(stage.horizon)[
                    stage.scales.index(scale)
                ].mean(axis=1)
        benefits *= towards_benefit(scale, settings.event_is)

        leaves, judged = learn_rule(cohort, benefits, training), self.batches == batch
        ruled = np.select([leaf.inside for leaf in leaves], [leaf.arm for leaf in leaves])
        lesson = {
            "patients": np.flatnonzero(judged).tolist(),
            "benefits": benefits[:, judged].tolist(),
            "ruled": ruled[judged].tolist(),
            "alike": int(benefits[:, training].sum(axis=1).argmax()),
        }
        rule = [
            {"rule": leaf.rule, "n": int(leaf.inside.sum()), "arm": cohort.arm_labels[leaf.arm]}
            for leaf in leaves
        ]
        return [{"lesson": lesson, "rule": rule}]
