"""The whole cohort under each arm, with the numbers at risk, and the differences over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from riaft_dist.model.summaries import INTERVAL
from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.figures.rows import draw_at_risk
from riaft_dist.report.text.formatting import time_axis
from riaft_dist.report.text.headline import leading_comparisons, rows_of
from riaft_dist.results.findings import Findings
from riaft_dist.survival.kinds import OutcomeKind
from riaft_dist.survival.scales import towards_event


def plots(findings: Findings) -> list[Plot]:
    if "curves" not in findings.tables or findings.details.at_risk is None:
        return []
    return [Plot("curves", draw_arms), Plot("differences", draw_differences)]


def draw_arms(findings: Findings) -> Figure:
    settings, at_risk = findings.summary.settings, findings.details.at_risk
    assert at_risk
    scale, names = (
        OutcomeKind.of(settings).risk_scale,
        [style.label(a, 24) for a in findings.summary.arms],
    )
    below = style.rows_height(names, 0.1)
    figure = style.new_figure(3.3 + below)
    axes, table = figure.subplots(2, sharex=True, height_ratios=[2.4, below])
    lines, start = [], 0 if towards_event(scale) > 0 else 100
    for index, arm in enumerate(findings.summary.arms):
        rows = rows_of(findings.tables["curves"], scale, arm, None)
        lines.append(_draw_curve(axes, findings, rows, towards_event(scale), start, index))
    axes.set(ylim=(0, None), ylabel="in 100, with the event", xticks=at_risk.times)
    axes.set_xlabel(f"time ({style.label(time_axis(settings), 60, 1)})")
    axes.tick_params(labelbottom=True)
    style.legend(figure, lines, names)
    figure.legends[0].set_title(style.label(str(settings.treatment), 60, 1))
    draw_at_risk(table, names, *at_risk)
    return figure


def draw_differences(findings: Findings) -> Figure:
    settings, pairs = findings.summary.settings, leading_comparisons(findings)
    scale, arms = OutcomeKind.of(settings).risk_scale, list(findings.summary.arms)
    figure = style.new_figure(style.panels_height(len(pairs)))
    for place, axes in enumerate(style.panels(figure, len(pairs), sharey=True)):
        treatment, reference = pairs[place].treatment, pairs[place].reference
        rows = rows_of(findings.tables["curves"], scale, treatment, reference)
        axes.axhline(0, color=style.MUTED, linewidth=0.8)
        _draw_curve(axes, findings, rows, towards_event(scale), 0, arms.index(treatment))
        axes.set_title(style.versus(treatment, reference))
        axes.set_xlabel(f"time ({style.label(time_axis(settings), 24, 1)})")
        axes.set_ylabel("" if place % 3 else "more in 100 with the event")
    return figure


def _draw_curve(
    axes: Any, findings: Findings, rows: pd.DataFrame, sign: int, start: float, arm: int
) -> Any:
    """Draw start + sign × the rows as percentages, from 0 at the origin."""
    summary, look = findings.summary, style.series(arm)
    times = np.append(summary.settings.landmark or 0, rows.time)
    values = np.pad(start + 100 * sign * rows[list(INTERVAL)].to_numpy(), ((1, 0), (0, 0)))
    estimate, *limits = values.T
    stepped = bool(summary.posterior and summary.posterior.visits)
    step = "post" if stepped else None
    axes.fill_between(times, *limits, step=step, color=look["color"], alpha=0.14, linewidth=0)
    return axes.plot(times, estimate, drawstyle="steps-post" if stepped else "default", **look)[0]
