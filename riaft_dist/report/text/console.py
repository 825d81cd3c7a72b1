"""The closing summary of an analysis."""

import textwrap
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from riaft_dist.base.errors import alerts_in, counted
from riaft_dist.base.settings import Settings
from riaft_dist.model.summaries import INTERVAL
from riaft_dist.planning.cost import Cost
from riaft_dist.report.text.causes import rates_sentence
from riaft_dist.report.text.directions import direction_heading, direction_sentences
from riaft_dist.report.text.for_whom import interaction_sentences, targeting_sentences
from riaft_dist.report.text.formatting import (
    POPULATION,
    columns,
    describe_cohort,
    group_sentences,
    interval,
    landmark_sentence,
    scale_names,
    selection_question,
    shown_scales,
)
from riaft_dist.report.text.headline import (
    comparisons,
    favouring_sign,
    leading_comparisons,
    log_time_caution,
)
from riaft_dist.report.text.robustness import slope_sentence, term_name, tipping_sentence
from riaft_dist.results.files import REPORT_FILE
from riaft_dist.results.findings import Findings
from riaft_dist.results.summary import AnalysisSummary, RunSummary
from riaft_dist.results.tables import SCORE_TABLES

_MAX_UNSELECTED = 3  # shown below the selected variables, as the nearest misses
_MAX_SCENARIO_ROWS = 30


def describe(findings: Findings) -> str:
    """Write what the command prints at its end."""
    summary = findings.summary
    end = describe_cost(summary.cost) if summary.cost else closing(summary, findings.out)
    return "\n\n".join([describe_findings(findings), "\n".join(end)])


def describe_findings(findings: Findings) -> str:
    """Write the closing summary, without the lines that say where the results are."""
    summary, tables = findings.summary, findings.tables
    parts = [*alert_lines(summary), [describe_cohort(summary)]]
    if "ate" in tables:
        for pair in leading_comparisons(findings):
            parts.append(
                [
                    f"{pair.first} compared with {pair.second}",
                    *_wrapped([pair.verdict, pair.figures]),
                ]
            )
        parts.append(_effects(findings))
    if "selection" in tables:
        parts.append(_selection(tables["selection"], summary.settings))
    if directions := direction_sentences(findings):
        parts.append([textwrap.fill(direction_heading(findings), 96), *_wrapped(directions)])
    if "strata" in tables:
        parts.append(["Planned subgroups", *_wrapped(interaction_sentences(findings))])
    if summary.targeting:
        parts.append(["Treating by the model", *_wrapped(targeting_sentences(summary))])
    if "ate" in tables:
        parts.append(_subgroups(summary))
    if summary.slopes:
        sentences = (f"{term_name(term)}. {slope_sentence(term)}" for term in summary.slopes)
        parts.append(["Differences between clusters", *_wrapped(sentences)])
    if "sensitivity" in tables:
        parts.append(_sensitivity(tables["sensitivity"], summary))
    return "\n\n".join("\n".join(lines) for lines in parts)


def alert_lines(summary: RunSummary) -> list[list[str]]:
    """Write each warning that the outcome may be misread, as a paragraph."""
    return [
        textwrap.wrap(f"Warning: {text}", 96, break_on_hyphens=False)
        for text in alerts_in(summary.warnings)
    ]


def closing(summary: RunSummary, out: Path | str | None) -> list[str]:
    """Write the last lines of any run, which say where its results are."""
    lines, analysis = [], summary.command not in SCORE_TABLES.keys() - {"evaluate"}
    if summary.warnings:
        where = "the report" if analysis else "summary.json"
        lines.append(f"{counted(len(summary.warnings), 'warning')}: see above, or {where}.")
    if out is not None:
        lines.append(f"Results: {out}")
    if analysis and isinstance(out, Path):
        lines.append(f"Report:  {out / REPORT_FILE}")
    if not summary.mlflow_ui:
        return [*lines, "Not logged to MLflow."]
    return [
        *lines,
        f"MLflow run {summary.mlflow_run_id}. To open it:",
        f"  {summary.mlflow_ui}",
        *([f"  and then {summary.mlflow_page}"] if summary.mlflow_page else []),
    ]


def describe_cost(cost: Cost) -> list[str]:
    """Write the lines of a dry run."""
    rows = [["stage", "data sets", "fits", "chains", "sweeps", "core-hours"]]
    for name, stage in cost.stages.items():
        counts = stage.data_sets, stage.fits, stage.chains, stage.sweeps
        rows.append([name, *(f"{count:,}" for count in counts), _rough(stage.core_seconds / 3600)])
    seconds = sum(stage.core_seconds for stage in cost.stages.values())
    worker, driver = cost.worker_bytes / 2**30, cost.driver_bytes / 2**30
    minutes = f", or {_rough(seconds / 60)} minutes on one core" if seconds < 3600 else ""
    return [
        "Dry run: nothing was written or logged. Times come from a brief trial on this machine.",
        *columns(rows),
        f"About {_rough(seconds / 3600)} core-hours{minutes}. Starting, subgroups and the report "
        "come on top.",
        f"Memory: about {worker:.1f} GiB for each worker, and {driver:.1f} GiB for the driver.",
    ]


def _rough(number: float) -> str:
    return np.format_float_positional(number, 2, fractional=False, trim="-")


