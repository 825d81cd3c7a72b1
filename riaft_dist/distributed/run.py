"""A plan, carried out on Ray."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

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


@contextmanager
def open_pool(plan: Plan) -> Iterator[Pool]:
    """Ray, and no more actors than there are fits that could run at once. They start meanwhile."""
    settings = plan.settings
    selection = settings.permutations + 1 if plan.selection else 1
    widest = plan.imputations * max(selection, plan.effects.chains if plan.effects else 1)
    with (
        ray_session(settings.address, settings.max_workers),
        closing(Pool(min(widest, settings.max_workers or widest))) as pool,
    ):
        yield pool


def run_plan(
    pool: Pool, plan: Plan, cohort: Cohort, progress: Progress, timings: Timings, found: Findings
) -> None:
    """Run the stages, and add what they find."""
    if plan.selection:
        with timings.measure("selection"):
            stage = make_stage(Purpose.SELECTION_CHAIN, plan, plan.selection, cohort)
            null = run_selection(pool, stage, rule_of(plan.settings), progress)
            found.add_selection(stage, null)
        if plan.settings.adjust == "selected":
            cohort = cohort.keeping(found.summary["selected"])
    if plan.effects:
        with timings.measure("effects"):
            stage = make_stage(Purpose.EFFECTS_CHAIN, plan, plan.effects, cohort)
            found.add_effects(stage, run_effects(pool, stage, progress))
    found.summary |= {"workers": len(pool.actors), "worker_seconds": pool.timings.take()}
