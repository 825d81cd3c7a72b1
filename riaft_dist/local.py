"""A whole stage on one core, with the results that the graph gives. A replicate is such a call."""

from riaft_dist.data.cohort import Cohort
from riaft_dist.effects.pooling import Block, join_blocks
from riaft_dist.fitting import Fitter
from riaft_dist.plan import Plan
from riaft_dist.reducing import Reducer
from riaft_dist.sampler.draws import join_draws
from riaft_dist.sampler.state import Array
from riaft_dist.selection.null import decide, fold, rule_of
from riaft_dist.stages import make_stage
from riaft_dist.streams import Purpose


def select_locally(plan: Plan, cohort: Cohort) -> dict[str, Array]:
    """The columns of selection.csv, in the order of the covariates."""
    assert plan.selection
    fitter = Fitter(make_stage(Purpose.SELECTION_CHAIN, plan, plan.selection, cohort))
    rule, null = rule_of(plan.settings), None
    for number in range(plan.imputations):
        permutations = range(plan.settings.permutations + 1)
        null = fold(rule, null, fitter.importance(number, fitter.impute(number), permutations))
    assert null
    return decide(rule, null)


def effects_locally(plan: Plan, cohort: Cohort) -> Block:
    reducer = pool_locally(plan, cohort)
    return join_blocks(*map(reducer.effects, reducer.stage.blocks))


def pool_locally(plan: Plan, cohort: Cohort) -> Reducer:
    """Adjusted for all of the cohort's covariates."""
    assert plan.effects
    stage = make_stage(Purpose.EFFECTS_CHAIN, plan, plan.effects, cohort)
    fitter, filled, draws = Fitter(stage), [], []
    for number in range(plan.imputations):
        filled.append(fitter.impute(number))
        samples = fitter.posterior(number, filled[-1], range(plan.effects.chains))
        draws.append(join_draws([sample.draws for sample in samples]))
    return Reducer(stage, filled, draws)
