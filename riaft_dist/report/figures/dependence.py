"""The cohort's risk of the event, over each selected variable's values."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.text.wording import in_hundred
from riaft_dist.results.findings import Findings
from riaft_dist.survival.kinds import OutcomeKind

_FEW_VALUES = 6  # a number with no more is drawn as points
_LABELS_SIDE_BY_SIDE = 28  # characters


def plots(findings: Findings) -> list[Plot]:
    if not len(findings.tables.get("dependence", ())):
        return []
    return [Plot("dependence", draw)]


def draw(findings: Findings) -> Figure:
    table, scale = (
        findings.tables["dependence"],
        OutcomeKind.of(findings.summary.settings).risk_scale,
    )
    groups = list(table[table.scale == scale].groupby("variable", sort=False))[: style.MAX_PANELS]
    figure = style.new_figure(0.85 * style.panels_height(len(groups)))
    for place, axes in enumerate(style.panels(figure, len(groups), sharey=True)):
        name, rows = groups[place]
        limits = zip(rows.estimate, rows.lower, rows.upper, strict=True)
        estimate, lower, upper = np.transpose([in_hundred(scale, own) for own in limits])
        if findings.summary.covariates[str(name)] == "numeric" and len(rows) > _FEW_VALUES:
            values = rows["value"].astype(float)
            axes.fill_between(values, lower, upper, color=style.PALE, linewidth=0)
            axes.plot(values, estimate, ".-", color=style.ACCENT, markersize=3)
            axes.xaxis.set_major_locator(MaxNLocator(4))
        else:
            labels, places = [style.label(v, 12, 1) for v in rows["value"]], np.arange(len(rows))
            crowded = len(labels) * (1 + max(map(len, labels))) > _LABELS_SIDE_BY_SIDE
            axes.vlines(places, lower, upper, color=style.ACCENT)
            axes.plot(places, estimate, "o", color=style.ACCENT, markersize=4)
            size = min(9, 150 / len(labels))
            axes.set_xticks(places, labels, rotation=90 if crowded else 0, fontsize=size)
            axes.set_xlim(-0.6, len(labels) - 0.4)
        axes.set_title(style.label(str(name)))
        axes.set_ylabel("" if place % 3 else "in 100, with the event")
    axes.set_ylim(0, None)
    return figure
