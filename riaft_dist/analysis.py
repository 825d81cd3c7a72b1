"""The three analyses. Their input is checked, and their plan made, before anything starts."""

from pathlib import Path
from typing import Any

from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.data.reading import Source, read_table
from riaft_dist.errors import InputError
from riaft_dist.execution import execute
from riaft_dist.plan import Command, make_plan
from riaft_dist.progress import Progress
from riaft_dist.results.details import Details
from riaft_dist.results.files import claim_folder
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

    return execute(plan, cohort, summary, Details(name), run_name, out, timings)
