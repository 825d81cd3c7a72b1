"""Each variable against its null."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from riaft_dist.report import style
from riaft_dist.results.result import Result

MAX_VARIABLES = 36  # fills a page; the report's table has them all


def _shown(result: Result) -> tuple[pd.DataFrame, list[str]]:
    assert result.selection is not None
    table = result.selection.head(MAX_VARIABLES)
    return table, [style.label(name, 44) for name in table.variable]


def _marks(axes: Any, values: pd.Series, selected: pd.Series) -> list[Line2D]:
    return [
        axes.plot(values[chosen], np.flatnonzero(chosen), "o", color=style.ACCENT, mfc=face)[0]
        for chosen, face in ((selected, style.ACCENT), (~selected, "white"))
    ]


def importance(result: Result) -> Figure:
    table, names = _shown(result)
    low, high, limit = np.array([result._details.null_bands[name] for name in table.variable]).T
    figure = style.new_figure(style.rows_height(names))
    axes, rows = figure.subplots(), np.arange(len(table))
    band = axes.hlines(rows, low, high, color=style.PALE, linewidth=6)
    (ticks,) = axes.plot(limit, rows, "|", color=style.INK, markersize=11, markeredgewidth=1.5)
    marks = _marks(axes, table.importance, table.selected)
    if result.summary["settings"]["importance"] == "vip":
        axes.set_xlabel("share of the splits")
    else:
        axes.set_xlabel("contribution to the fit")
        if (table.importance > 0).all():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
    style.name_rows(axes, names)
    keys = ["selected", "not selected", "threshold", "by chance (5% to 95%)"]
    style.legend(figure, [*marks, ticks, band], keys)
    return figure


def frequency(result: Result) -> Figure:
    table, names = _shown(result)
    figure = style.new_figure(style.rows_height(names))
    axes, pi = figure.subplots(), result.summary["settings"]["pi"]
    axes.hlines(range(len(table)), 0, table.frequency, color=style.PALE)
    line = axes.axvline(pi, color=style.INK, linestyle="dashed", linewidth=1)
    marks = _marks(axes, table.frequency, table.selected)
    axes.set(xlim=(-0.02, 1.02), xlabel="share of the data sets in which it passes the threshold")
    style.name_rows(axes, names)
    style.legend(figure, [*marks, line], ["selected", "not selected", f"π = {pi:g}"])
    return figure
