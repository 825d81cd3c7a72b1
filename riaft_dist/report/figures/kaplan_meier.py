"""Each arm's Kaplan-Meier curve, with the numbers at risk."""

from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings
from riaft_dist.results.formatting import time_name


def plots(findings: Findings) -> list[Plot]:
    if findings.details.kaplan_meier is None:
        return []
    return [Plot("kaplan_meier", draw)]


def draw(findings: Findings) -> Figure:
    curves, settings = findings.details.kaplan_meier, findings.summary.settings
    assert curves is not None
    names = [style.label(arm, 24) for arm in findings.summary.arms] or ["all patients"]
    below = style.rows_height(names, 0.1)
    figure = style.new_figure(3.6 + below)
    axes, table = figure.subplots(2, sharex=True, height_ratios=[2.7, below])
    lines = []
    for arm in range(len(names)):
        look = style.series(arm)
        lines += axes.step(curves.times, curves.survival[arm], where="post", **look)
        band = curves.times, curves.lower[arm], curves.upper[arm]
        axes.fill_between(*band, step="post", color=look["color"], alpha=0.12, linewidth=0)
    if "ate" in findings.tables and settings.horizon and settings.horizon <= curves.times[-1]:
        axes.axvline(settings.horizon, color=style.MUTED, linewidth=0.8)
        axes.annotate(" horizon", (settings.horizon, 0.02), color=style.MUTED)
    axes.set(ylim=(0, 1.02), ylabel="share without the event")
    axes.tick_params(labelbottom=True)
    axes.set_xticks(curves.times[::20])
    axes.set_xlabel(f"time ({style.label(time_name(settings), 60, 1)})")
    style.legend(figure, lines, names)
    if settings.treatment:
        figure.legends[0].set_title(style.label(settings.treatment, 60, 1))

    for place in range(0, curves.times.size, 20):
        for arm, count in enumerate(curves.at_risk[:, place]):
            table.text(curves.times[place], arm, f"{count:,.0f}", ha="center", va="center")
    style.name_rows(table, names)
    table.set_title("patients still followed", loc="left", color=style.MUTED)
    table.spines[:].set_visible(False)
    table.tick_params(bottom=False, labelbottom=False)
    return figure
