"""The whole analysis, from a table to its results."""

from pathlib import Path
from typing import Any

from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.data.reading import Source, read_table
from riaft_dist.diagnostics.survival import kaplan_meier, time_grid
from riaft_dist.errors import InputError
from riaft_dist.plan import Command, make_plan
from riaft_dist.progress import Progress
from riaft_dist.results.characteristics import characteristics
from riaft_dist.results.details import Details
from riaft_dist.results.files import claim_folder, result_files, write_results
from riaft_dist.results.result import Result
from riaft_dist.results.summary import open_summary
from riaft_dist.results.text import describe_cohort
from riaft_dist.settings import Settings, make_settings
from riaft_dist.timing import Timings


def analyze(data: Source, **options: Any) -> Result:
    """Select variables, estimate each treatment's effects, and look for subgroups.

    `data` is a DataFrame, or the path of a CSV or Parquet file. The keywords are the flags of
    `riaft analyze`, with underscores: `time`, `event` and `treatment` are required, and `cluster`
    gives the model its random intercept. Files are written only if `out` names a folder.
    Wrong data or options raise `InputError` before anything starts.
    """
    return run("analyze", data, make_settings(options))


def select_variables(data: Source, **options: Any) -> Result:
    """Find the variables that predict survival. As `analyze`, but `treatment` is optional."""
    return run("select", data, make_settings(options))


def estimate_effects(data: Source, **options: Any) -> Result:
    """Estimate individual and average treatment effects. The arguments are those of `analyze`."""
    return run("effects", data, make_settings(options))


def run(
    command: Command,
    data: Source,
    settings: Settings,
    parent: Path | None = None,
    name: str | None = None,
) -> Result:
    """Without `settings.out`, files go to a folder in `parent` that is named for the run."""
    if command != "select" and settings.treatment is None:
        raise InputError(
            "--treatment is required: name the column that holds each patient's arm. "
            "For variable selection alone, use `riaft select` or select_variables."
        )
    progress, timings = Progress(settings.quiet), Timings()
    warnings: list[str] = []
    with timings.measure("reading"):
        table = read_table(data)
        cohort = prepare_cohort(table, settings, warnings)
        plan = make_plan(command, settings, cohort, warnings)
        summary = open_summary(command, plan, cohort, len(table.frame), warnings)
        name = name or table.name
        run_name = f"{name}-{command}-{summary['run_key'][:8]}"
        del table
    out = Path(settings.out).expanduser() if settings.out else parent and parent / run_name
    if out:
        claim_folder(out, summary["run_key"], settings.overwrite)
    for warning in warnings:
        progress.warn(warning)
    progress.say(describe_cohort(summary))
    if plan.effects:
        chosen = "" if settings.horizon else " (from follow-up; --horizon sets it)"
        progress.say(
            f"Reference arm {plan.settings.reference!r}, horizon {plan.settings.horizon:g}{chosen}."
        )

    # MLflow and Ray take seconds to import, so every refusal comes first.
    with timings.measure("tracking"):
        from riaft_dist.results.tracking import Tracker

        tracker = Tracker(settings, run_name)
    with tracker.running(summary):
        with timings.measure("start_up"):
            from riaft_dist.distributed.run import run_plan
            from riaft_dist.results.findings import Findings
        with timings.measure("report"):
            curves = kaplan_meier(cohort, time_grid(cohort, plan.settings.horizon))
            found = Findings(summary, Details(name, characteristics(cohort), curves))
        said = len(warnings)
        run_plan(plan, cohort, progress, timings, found)
        summary |= {"mlflow_run_id": tracker.run_id, "mlflow_ui": tracker.how_to_open()}
        out = out and _still_free(out, summary, settings.overwrite)
        for warning in warnings[said:]:
            progress.warn(warning)
        result = Result(summary, out=out, _details=found.details, **found.tables)
        tracker.log_result(result, _write(result, timings))
    return result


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