def _selection(table: pd.DataFrame, settings: Settings) -> list[str]:
    assert settings.bootstraps and settings.importance
    kind = "p" if settings.threshold == "local" else "adjusted p"
    rule = f"{kind} <= {settings.alpha:g}"
    if settings.control == "fdr":
        rule = f"q <= {settings.alpha:g}"
    if settings.decision == "vote" and settings.bootstraps > 1:
        rule += f" in at least {float(settings.pi) * 100:g}% of them"
    misses = table[~table.selected].sort_values(
        ["frequency", "p_adjusted", "p_value"], ascending=[False, True, True]
    )
    shown = pd.concat([table[table.selected], misses.head(_MAX_UNSELECTED)])
    rows = [
        [
            f"{row['variable']} (cluster)" if row["level"] == "cluster" else row["variable"],
            f"{row['importance']:.3g}",
            f"{row['p_value']:.3f}",
            f"{row['p_adjusted']:.3f}",
            *([f"{row['q_value']:.3f}"] if "q_value" in row else []),
            f"{row['frequency']:.0%}",
            ("with its group" if row.get("as_group") else "selected") if row["selected"] else "",
        ]
        for row in shown.to_dict("records")
    ]
    heading = (
        f"Selected {table.selected.sum()} of {counted(len(table), 'variable')} "
        f"({counted(settings.permutations, 'permutation')}, "
        f"{counted(settings.bootstraps, 'data set')}, {rule})"
    )
    header = [
        "variable",
        settings.importance,
        "p",
        "adjusted p",
        *(["q"] if "q_value" in table else []),
        "frequency",
        "",
    ]
    rest = (
        [f"  and {len(table) - len(shown)} more, not selected"] if len(shown) < len(table) else []
    )
    notes = filter(None, [*group_sentences(table), selection_question(settings)])
    return [heading, *columns([header, *rows]), *rest, *_wrapped(notes)]


def _effects(findings: Findings) -> list[str]:
    summary, scales = findings.summary, shown_scales(findings.summary.settings)
    rows = [["", *scales.values()]]
    for pair in comparisons(findings):
        intervals = (interval(*pair.effect(scale)) for scale in scales)
        rows.append([f"{pair.treatment} vs {pair.reference}", *intervals])
    heading, competing = "Average treatment effects with 95% intervals", summary.settings.competing
    lines = [f"{heading}; {favouring_sign(findings, 'survival')}", *columns(rows)]
    lines += textwrap.wrap(log_time_caution(findings), 96)
    if competing:  # five scales do not fit side by side
        lines = [heading, *columns(list(zip(*rows, strict=True)))]
        lines += _wrapped(map(rates_sentence, summary.cause_rates[: len(summary.arms) - 1]))
    lines += filter(None, [landmark_sentence(summary.settings)])
    assert summary.posterior and summary.diagnostics
    if summary.diagnostics.weights:
        which = "All" if competing else "Survival and RMST"
        lines.append(f"{which} are doubly robust; ate.csv has the model's own figures too.")
    if visits := summary.posterior.visits:
        lines.append(f"Times are taken as {len(visits)} visits: an event happened since the last.")
    if (spread := summary.posterior.cluster_sd) is not None:
        if not competing:
            lines.append(
                f"Standard deviation of log time: {spread:.2f} between clusters, "
                f"{summary.posterior.sigma:.2f} unexplained between patients."
            )
        lines.append(textwrap.fill(POPULATION, 96))
    return lines


def _subgroups(summary: AnalysisSummary) -> list[str]:
    scale = scale_names(summary.settings)[summary.settings.subgroup_scale]
    lines = [f"Subgroups, which are exploratory: effects on {scale}"]
    for pair in summary.subgroups:
        name = f"  {pair.treatment} vs {pair.reference}:"
        rows = [
            [
                node.rule,
                f"n = {node.n:,}",
                interval(node.estimate, node.lower, node.upper),
            ]
            for node in pair.tree
            if node.leaf
        ]
        if pair.varies:
            lines += [name, *(f"  {line}" for line in columns(rows))]
        else:
            lines.append(f"{name} no evidence that the effect varies")
    return lines


def _sensitivity(table: pd.DataFrame, summary: AnalysisSummary) -> list[str]:
    points, event_is = summary.tipping_points, summary.settings.event_is
    sentences = (f"{p.treatment} vs {p.reference}. {tipping_sentence(p, event_is)}" for p in points)
    lines = ["Tipping points for hidden confounding", *_wrapped(sentences)]
    if not summary.settings.confounding:
        return lines
    rows = [["", "", *scale_names(summary.settings).values()]]
    groups = table.groupby(["scenario", "treatment", "reference"], sort=False)
    for (scenario, treatment, reference), pair in groups:
        intervals = pair[list(INTERVAL)].to_numpy()
        rows.append(
            [str(scenario), f"{treatment} vs {reference}", *(interval(*i) for i in intervals)]
        )
    rest = len(rows) - 1 - _MAX_SCENARIO_ROWS
    more = [f"  and {rest} more in sensitivity.csv"] if rest > 0 else []
    return [*lines, "", "Corrected effects", *columns(rows[: 1 + _MAX_SCENARIO_ROWS]), *more]


def _wrapped(sentences: Iterable[str]) -> list[str]:
    return [textwrap.fill(s, 96, initial_indent="  ", subsequent_indent="    ") for s in sentences]
