"""`validate`, the twin of `riaft validate`."""

from pathlib import Path
from typing import Any

import pandas as pd

from riaft_dist.analysis import announce, prepare
from riaft_dist.data.reading import Source
from riaft_dist.errors import counted
from riaft_dist.execution import executing
from riaft_dist.results.scores import Scores, publish, with_error
from riaft_dist.results.text import columns, describe_cohort
from riaft_dist.settings import make_settings
from riaft_dist.timing import Timings
from riaft_dist.validation.scores import best_pi, concordance_by_pi, summarise_folds


def validate(data: Source, **options: Any) -> Scores:
    """The concordance, in held-out patients, of models on the variables selected without them.

    The arguments are those of `select_variables`, with `replicates`, `folds` and `comparators`.
    With `pi="cv"`, `summary["pi"]` is the share that does best.
    """
    return run_validation(data, options, None)


def run_validation(data: Source, options: dict[str, Any], parent: Path | None) -> Scores:
    settings, timings = make_settings(options), Timings()
    with timings.measure("reading"):
        plan, cohort, summary, _ = prepare("validate", data, settings)
    if settings.dry_run:
        from riaft_dist.validation.folds import estimate_folds

        announce(settings, plan, summary)
        return Scores(summary | {"estimate": estimate_folds(plan, cohort)})
    with executing(settings, summary, parent, timings) as execution:
        announce(settings, plan, summary)
        width = (plan.settings.replicates or 0) * (plan.settings.folds or 0)
        with execution.workers(width) as pool, timings.measure("validation"):
            from riaft_dist.distributed.replicates import run_folds

            folds = run_folds(pool, plan, cohort, summary["warnings"])
        table = summarise_folds(folds)
        if plan.settings.pi == "cv":
            summary |= {"pi": best_pi(table), "pi_concordance": concordance_by_pi(table)}
        from riaft_dist.report.study_plots import validation_figures

        tables = {"validation": table, "folds": folds}
        return publish(execution, tables, validation_figures(folds), _describe(summary, table))


def _describe(summary: dict[str, Any], table: pd.DataFrame) -> str:
    settings, rows = summary["settings"], [["", "concordance (sd)", "variables", "folds"]]
    for row in table.to_dict("records"):
        name = row["method"] + ("" if pd.isna(row["pi"]) else f", π = {row['pi']:g}")
        scores = with_error(row["concordance"], row["sd"]), f"{row['n_selected']:.1f}"
        rows.append([name, *scores, str(row["folds"])])
    lines = [
        describe_cohort(summary),
        "",
        f"Concordance in held-out patients ({counted(settings['replicates'], 'division')} into "
        f"{settings['folds']} folds, {counted(settings['bootstraps'], 'data set')}); 0.5 is chance",
        *columns(rows),
    ]
    if summary["clusters"] or summary["arms"]:
        lines.append("Clusters and arms are in every model: 'no covariates' has those alone.")
    if "pi" in summary:
        lines.append(
            f"π = {summary['pi']:g} does best. As the best of ten, its figure is optimistic."
        )
    return "\n".join(lines)
