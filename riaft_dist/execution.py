"""A checked plan, carried through Ray to its files and its MLflow record."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riaft_dist.data.cohort import Cohort
from riaft_dist.diagnostics.survival import kaplan_meier, time_grid
from riaft_dist.errors import InputError
from riaft_dist.plan import Plan
from riaft_dist.progress import Progress
from riaft_dist.results.characteristics import characteristics
from riaft_dist.results.details import Details
from riaft_dist.results.files import claim_folder, result_files, write_results
from riaft_dist.results.result import Result
from riaft_dist.settings import Settings
from riaft_dist.timing import Timings

if TYPE_CHECKING:
    from riaft_dist.results.tracking import Tracker


def execute(
    plan: Plan,
    cohort: Cohort,
    summary: dict[str, Any],
    details: Details,
    run_name: str,
    out: Path | None,
    timings: Timings,
) -> Result:
    """MLflow and Ray take seconds to import, so that waits until the input is known to be good."""
    settings, progress, said = (
        plan.settings,
        Progress(plan.settings.quiet),
        len(summary["warnings"]),
    )
    with ExitStack() as record, ExitStack() as cluster:

        def track() -> "Tracker":
            with timings.measure("tracking"):
                from riaft_dist.results.tracking import Tracker

                tracker = Tracker(settings, run_name)
                record.enter_context(tracker.running(summary))
                return tracker

        # A store that the user names is checked before Ray starts, and a failure to reach their
        # cluster is recorded. Otherwise the store opens while the actors start, which is quicker.
        tracker = track() if _names_a_service(settings) else None
        with timings.measure("start_up"):
            from riaft_dist.distributed.run import open_pool, run_plan
            from riaft_dist.results.findings import Findings

            pool = cluster.enter_context(open_pool(plan))
        tracker = tracker or track()
        with timings.measure("report"):
            details.characteristics = characteristics(cohort)
            details.kaplan_meier = kaplan_meier(cohort, time_grid(cohort, settings.horizon))
        found = Findings(summary, details)
        run_plan(pool, plan, cohort, progress, timings, found)
        with timings.measure("shut_down"):
            cluster.close()

        summary |= {"mlflow_run_id": tracker.run_id, "mlflow_ui": tracker.how_to_open()}
        out = out and _still_free(out, summary, settings.overwrite)
        for warning in summary["warnings"][said:]:
            progress.warn(warning)
        result = Result(summary, out=out, _details=details, **found.tables)
        tracker.log_result(result, _write(result, timings))
    return result


def _names_a_service(settings: Settings) -> bool:
    variables = (
        "MLFLOW_TRACKING_URI",
        "MLFLOW_EXPERIMENT_NAME",
        "MLFLOW_EXPERIMENT_ID",
        "RAY_ADDRESS",
    )
    named = (settings.tracking_uri, settings.experiment, settings.address)
    return any([*named, *map(os.environ.get, variables)])


def _write(result: Result, timings: Timings) -> dict[str, bytes]:
    """All files, by name. Should the report fail, the tables are still written."""
    files: dict[str, bytes] = {}
    try:
        with timings.measure("report"):
            from riaft_dist.report.page import report_files

            files = report_files(result)
    finally:
        result.summary["seconds"] = timings.take()
        files |= result_files(result)
        if result.out:
            write_results(files, result.out)
    return files


def _still_free(out: Path, summary: dict[str, Any], overwrite: bool) -> Path:
    """The folder, or one beside it if another run has filled it meanwhile: neither is lost."""
    try:
        claim_folder(out, summary["run_key"], overwrite)
    except InputError:
        taken, out = out, Path(f"{out.absolute()}-{summary['run_key'][:8]}")
        claim_folder(out, summary["run_key"], overwrite)
        summary["warnings"].append(f"{taken} was taken during the run: results are in {out}.")
    return out
