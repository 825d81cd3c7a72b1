"""Each arm's propensity scores, and the range that all arms reach."""

from matplotlib.figure import Figure

from riaft_dist.effects.balance import BINS
from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings


def plots(findings: Findings) -> list[Plot]:
    if findings.details.overlap is None:
        return []
    return [Plot("overlap", draw)]


def draw(findings: Findings) -> Figure:
    found, arms = findings.details.overlap, list(findings.summary.arms)
    assert found is not None
    scored = [1] if len(arms) == 2 else list(range(len(arms)))  # of two scores, one says it all
    figure = style.new_figure(style.panels_height(len(scored)) + 0.2 * (len(arms) // 3))
    for place, axes in enumerate(style.panels(figure, len(scored))):
        low, high = found.support[scored[place]]
        shade = axes.axvspan(low, max(low, high), color=style.PALE, alpha=0.5, linewidth=0)
        lines = [
            axes.stairs(counts / counts.sum(), BINS, linewidth=1.4, **style.series(arm))
            for arm, counts in enumerate(found.histograms[scored[place]])
        ]
        axes.set(xlim=(0, 1), ylabel="" if place % 3 else "share of the arm")
        axes.set_xlabel(style.label(f"chance of receiving {arms[scored[place]]}", 32, 3))
    names = [style.label(f"received {arm}", 30) for arm in arms]
    style.legend(figure, [*lines, shade], [*names, "common support"])
    return figure
