"""The figures of the paper's studies, and of a validation."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.drawing import as_svg, styled
from riaft_dist.report.evaluation import evaluation_files
from riaft_dist.results.files import figure_file
from riaft_dist.results.summary import AnalysisSummary, RunSummary
from riaft_dist.results.tables import PI_METRICS

_MARKERS = "osD^vP"
_NAMES = {"f1": "F1", "type_1_error": "type I error", "survival": "survival", "rmst": "RMST"}

Figures = Iterator[tuple[str, Figure]]


def score_figure_files(summary: RunSummary, tables: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """Draw the figures of a run that gives scores, and any page, by their paths in its folder."""
    command = summary.command
    if isinstance(summary, AnalysisSummary) and command == "evaluate":
        return evaluation_files(summary, tables)
    if command.startswith("check"):
        return {}
    if command == "validate":
        figures = _validation_figures(tables["folds"])
    else:
        figures = _study_figures(command.removeprefix("study "), tables)
    with styled():
        return {figure_file(name): as_svg(figure) for name, figure in figures}


def _study_figures(kind: str, tables: Mapping[str, pd.DataFrame]) -> Figures:
    """Draw those figures for which the study's designs give something to show."""
    each, boxes = tables["replicates"], {}
    if kind == "selection":
        titles = {"f1": "F1", "useful_selected": "useful variables selected"}
        titles["noise_selected"] = "noise variables selected"
        boxes = {metric: (each[each.metric == metric], text) for metric, text in titles.items()}
        power = tables["study"][tables["study"].metric.str.startswith("power_")]
        if len(power):
            yield "study_power", _power(power)
        if len(tables["pi"]):
            yield "study_pi", _curves(tables["pi"])
    else:
        for scale in ("survival", "rmst"):
            name, some = _NAMES[scale], tables["subclasses"].query("scale == @scale")
            boxes[f"pehe_{scale}"] = each[each.metric == f"pehe_{scale}"], f"PEHE of {name}"
            for metric, text in (("relative_bias", "relative bias"), ("rmse", "RMSE")):
                title = f"{text} of the effect on {name}, in 40 subclasses × 3 pairs of arms"
                boxes[f"{metric}_{scale}"] = some.assign(value=some[metric]), title
    for name, (values, title) in boxes.items():
        if len(values):
            yield f"study_{name}", _boxes_by_design(values, title, "relative_bias" not in name)


def _validation_figures(folds: pd.DataFrame) -> Figures:
    shares = folds.pi.map(", π = {:g}".format).where(folds.pi.notna(), "")
    values = folds.assign(method=folds.method + shares.astype(str), value=folds.concordance)
    figure = style.new_figure(style.rows_height(list(values.method.unique())))
    axes = figure.subplots()
    _boxes(axes, values, list(values.method.unique()))
    axes.axvline(0.5, color=style.MUTED, linestyle="dashed", linewidth=1)
    axes.set_xlabel("concordance in each held-out fold")
    yield "concordance", figure


def _boxes(axes: Any, values: pd.DataFrame, methods: list[str], outliers: bool = True) -> None:
    axes.boxplot(
        [values["value"][values.method == method].dropna() for method in methods],
        positions=range(len(methods)),
        orientation="horizontal",
        widths=0.55,
        showfliers=outliers,
        flierprops={"markersize": 3},
        medianprops={"color": style.ACCENT, "linewidth": 2},
    )
    style.name_rows(axes, methods)


def _by_design(table: pd.DataFrame, **options: Any) -> tuple[Figure, list[tuple[Any, Any]]]:
    designs = list(table.design.unique())
    figure = style.new_figure(style.panels_height(len(designs)))
    panels = style.panels(figure, len(designs), **options)
    for axes, design in zip(panels, designs, strict=True):
        axes.set_title(design)
    return figure, [(a, table[table.design == d]) for a, d in zip(panels, designs, strict=True)]


def _boxes_by_design(values: pd.DataFrame, title: str, outliers: bool) -> Figure:
    figure, panels = _by_design(values, sharex=True, sharey=True)
    for axes, some in panels:
        _boxes(axes, some, list(values.method.unique()), outliers)
        axes.tick_params(labelbottom=True)
    figure.supxlabel(title + ("" if outliers else "; outliers are not drawn"), fontsize="medium")
    return figure


def _marks(index: int) -> dict[str, Any]:
    return style.series(index) | {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}


def _power(power: pd.DataFrame) -> Figure:
    (figure, panels), methods = _by_design(power, sharey=True), list(power.method.unique())
    lines = {}
    for axes, some in panels:
        for method, rows in some.groupby("method", sort=False):
            index = methods.index(method)
            places = np.arange(len(rows)) + 0.11 * (index - (len(methods) - 1) / 2)
            (lines[method],) = axes.plot(places, rows["value"], **_marks(index) | {"linestyle": ""})
        useful = [metric.removeprefix("power_") for metric in some.metric.unique()]
        axes.set_xticks(range(len(useful)), useful)
        axes.set_ylim(-0.04, 1.04)
    figure.supylabel("power", fontsize="medium")
    style.legend(figure, list(lines.values()), list(lines))
    return figure


def _curves(curves: pd.DataFrame) -> Figure:
    cells: list[Any] = list(curves.groupby(["design", "metric"], sort=False))

    def no_signal_last(cell: Any) -> tuple[bool, str]:
        (design, _metric), _rows = cell
        return design.startswith("no-signal"), design

    cells.sort(key=no_signal_last)
    methods, rows = list(curves.method.unique()), math.ceil(len(cells) / len(PI_METRICS))
    figure, lines = style.new_figure(0.8 + 2.1 * rows), {}
    for place, ((design, metric), some) in enumerate(cells, 1):
        axes = figure.add_subplot(rows, len(PI_METRICS), place)
        for method, line in some.groupby("method", sort=False):
            (lines[method],) = axes.plot(line.pi, line["value"], **_marks(methods.index(method)))
        axes.set(title=f"{design}\n{_NAMES.get(metric, metric)}", xlabel="π of a vote")
    style.legend(figure, list(lines.values()), list(map(str, lines)))
    return figure
