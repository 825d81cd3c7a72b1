"""Each variable against its null."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.figures.rows import mark_selection, shown_variables
from riaft_dist.results.findings import Findings


def plots(findings: Findings) -> list[Plot]:
    if findings.details.null_band is None:
        return []
    return [Plot("importance", draw)]


def draw(findings: Findings) -> Figure:
    table, names = shown_variables(findings)
    assert findings.details.null_band
    places = [list(findings.summary.covariates).index(name) for name in table.variable]
    low, high, limit = (values[places] for values in findings.details.null_band)
    figure = style.new_figure(style.rows_height(names))
    axes, rows = figure.subplots(), np.arange(len(table))
    band = axes.hlines(rows, low, high, color=style.PALE, linewidth=6)
    (ticks,) = axes.plot(limit, rows, "|", color=style.INK, markersize=11, markeredgewidth=1.5)
    marks = mark_selection(axes, table.importance, table.selected)
    if findings.summary.settings.importance == "vip":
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
