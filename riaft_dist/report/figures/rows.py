"""The layouts that several figures share: a row for each variable, or for each pair of arms."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from riaft_dist.base.types import Array
from riaft_dist.report import style
from riaft_dist.report.text.formatting import shown_scales
from riaft_dist.results.findings import Findings

MAX_VARIABLES = 36  # fills a page; the report's table has them all
_MAX_PAIRS = 19  # the first are those with the reference arm


def shown_variables(findings: Findings) -> tuple[pd.DataFrame, list[str]]:
    """Take the rows of selection.csv that fit on a page, and their labels."""
    table = findings.tables["selection"].head(MAX_VARIABLES)
    return table, [style.label(name, 44) for name in table.variable]


def mark_selection(axes: Any, values: pd.Series, selected: pd.Series) -> list[Line2D]:
    """Mark each variable's value, filled where it is selected."""
    return [
        axes.plot(values[chosen], np.flatnonzero(chosen), "o", color=style.ACCENT, mfc=face)[0]
        for chosen, face in ((selected, style.ACCENT), (~selected, "white"))
    ]


def panels_by_scale(
    findings: Findings, spacing: float
) -> tuple[Figure, dict[str, Any], list[tuple[str, str]]]:
    """Make a panel for each scale, with a row for each pair of arms."""
    pairs = [(p.treatment, p.reference) for p in findings.summary.subgroups[:_MAX_PAIRS]]
    names = [style.versus(*pair) for pair in pairs]
    scales = shown_scales(findings.summary.settings)
    height = max(style.rows_height(names), 1.1 + spacing * len(pairs))
    figure = style.new_figure(height * math.ceil(len(scales) / 3))
    panels = dict(zip(scales, style.panels(figure, len(scales), sharey=True), strict=True))
    for axes, name in zip(panels.values(), scales.values(), strict=True):
        axes.axvline(0, color=style.MUTED, linewidth=0.8)
        axes.set_xlabel(f"difference in\n{name}")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        style.name_rows(axes, names)
    return figure, panels, pairs


def draw_at_risk(axes: Any, arms: list[str], times: Array, counts: Array) -> None:
    """Fill the axes with a row for each arm, of its numbers at risk: (arms, times)."""
    for (arm, place), count in np.ndenumerate(counts):
        axes.text(times[place], arm, f"{count:,.0f}", ha="center", va="center")
    style.name_rows(axes, arms)
    axes.tick_params(axis="y", pad=12)
    axes.set_title("patients at risk", loc="left", color=style.MUTED)
    axes.spines[:].set_visible(False)
    axes.tick_params(bottom=False, labelbottom=False)
