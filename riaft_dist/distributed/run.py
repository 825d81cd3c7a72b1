"""A plan, carried out on Ray."""

from contextlib import ExitStack, closing
from typing import Any

import pandas as pd

from riaft_dist.data.cohort import Cohort
from riaft_dist.distributed.graph import run_effects, run_selection
from riaft_dist.distributed.pool import Pool
from riaft_dist.distributed.runtime import ray_session
from riaft_dist.effects.pooling import arm_pairs
from riaft_dist.plan import Plan
from riaft_dist.progress import Progress
from riaft_dist.results.tables import ate_table, cluster_table, iste_table, selection_table
from riaft_dist.selection.null import decide, rule_of
from riaft_dist.stages import make_stage
from riaft_dist.streams import Purpose
from riaft_dist.timing import Timings


def run_plan(
    plan: Plan, cohort: Cohort, progress: Progress, timings: Timings
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The result tables by name, and what the run adds to the summary."""
    settings, working = plan.settings, Timings()
    tables: dict[str, pd.DataFrame] = {}
    facts: dict[str, Any] = {}
    with ExitStack() as stack:
        with timings.measure("start_up"):
            stack.enter_context(ray_session(settings.address, settings.max_workers))
            wanted = min(_widest(plan), settings.max_workers or _widest(plan))
            pool = stack.enter_context(closing(Pool(wanted, working)))

        if plan.selection:
            with timings.measure("selection"):
                stage = make_stage(Purpose.SELECTION_CHAIN, plan, plan.selection, cohort)
                rule = rule_of(settings)
                columns = decide(rule, run_selection(pool, stage, rule, progress))
                selection = tables["selection"] = selection_table(cohort, columns)
            if settings.adjust == "selected":
                cohort = cohort.keeping(set(selection.variable[selection.selected]))

        if plan.effects:
            with timings.measure("effects"):
                stage = make_stage(Purpose.EFFECTS_CHAIN, plan, plan.effects, cohort)
                arms = cohort.arm_labels
                pairs = arm_pairs(len(arms), arms.index(str(settings.reference)))
                effects, posterior = run_effects(pool, stage, pairs, progress)
                tables["ate"] = ate_table(cohort, pairs, effects)
                tables["iste"] = iste_table(cohort, pairs, effects)
                tables["clusters"] = cluster_table(cohort, posterior.intercepts)
            facts["posterior"] = {
                "adjusted_for": list(cohort.names),
                "draws": posterior.n_draws,
                "sigma": posterior.sigma,
                "cluster_sd": posterior.cluster_sd if cohort.cluster_labels else None,
            }
        with timings.measure("shut_down"):
            stack.close()
    return tables, facts | {"workers": len(pool.actors), "worker_seconds": working.take()}


def _widest(plan: Plan) -> int:
    """The most fits that could run at once."""
    selection = plan.settings.permutations + 1 if plan.selection else 1
    return plan.imputations * max(selection, plan.effects.chains if plan.effects else 1)
