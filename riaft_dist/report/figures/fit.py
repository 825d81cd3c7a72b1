"""The model's survival against Kaplan-Meier's."""

from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings
from riaft_dist.results.formatting import time_name


def plots(findings: Findings) -> list[Plot]:
    if findings.details.fitted is None:
        return []
    return [Plot("fit", draw)]


def draw(findings: Findings) -> Figure:
    curves, fitted = findings.details.kaplan_meier, findings.details.fitted
    assert curves is not None and fitted is not None
    arms = findings.summary.arms
    figure = style.new_figure(style.panels_height(len(arms)))
    for arm, axes in enumerate(style.panels(figure, len(arms), sharey=True)):
        band = curves.times, curves.lower[arm], curves.upper[arm]
        axes.fill_between(*band, step="post", color=style.PALE, linewidth=0)
        lines = axes.step(curves.times, curves.survival[arm], where="post", color=style.INK, lw=1)
        lines += axes.plot(curves.times, fitted[arm], **style.series(1))
        axes.set_title(style.label(list(arms)[arm]))
        axes.set_xlabel(f"time ({style.label(time_name(findings.summary.settings), 24, 1)})")
        axes.set_ylabel("" if arm % 3 else "share without the event")
    style.legend(figure, lines, ["Kaplan-Meier", "model"])
    return figure
