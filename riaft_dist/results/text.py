"""The closing summary."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riaft_dist.errors import counted
from riaft_dist.results.robustness import slope_sentence, term_name, tipping_sentence

if TYPE_CHECKING:
    from riaft_dist.results.result import Result

_MAX_UNSELECTED = 3  # shown below the selected variables, as the nearest misses
_MAX_SCENARIO_ROWS = 30


def describe(result: "Result") -> str:
    summary = result.summary
    parts = [[describe_cohort(summary)]]
    if result.selection is not None:
        parts.append(_selection(result.selection, summary["settings"]))
    if result.ate is not None:
        parts += [_effects(result.ate, summary), _subgroups(summary)]
    if "slopes" in summary:
        sentences = (f"{term_name(term)}. {slope_sentence(term)}" for term in summary["slopes"])
        parts.append(["Differences between clusters", *_wrapped(sentences)])
    if result.sensitivity is not None:
        parts.append(_sensitivity(result.sensitivity, summary))
    parts.append(
        describe_estimate(summary) if "estimate" in summary else closing(summary, result.out)
    )
    return "\n\n".join("\n".join(lines) for lines in parts)


def closing(summary: dict[str, Any], out: Path | str | None) -> list[str]:
    lines, analysis = [], summary["command"] in ("analyze", "select", "effects", "sensitivity")
    if summary["warnings"]:
        where = "the report" if analysis else "summary.json"
        lines.append(f"{counted(len(summary['warnings']), 'warning')}: see above, or {where}.")
    if out is not None:
        lines.append(f"Results: {out}")
    if analysis and isinstance(out, Path):
        lines.append(f"Report:  {out / 'report.html'}")
    if not summary["mlflow_ui"]:
        return [*lines, "Not logged to MLflow."]
    return [
        *lines,
        f"MLflow run {summary['mlflow_run_id']}. To open it:",
        f"  {summary['mlflow_ui']}",
    ]


def describe_estimate(summary: dict[str, Any]) -> list[str]:
    estimate, counts = summary["estimate"], ("data_sets", "fits", "chains", "sweeps")
    rows = [["stage", "data sets", "fits", "chains", "sweeps", "core-hours"]]
    for name, stage in estimate["stages"].items():
        sizes = (f"{stage[count]:,}" for count in counts)
        rows.append([name, *sizes, _rough(stage["core_seconds"] / 3600)])
    seconds = sum(stage["core_seconds"] for stage in estimate["stages"].values())
    worker, driver = (estimate[f"{name}_bytes"] / 2**30 for name in ("worker", "driver"))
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


def describe_cohort(summary: dict[str, Any]) -> str:
    clusters = counted(summary["clusters"], "cluster") if summary["clusters"] else "no clusters"
    return (
        f"{summary['rows_used']:,} of {counted(summary['rows_read'], 'row')} used: "
        f"{counted(summary['events'], 'event')}, {clusters}, "
        f"{counted(len(summary['covariates']), 'covariate')}."
    )


def _selection(table: pd.DataFrame, settings: dict[str, Any]) -> list[str]:
    kind = "p" if settings["threshold"] == "local" else "adjusted p"
    rule = f"{kind} <= {settings['alpha']:g}"
    if settings["decision"] == "vote" and settings["bootstraps"] > 1:
        rule += f" in at least {settings['pi'] * 100:g}% of them"
    misses = table[~table.selected].sort_values(
        ["frequency", "p_adjusted", "p_value"], ascending=[False, True, True]
    )
    shown = pd.concat([table[table.selected], misses.head(_MAX_UNSELECTED)])
    rows = [
        [
            row["variable"] + " (cluster)" * (row["level"] == "cluster"),
            f"{row['importance']:.3g}",
            f"{row['p_value']:.3f}",
            f"{row['p_adjusted']:.3f}",
            f"{row['frequency']:.0%}",
            "selected" if row["selected"] else "",
        ]
        for row in shown.to_dict("records")
    ]
    heading = (
        f"Selected {table.selected.sum()} of {counted(len(table), 'variable')} "
        f"({counted(settings['permutations'], 'permutation')}, "
        f"{counted(settings['bootstraps'], 'data set')}, {rule})"
    )
    header = ["variable", settings["importance"], "p", "adjusted p", "frequency", ""]
    rest = (
        [f"  and {len(table) - len(shown)} more, not selected"] if len(shown) < len(table) else []
    )
    return [heading, *columns([header, *rows]), *rest]


def _effects(table: pd.DataFrame, summary: dict[str, Any]) -> list[str]:
    rows = [["", *scale_names(summary).values()]]
    averages = table[table.estimand == "ate"]
    for (treatment, reference), pair in averages.groupby(["treatment", "reference"], sort=False):
        intervals = pair[["estimate", "lower", "upper"]].to_numpy()
        rows.append([f"{treatment} vs {reference}", *(interval(*row) for row in intervals)])
    lines = [
        "Average treatment effects with 95% intervals; positive means longer survival",
        *columns(rows),
    ]
    if (spread := summary["posterior"]["cluster_sd"]) is not None:
        lines.append(
            f"Standard deviation of log time: {spread:.2f} between clusters, "
            f"{summary['posterior']['sigma']:.2f} unexplained between patients."
        )
    return lines


def _subgroups(summary: dict[str, Any]) -> list[str]:
    scale = scale_names(summary)[summary["settings"]["subgroup_scale"]]
    lines = [f"Subgroups, which are exploratory: effects on {scale}"]
    for pair in summary["subgroups"]:
        name = f"  {pair['treatment']} vs {pair['reference']}:"
        rows = [
            [
                node["rule"],
                f"n = {node['n']:,}",
                interval(node["estimate"], node["lower"], node["upper"]),
            ]
            for node in pair["tree"]
            if node["leaf"]
        ]
        if pair["varies"]:
            lines += [name, *(f"  {line}" for line in columns(rows))]
        else:
            lines.append(f"{name} no evidence that the effect varies")
    return lines


def _sensitivity(table: pd.DataFrame, summary: dict[str, Any]) -> list[str]:
    points = summary["tipping_points"]
    sentences = (f"{p['treatment']} vs {p['reference']}. {tipping_sentence(p)}" for p in points)
    lines = ["Tipping points for hidden confounding", *_wrapped(sentences)]
    if not summary["settings"]["confounding"]:
        return lines
    rows = [["", "", *scale_names(summary).values()]]
    groups = table.groupby(["scenario", "treatment", "reference"], sort=False)
    for (scenario, treatment, reference), pair in groups:
        intervals = pair[["estimate", "lower", "upper"]].to_numpy()
        rows.append(
            [str(scenario), f"{treatment} vs {reference}", *(interval(*i) for i in intervals)]
        )
    rest = len(rows) - 1 - _MAX_SCENARIO_ROWS
    more = [f"  and {rest} more in sensitivity.csv"] * (rest > 0)
    return [*lines, "", "Corrected effects", *columns(rows[: 1 + _MAX_SCENARIO_ROWS]), *more]


def _wrapped(sentences: Iterable[str]) -> list[str]:
    return [textwrap.fill(s, 96, initial_indent="  ", subsequent_indent="    ") for s in sentences]


def time_name(settings: dict[str, Any]) -> str:
    return settings["time"] or f"days from {settings['start']} to {settings['end']}"


def scale_names(summary: dict[str, Any]) -> dict[str, str]:
    horizon = f"{summary['settings']['horizon']:g}"
    return {
        "log_time": "log time",
        "survival": f"survival at {horizon}",
        "rmst": f"RMST to {horizon}",
    }


def interval(estimate: float, lower: float, upper: float) -> str:
    """Rounded so that its width has two digits."""
    digits = max(0, 1 - math.floor(math.log10(upper - lower))) if upper > lower else 2
    return f"{estimate:+z.{digits}f} ({lower:z.{digits}f} to {upper:z.{digits}f})"


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in rows]
