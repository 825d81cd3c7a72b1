"""The vote: the share of the data sets in which each variable passes."""

from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.figures.rows import mark_selection, shown_variables
from riaft_dist.results.findings import Findings


def plots(findings: Findings) -> list[Plot]:
    if "selection" not in findings.tables or findings.summary.settings.decision != "vote":
        return []
    return [Plot("frequency", draw)]


def draw(findings: Findings) -> Figure:
    table, names = shown_variables(findings)
    figure = style.new_figure(style.rows_height(names))
    axes, pi = figure.subplots(), float(findings.summary.settings.pi)
    axes.hlines(range(len(table)), 0, table.frequency, color=style.PALE)
    line = axes.axvline(pi, color=style.INK, linestyle="dashed", linewidth=1)
    marks = mark_selection(axes, table.frequency, table.selected)
    axes.set(xlim=(-0.02, 1.02), xlabel="share of the data sets in which it passes the threshold")
    style.name_rows(axes, names)
    style.legend(figure, [*marks, line], ["selected", "not selected", f"π = {pi:g}"])
    return figure
