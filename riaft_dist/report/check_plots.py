"""Overlap between the arms, and the chains' traces."""

from matplotlib.figure import Figure

from riaft_dist.diagnostics.overlap import BINS
from riaft_dist.report import style
from riaft_dist.results.result import Result

_MAX_TRACES = 6


def overlap(result: Result) -> Figure:
    found, arms = result._details.overlap, list(result.summary["arms"])
    assert found is not None
    scored = range(len(arms) == 2, len(arms))  # of two scores, one says it all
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


def traces(result: Result) -> Figure:
    shown = dict(list(result.posterior().items())[:_MAX_TRACES])
    figure = style.new_figure(style.panels_height(len(shown)) * 0.85)
    for axes, (name, chains) in zip(style.panels(figure, len(shown)), shown.items(), strict=True):
        for chain, trace in enumerate(chains[:4]):  # one after another, so that none hides another
            start = chain * trace.size
            colour = (style.ACCENT, style.MUTED)[chain % 2]
            axes.plot(range(start, start + trace.size), trace, color=colour, linewidth=0.5)
            axes.axvline(start, color=style.INK, linewidth=0.5)
        middles = [(chain + 0.5) * chains.shape[1] for chain in range(len(chains[:4]))]
        axes.set_xticks(middles, [str(chain + 1) for chain in range(len(middles))])
        axes.set(title=style.label(name, 32), xlabel="chain", xmargin=0)
    return figure
