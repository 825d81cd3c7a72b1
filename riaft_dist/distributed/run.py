"""A plan, carried out on Ray."""

from contextlib import ExitStack, closing

from riaft_dist.data.cohort import Cohort
from riaft_dist.distributed.graph import run_effects, run_selection
from riaft_dist.distributed.pool import Pool
from riaft_dist.distributed.runtime import ray_session
from riaft_dist.plan import Plan
from riaft_dist.progress import Progress
from riaft_dist.results.findings import Findings
from riaft_dist.selection.null import rule_of
from riaft_dist.stages import make_stage
from riaft_dist.streams import Purpose
from riaft_dist.timing import Timings


def run_plan(
    plan: Plan, cohort: Cohort, progress: Progress, timings: Timings, found: Findings
) -> None:
    """Run the stages, and add what they find."""
    settings, working = plan.settings, Timings()
    with ExitStack() as stack:
        with timings.measure("start_up"):
            stack.enter_context(ray_session(settings.address, settings.max_workers))
            wanted = min(_widest(plan), settings.max_workers or _widest(plan))
            pool = stack.enter_context(closing(Pool(wanted, working)))

        if plan.selection:
            with timings.measure("selection"):
                stage = make_stage(Purpose.SELECTION_CHAIN, plan, plan.selection, cohort)
                found.add_selection(stage, run_selection(pool, stage, rule_of(settings), progress))
            if settings.adjust == "selected":
                cohort = cohort.keeping(found.summary["selected"])

        if plan.effects:
            with timings.measure("effects"):
                stage = make_stage(Purpose.EFFECTS_CHAIN, plan, plan.effects, cohort)
                found.add_effects(stage, run_effects(pool, stage, progress))
        with timings.measure("shut_down"):
            stack.close()
    found.summary |= {"workers": len(pool.actors), "worker_seconds": working.take()}


def _widest(plan: Plan) -> int:
    """The most fits that could run at once."""
    selection = plan.settings.permutations + 1 if plan.selection else 1
    return plan.imputations * max(selection, plan.effects.chains if plan.effects else 1)
