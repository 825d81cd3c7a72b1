"""The analyses. Their input is checked, and their plan made, before anything starts."""

from pathlib import Path
from typing import Any

from riaft_dist.data.cohort import Cohort
from riaft_dist.data.preparation import prepare_cohort
from riaft_dist.data.reading import Source
from riaft_dist.diagnostics.survival import kaplan_meier, time_grid
from riaft_dist.errors import InputError
from riaft_dist.execution import Execution, executing
from riaft_dist.plan import WITH_EFFECTS, Command, Plan, make_plan
from riaft_dist.progress import Progress
from riaft_dist.results.characteristics import characteristics
from riaft_dist.results.details import Details
from riaft_dist.results.files import result_files
from riaft_dist.results.result import Result
from riaft_dist.results.summary import open_summary
from riaft_dist.results.text import describe_cohort
from riaft_dist.settings import Settings, make_settings
from riaft_dist.storage.places import as_given
from riaft_dist.timing import Timings


def analyze(data: Source, **options: Any) -> Result:
    """Select variables, estimate each treatment's effects, and look for subgroups.

    `data` is a DataFrame, or the path or URI of a file. The keywords are the flags of
    `riaft analyze`, with underscores: `time`, `event` and `treatment` are required, and
    `cluster` gives the model its random intercept. Files are written only if `out` names a folder,
    and the same call then continues an interrupted run. Wrong data or options raise `InputError`.
    """
    return run("analyze", data, make_settings(options))


def select_variables(data: Source, **options: Any) -> Result:
    """Find the variables that predict survival. As `analyze`, but `treatment` is optional."""
    return run("select", data, make_settings(options))


def estimate_effects(data: Source, **options: Any) -> Result:
    """Estimate individual and average treatment effects. The arguments are those of `analyze`."""
    return run("effects", data, make_settings(options))


def sensitivity(data: Source, **options: Any) -> Result:
    """As `estimate_effects`, and find how much hidden confounding would change each conclusion.

    `confounding` adds scenarios of your own, as the flag's text or as a mapping such as
    `{"A": 0.2, ("B", "placebo"): (0, 0.4), "C": [0, 0.2]}`: a value, a range and a grid.
    """
    return run("sensitivity", data, make_settings(options))


def prepare(
    command: Command, data: Source, settings: Settings, name: str | None = None
) -> tuple[Plan, Cohort, dict[str, Any], str]:
    """The plan, the cohort, the beginning of the summary, and the data's name."""
    if command in WITH_EFFECTS and settings.treatment is None:
        raise InputError(
            "--treatment is required: name the column that holds each patient's arm. "
            "For variable selection alone, use `riaft select` or select_variables."
        )
    warnings: list[str] = []
    prepared = prepare_cohort(data, settings, warnings)
    plan = make_plan(command, prepared.settings, prepared.cohort, warnings)
    name = name or prepared.table.name
    return plan, prepared.cohort, open_summary(command, name, plan, prepared, warnings), name


def run(
    command: Command,
    data: Source,
    settings: Settings,
    parent: Path | None = None,
    name: str | None = None,
) -> Result:
    """Without `settings.out`, files go to a folder in `parent` that is named for the run."""
    timings = Timings()
    with timings.measure("reading"):
        plan, cohort, summary, name = prepare(command, data, settings, name)
    if settings.dry_run:
        from riaft_dist.estimate import estimate
        from riaft_dist.validation.folds import estimate_folds

        announce(settings, plan, summary)
        cost = estimate(plan, cohort)
        if plan.selection and plan.settings.pi == "cv":
            cost["stages"] |= estimate_folds(plan, cohort)["stages"]
        return Result(summary | {"estimate": cost})
    with executing(settings, summary, parent, timings) as execution:
        announce(settings, plan, summary)
        return _carry_out(execution, plan, cohort, Details(name))


def announce(settings: Settings, plan: Plan, summary: dict[str, Any]) -> None:
    progress = Progress(settings.quiet)
    progress.say(" ".join(summary["reading"]))
    for warning in summary["warnings"]:
        progress.warn(warning)
    progress.say(describe_cohort(summary))
    if plan.effects:
        chosen = "" if settings.horizon else " (from follow-up; --horizon sets it)"
        progress.say(
            f"Reference arm {plan.settings.reference!r}, horizon {plan.settings.horizon:g}{chosen}."
        )


def _carry_out(execution: Execution, plan: Plan, cohort: Cohort, details: Details) -> Result:
    timings, out = execution.timings, as_given(execution.out) if execution.out else None
    with execution.workers(plan.width) as pool:
        from riaft_dist.distributed.run import run_plan
        from riaft_dist.results.findings import Findings

        with timings.measure("report"):
            details.characteristics = characteristics(cohort)
            details.kaplan_meier = kaplan_meier(cohort, time_grid(cohort, plan.settings.horizon))
        found = Findings(execution.summary, details)
        run_plan(pool, plan, cohort, timings, found)
    result = Result(found.summary, out=out, _details=details, **found.tables)
    files = result_files(result)
    try:
        with timings.measure("report"):
            from riaft_dist.report.page import report_files

            files |= report_files(result)
    finally:  # should the report fail, the tables are still written
        execution.write(files)
    execution.log(files)
    return result
