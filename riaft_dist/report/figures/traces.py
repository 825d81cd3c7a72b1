"""The chains of the first data set, side by side."""

from matplotlib.figure import Figure

from riaft_dist.effects.tables import chains_of
from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.results.findings import Findings

_MAX_TRACES = 6


def plots(findings: Findings) -> list[Plot]:
    if "draws" not in findings.tables:
        return []
    return [Plot("traces", draw)]


def draw(findings: Findings) -> Figure:
    shown = dict(list(chains_of(findings.tables["draws"], 0).items())[:_MAX_TRACES])
    figure = style.new_figure(style.panels_height(len(shown)) * 0.85)
    for axes, (name, chains) in zip(style.panels(figure, len(shown)), shown.items(), strict=True):
        for chain, trace in enumerate(chains[:4]):  # one after another, so that none hides another
            start = chain * trace.size
            colour = style.MUTED if chain % 2 else style.ACCENT
            axes.plot(range(start, start + trace.size), trace, color=colour, linewidth=0.5)
            axes.axvline(start, color=style.INK, linewidth=0.5)
        middles = [(chain + 0.5) * chains.shape[1] for chain in range(len(chains[:4]))]
        axes.set_xticks(middles, [str(chain + 1) for chain in range(len(middles))])
        axes.set(title=style.label(name, 32), xlabel="chain", xmargin=0)
    return figure
