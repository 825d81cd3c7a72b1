"""Each cluster's intercept."""

import numpy as np
from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings

_MAX_NAMED_CLUSTERS = 40


def plots(findings: Findings) -> list[Plot]:
    if "clusters" not in findings.tables or not findings.summary.clusters:
        return []
    return [Plot("clusters", draw)]


def draw(findings: Findings) -> Figure:
    table = findings.tables["clusters"].sort_values("estimate", ascending=False)
    places, axis = np.arange(len(table)), "effect on log time"
    if len(table) <= _MAX_NAMED_CLUSTERS:
        sizes = zip(table.cluster, table.n, strict=True)
        names = [f"{style.label(name, 40, 1)} (n = {n:,})" for name, n in sizes]
        figure = style.new_figure(style.rows_height(names, 0.6))
        axes = figure.subplots(subplot_kw={"xlabel": axis})
        axes.axvline(0, color=style.MUTED, linewidth=0.8)
        axes.hlines(places, table.lower, table.upper, color=style.ACCENT)
        axes.plot(table.estimate, places, "o", color=style.ACCENT, markersize=5)
        style.name_rows(axes, names)
        return figure
    figure = style.new_figure(3.2)
    axes = figure.subplots(subplot_kw={"xlabel": "clusters, in order", "ylabel": axis})
    clear = (table.lower > 0) | (table.upper < 0)
    marks = [
        axes.vlines(
            places[rows] + 1, table.lower[rows], table.upper[rows], color=colour, linewidth=0.8
        )
        for rows, colour in ((~clear, style.PALE), (clear, style.ACCENT))
    ]
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    line = axes.plot(places + 1, table.estimate, color=style.INK)
    style.legend(figure, [*line, *marks], ["estimate", "interval covers 0", "interval excludes 0"])
    return figure
