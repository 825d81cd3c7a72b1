"""How each selected variable acts: read from the effects' model, or from one fitted for this."""

from collections.abc import Sequence
from dataclasses import replace

from riaft_dist.data.cohort import Cohort
from riaft_dist.fitting.plan import Fits, Plan, overridden
from riaft_dist.fitting.time_frame import choose_horizon
from riaft_dist.pipeline.context import Context
from riaft_dist.pipeline.effects import draw_posterior
from riaft_dist.pipeline.pooling import Pooling
from riaft_dist.results.fitted import DependenceFit

_IMPUTATIONS = 4
_BURN_IN, _DRAWS = 600, 600


def run_dependence(
    context: Context, plan: Plan, cohort: Cohort, selected: Sequence[str], pooling: Pooling | None
) -> DependenceFit:
    """`pooling` is that of the effects, if the run has them."""
    if not plan.effects:
        plan, cohort = _as_for_effects(plan, cohort)
    assert plan.settings.horizon
    if not selected:
        return DependenceFit(plan.settings.horizon, [])
    pooling = pooling or Pooling(context, draw_posterior(context, plan, cohort, "dependence"))
    return DependenceFit(plan.settings.horizon, pooling.profiles(selected))


def _as_for_effects(plan: Plan, cohort: Cohort) -> tuple[Plan, Cohort]:
    """Plan a short fit of the effects' model, in which all may have one and the same arm."""
    settings, imputations = plan.settings, min(plan.imputations, _IMPUTATIONS)
    whole = replace(cohort, arm=cohort.arm * 0, arm_labels=("",))
    model, trees = ("plain", 200) if settings.preset == "paper" else ("flexible", 50)
    horizon = choose_horizon(settings, whole, settings.landmark, [])
    settings = settings.model_copy(update={"model": model, "horizon": horizon})
    fits = overridden(Fits(trees, 1 if imputations > 1 else 2, _BURN_IN, _DRAWS), settings)
    return Plan(settings, imputations, None, fits), cohort if cohort.arm_labels else whole
