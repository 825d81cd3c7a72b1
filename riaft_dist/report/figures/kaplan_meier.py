"""Each arm's observed curves, with the numbers at risk."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from riaft_dist.effects.calibration import Curves
from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.figures.rows import draw_at_risk
from riaft_dist.report.text.formatting import time_axis
from riaft_dist.results.findings import Findings

INCIDENCE_NAMES = ("with the event", "with a competing event")


def plots(findings: Findings) -> list[Plot]:
    if findings.details.kaplan_meier is None:
        return []
    return [Plot("kaplan_meier", draw)]


def draw(findings: Findings) -> Figure:
    curves, settings = findings.details.kaplan_meier, findings.summary.settings
    assert curves is not None
    names = [style.label(arm, 24) for arm in findings.summary.arms] or ["all patients"]
    below = style.rows_height(names, 0.1)
    shown = dict(zip(INCIDENCE_NAMES, findings.details.incidences, strict=False))
    if not shown and settings.event_is == "good":
        times, free, lower, upper, at_risk = curves
        shown = {INCIDENCE_NAMES[0]: Curves(times, 1 - free, 1 - upper, 1 - lower, at_risk)}
    heights = [2.0, 2.0] if len(shown) > 1 else [2.7]
    figure = style.new_figure(0.9 + sum(heights) + below)
    *panels, table = figure.subplots(len(heights) + 1, sharex=True, height_ratios=[*heights, below])
    for axes, (name, own) in zip(
        panels, (shown or {"without the event": curves}).items(), strict=True
    ):
        lines = _draw_arms(axes, own)
        if "ate" in findings.tables and settings.horizon and settings.horizon <= own.times[-1]:
            axes.axvline(settings.horizon, color=style.MUTED, linewidth=0.8)
            axes.annotate(" horizon", (settings.horizon, 0.02), color=style.MUTED)
        axes.set(ylim=(0, None if shown else 1.02), ylabel=f"share {name}")
    axes.tick_params(labelbottom=True)
    axes.set_xticks(curves.times[::20])
    axes.set_xlabel(f"time ({style.label(time_axis(settings), 60, 1)})")
    style.legend(figure, lines, names)
    if settings.treatment:
        figure.legends[0].set_title(style.label(settings.treatment, 60, 1))

    draw_at_risk(table, names, curves.times[::20], curves.at_risk[:, ::20])
    return figure


def _draw_arms(axes: Any, curves: Curves) -> list[Line2D]:
    lines = []
    for arm, estimate in enumerate(curves.estimate):
        look = style.series(arm)
        lines += axes.step(curves.times, estimate, where="post", **look)
        band = curves.times, curves.lower[arm], curves.upper[arm]
        axes.fill_between(*band, step="post", color=look["color"], alpha=0.12, linewidth=0)
    return lines
