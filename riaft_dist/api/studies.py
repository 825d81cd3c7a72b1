"""The public function `study`, which does what `riaft study` does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from riaft_dist.api.keywords import StudyOptions
from riaft_dist.api.scores import Scores, publish_scores
from riaft_dist.api.signatures import with_options
from riaft_dist.base.configuration import choose, make_options
from riaft_dist.base.errors import InputError
from riaft_dist.base.settings import StudySettings
from riaft_dist.base.timing import Timings
from riaft_dist.executors.calls import Role
from riaft_dist.executors.context import report_failures, run_units
from riaft_dist.pipeline.execution import executing
from riaft_dist.pipeline.placement import Load
from riaft_dist.results.new_summary import new_study_summary
from riaft_dist.studies.catalogue import DESIGNS, FURTHER, METHODS, PRESETS
from riaft_dist.studies.plans import groups_of, plan_replicate
from riaft_dist.studies.tables import study_tables


@with_options(StudySettings)
def study(kind: str, **options: Unpack[StudyOptions]) -> Scores:
    """Repeat one of the paper's simulation studies, with the methods that it compares.

    Files are written only if `out` names a folder.

    Parameters
    ----------
    kind : str
        Which study: "selection" or "effects".

    Returns
    -------
    Scores
        Each metric's mean for each design and method, and its value in each replicate.
    """
    return run_study(kind, options, None)


def run_study(kind: str, options: Mapping[str, Any], parent: Path | None) -> Scores:
    """Run a study. Without the option `out`, files go to a folder of its own in `parent`."""
    if kind not in DESIGNS:
        raise InputError(f"There is no study {kind!r}: choose 'selection' or 'effects'.")
    settings = make_options(StudySettings, options)
    timings = Timings()
    designs = choose("designs", settings.designs or DESIGNS[kind], [*DESIGNS[kind], *FURTHER[kind]])
    methods = choose("methods", settings.methods, METHODS[kind])
    settings = settings.model_copy(update={"designs": designs, "methods": methods})
    plans = {  # making them also refuses what cannot work
        f"{design}.{method}": plan_replicate(kind, settings, design, 0, method)[0]
        for design in designs
        for method in methods
        if method in PRESETS
    }
    summary = new_study_summary(kind, settings, plans)
    from riaft_dist.studies.replicator import Replicator  # imports numba

    if settings.dry_run:
        summary.cost = Replicator(kind, settings).cost()
        return Scores(summary.to_json())
    units = [
        {"replicate": replicate, "design": design, "group": group}
        for replicate in range(settings.replicates)
        for design in designs
        for group in groups_of(settings)
    ]
    with executing(settings, summary, parent, timings) as execution:
        with execution.workers(Load(len(units))) as context, timings.measure("study"):
            role = Role(Replicator, (kind, settings))
            rows = run_units(context, "Study", role, Replicator.run, units)
            report_failures(rows, summary.warnings)
        rows.sort(key=lambda row: (designs.index(row["design"]), methods.index(row["method"])))
        return publish_scores(execution, study_tables(kind, rows))
