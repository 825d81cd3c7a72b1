"""A plan, carried out on Ray."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from riaft_dist.confounding.schedule import given_scenarios, tipping_grids
from riaft_dist.data.cohort import Cohort
from riaft_dist.distributed.crew import Crew
from riaft_dist.distributed.graph import run_effects, run_selection
from riaft_dist.distributed.pool import Pool
from riaft_dist.distributed.replicates import run_folds, run_refits
from riaft_dist.distributed.runtime import ray_session
from riaft_dist.plan import Plan
from riaft_dist.progress import Progress
from riaft_dist.results.findings import Findings
from riaft_dist.settings import RunOptions
from riaft_dist.stages import make_stage
from riaft_dist.storage.checkpoints import Checkpoints
from riaft_dist.streams import Purpose
from riaft_dist.timing import Timings
from riaft_dist.validation.scores import best_pi, concordance_by_pi, summarise_folds


@contextmanager
def open_pool(options: RunOptions, width: int, checkpoints: Checkpoints) -> Iterator[Pool]:
    """Ray, and actors for at most `width` calls at once. They start while the caller goes on."""
    progress = Progress(options.quiet)
    with (
        ray_session(options.address, options.max_workers) as private,
        closing(
            Crew(options.max_workers, not private, options.worker_timeout, progress.warn)
        ) as crew,
    ):
        crew.resize(width, 0)
        yield Pool(crew, checkpoints, progress)


def run_plan(pool: Pool, plan: Plan, cohort: Cohort, timings: Timings, found: Findings) -> None:
    """Run the stages, and add what they find."""
    if plan.selection and plan.settings.pi == "cv":
        with timings.measure("validation"):
            table = summarise_folds(run_folds(pool, plan, cohort, found.summary["warnings"]))
        pi = best_pi(table)
        plan = replace(plan, settings=plan.settings.model_copy(update={"pi": pi}))
        found.summary["settings"]["pi"] = pi
        found.summary["pi_concordance"] = concordance_by_pi(table)
        pool.progress.say(f"Cross-validation chose π = {pi:g}.")
    if plan.selection:
        with timings.measure("selection"):
            stage = make_stage(Purpose.SELECTION_CHAIN, plan, plan.selection, cohort)
            found.add_selection(stage, run_selection(pool, stage))
        if plan.settings.adjust == "selected":
            cohort = cohort.keeping([*found.summary["selected"], *plan.settings.slope_covariates])
    if plan.effects:
        with timings.measure("effects"):
            stage = make_stage(Purpose.EFFECTS_CHAIN, plan, plan.effects, cohort)
            found.add_effects(stage, pooled := run_effects(pool, stage))
    if plan.sensitivity:
        with timings.measure("sensitivity"):
            grids = tipping_grids(stage, found.tables["ate"])
            scenarios = {
                s.name: s for some in (given_scenarios(stage), *grids.values()) for s in some
            }
            records = run_refits(pool, stage, pooled.filled, scenarios)
            found.add_sensitivity(stage, grids, scenarios, records)
