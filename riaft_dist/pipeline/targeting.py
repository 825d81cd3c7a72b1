"""--targeting as a graph: a fit for each batch of patients, judged by the whole fit's scores."""

import numpy as np

from riaft_dist.executors.calls import Role
from riaft_dist.fitting.learner import Learner, targeted_scale
from riaft_dist.methods.targeting.judging import LAST_BATCH, Lesson, rule_gain, variation
from riaft_dist.pipeline.pooling import Pooling
from riaft_dist.pipeline.units import run_units
from riaft_dist.results.summary import Gain, Targeting
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import towards_benefit


def run_targeting(pooling: Pooling) -> Targeting:
    """Test whether the effect varies, and what a simple rule gains. The last fit has everyone."""
    stage = pooling.posterior.stage
    settings, scale = stage.plan.settings, targeted_scale(stage.plan.settings)
    scores = pooling.scores()[:, OutcomeKind.of(settings).curve_scales.index(scale)]
    scores *= towards_benefit(scale, settings.event_is)
    units = [{"batch": batch} for batch in range(1, LAST_BATCH + 2)]
    role = Role(Learner, (stage,))
    *judged, final = run_units(pooling.context, "Targeting", role, Learner.run, units)
    lessons = [Lesson._make(map(np.array, row["lesson"].values())) for row in judged]
    return Targeting(
        scale=scale,
        judged=sum(lesson.patients.size for lesson in lessons),
        variation=Gain(**variation(lessons, scores)._asdict()),
        rule_gain=Gain(**rule_gain(lessons, scores)._asdict()),
        rule=final["rule"],
        alike=stage.cohort.arm_labels[final["lesson"]["alike"]],
    )
