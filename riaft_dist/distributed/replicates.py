"""Studies, cross-validation and refits as graphs: independent calls, each saved when it is done."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from riaft_dist.confounding.scenarios import Scenario
from riaft_dist.confounding.schedule import refits
from riaft_dist.data.cohort import Cohort
from riaft_dist.distributed.pool import Call, Independent, Pool
from riaft_dist.distributed.worker import Role
from riaft_dist.plan import Plan
from riaft_dist.results.scores import report_failures
from riaft_dist.sampler.state import Array
from riaft_dist.stages import Stage


def run_units(
    pool: Pool, role: Role, name: str, units: Sequence[dict[str, Any]]
) -> list[dict[str, Any]]:
    """The records that the role's `run` gives for each unit, in order, with the unit's entries."""
    prefix = f"{name.lower()}/"
    saved = pool.checkpoints.take(prefix)
    texts = {key: text.tobytes() for key, (text,) in saved.items()}
    keys = {", ".join(f"{k} {v}" for k, v in unit.items()): unit for unit in units}
    with pool.progress.stage(name, len(keys), "step", len(texts)) as advance:

        def done(key: str, records: Any) -> None:
            texts[key] = json.dumps(records).encode()
            pool.checkpoints.add(prefix + key, [np.frombuffer(texts[key], np.uint8)])
            advance(1)

        calls = [
            Call(f"the step for {key}", "run", tuple(unit.values()), partial(done, key))
            for key, unit in keys.items()
            if key not in texts
        ]
        pool.run(role, Independent(calls))
    return [unit | record for key, unit in keys.items() for record in json.loads(texts[key])]


def run_folds(pool: Pool, plan: Plan, cohort: Cohort, warnings: list[str]) -> pd.DataFrame:
    """The rows of folds.csv."""
    settings = plan.settings
    units = [
        {"replicate": replicate, "fold": fold, "group": group}
        for replicate in range(settings.replicates or 0)
        for fold in range(settings.folds or 0)
        for group in ["riAFT-BART", *(["comparators"] if settings.comparators else [])]
    ]
    role = Role("riaft_dist.validation.folds:FoldRunner", (plan, cohort))
    records = run_units(pool, role, "Validation", units)
    report_failures(records, warnings)
    columns = ["replicate", "fold", "method", "pi", "concordance", "n_selected", "selected"]
    return pd.DataFrame(records, columns=columns).astype({"pi": float, "concordance": float})


def run_refits(
    pool: Pool, stage: Stage, filled: Sequence[Array], scenarios: dict[str, Scenario]
) -> list[dict[str, Any]]:
    """A record for each chain of each scenario, on the effects stage's own imputations."""
    role = Role("riaft_dist.confounding.refitting:Refitter", (stage, filled, scenarios))
    return run_units(pool, role, "Sensitivity", refits(stage, scenarios))
