"""`study`, the twin of `riaft study`."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from riaft_dist.errors import InputError, counted
from riaft_dist.execution import executing
from riaft_dist.results.scores import Scores, publish, report_failures, with_error
from riaft_dist.results.summary import run_record
from riaft_dist.results.text import columns
from riaft_dist.settings import StudySettings, choose, make_options
from riaft_dist.studies.catalogue import DESIGNS, FURTHER, METHODS, PRESETS
from riaft_dist.studies.plans import groups_of, plan_replicate
from riaft_dist.studies.tables import study_tables
from riaft_dist.timing import Timings

_SHOWN = {
    "selection": {
        "precision": "precision",
        "recall": "recall",
        "f1": "F1",
        "type_1_error": "type I error",
        "any_noise": "any noise",
    },
    "effects": {
        "pehe_survival": "PEHE, survival",
        "pehe_rmst": "PEHE, RMST",
        "iste_coverage_survival": "ISTE coverage",
        "ate_coverage_survival": "ATE coverage",
    },
}


def study(kind: str, **options: Any) -> Scores:
    """Repeat the paper's study of "selection" or of "effects", with the methods that it compares.

    The keywords are the flags of `riaft study`. Files are written only if `out` names a folder.
    """
    return run_study(kind, options, None)


def run_study(kind: str, options: dict[str, Any], parent: Path | None) -> Scores:
    if kind not in DESIGNS:
        raise InputError(f"There is no study {kind!r}: choose 'selection' or 'effects'.")
    settings, timings = make_options(StudySettings, options), Timings()
    designs = choose("designs", settings.designs or DESIGNS[kind], [*DESIGNS[kind], *FURTHER[kind]])
    methods = choose("methods", settings.methods, METHODS[kind])
    settings = settings.model_copy(update={"designs": designs, "methods": methods})
    name, fits = f"study {kind}", _fits(kind, settings)
    summary = run_record(name, f"study-{kind}", settings, fits, "simulated")
    summary["warnings"] = []
    if settings.dry_run:
        from riaft_dist.studies.replicates import Replicator

        return Scores(summary | {"estimate": Replicator(kind, settings).cost()})
    units = [
        {"replicate": replicate, "design": design, "group": group}
        for replicate in range(settings.replicates)
        for design in designs
        for group in groups_of(settings)
    ]
    with executing(settings, summary, parent, timings) as execution:
        with execution.workers(len(units)) as pool, timings.measure("study"):
            from riaft_dist.distributed.replicates import run_units
            from riaft_dist.distributed.worker import Role

            role = Role("riaft_dist.studies.replicates:Replicator", (kind, settings))
            records = run_units(pool, role, "Study", units)
            report_failures(records, summary["warnings"])
        records.sort(key=lambda r: (designs.index(r["design"]), methods.index(r["method"])))
        tables = study_tables(kind, records)
        from riaft_dist.report.study_plots import study_figures

        text = _describe(kind, settings, tables["study"])
        return publish(execution, tables, study_figures(kind, tables), text)


def _fits(kind: str, settings: StudySettings) -> dict[str, Any]:
    """The sizes of riAFT-BART's fits. Making the plans also refuses what cannot work."""
    fits = {}
    for design in settings.designs or ():
        for method in PRESETS.keys() & set(settings.methods or ()):
            plan, _ = plan_replicate(kind, settings, design, 0, method)
            for stage, sizes in (("selection", plan.selection), ("effects", plan.effects)):
                if sizes:
                    fits[f"{design}.{method}.{stage}"] = asdict(sizes)
    return dict(sorted(fits.items()))


def _describe(kind: str, settings: StudySettings, table: pd.DataFrame) -> str:
    shown = _SHOWN[kind]
    rows = [["design", "method", *shown.values()]]
    for (design, method), cell in table.groupby(["design", "method"], sort=False):
        values = cell.set_index("metric").reindex(list(shown))
        texts = map(with_error, values["value"], values.standard_error)
        rows.append([str(design), str(method), *texts])
    heading = f"Means of {counted(settings.replicates, 'replicate')}, with standard errors"
    return "\n".join([heading, *columns(rows)])
