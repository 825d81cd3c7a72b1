"""The public function `validate`, which does what `riaft validate` does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from riaft_dist.api.keywords import AnalysisOptions
from riaft_dist.api.running import announce, prepare
from riaft_dist.api.scores import Scores, publish_scores
from riaft_dist.api.signatures import with_options
from riaft_dist.base.configuration import make_settings
from riaft_dist.base.settings import Settings
from riaft_dist.base.timing import Timings
from riaft_dist.data.reading.source import Source
from riaft_dist.pipeline.execution import executing
from riaft_dist.pipeline.placement import Load
from riaft_dist.prediction.planning import validation_work
from riaft_dist.prediction.validation import best_pi, concordance_by_pi, summarise_folds


@with_options(Settings)
def validate(data: Source, **options: Unpack[AnalysisOptions]) -> Scores:
    """Cross-validate the selection, by its concordance in held-out patients.

    The options are those of `select_variables`, with `replicates`, `folds` and `comparators`.

    Parameters
    ----------
    data : DataFrame, str or path
        A row for each patient: a table, or the path or URI of a file.

    Returns
    -------
    Scores
        Each method's concordance. With ``pi="cv"``, ``summary["pi"]`` is the share that does best.
    """
    return run_validation(data, options, None)


def run_validation(data: Source, options: Mapping[str, Any], parent: Path | None) -> Scores:
    """Cross-validate. Without the option `out`, files go to a folder of its own in `parent`."""
    settings = make_settings(options)
    timings = Timings()
    with timings.measure("reading"):
        request = prepare("validate", data, settings)
    from riaft_dist.pipeline.dry_run import cost_of  # these two import numba
    from riaft_dist.prediction.validation_calls import run_folds

    plan, cohort, summary, *_ = request
    if settings.dry_run:
        announce(settings, request)
        summary.cost = cost_of(validation_work(plan, cohort), plan, cohort)
        return Scores(summary.to_json())
    with executing(settings, summary, parent, timings) as execution:
        announce(settings, request)
        width = (plan.settings.replicates or 0) * (plan.settings.folds or 0)
        with execution.workers(Load(width)) as context, timings.measure("validation"):
            folds = run_folds(context, plan, cohort, summary.warnings)
        table = summarise_folds(folds)
        if plan.settings.pi == "cv":
            summary.pi = best_pi(table)
            summary.pi_concordance = concordance_by_pi(table)
        return publish_scores(execution, {"validation": table, "folds": folds})
