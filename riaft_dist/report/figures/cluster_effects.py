"""Each cluster's own effects, under random slopes."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.text.robustness import term_name
from riaft_dist.results.findings import Findings


def plots(findings: Findings) -> list[Plot]:
    if "cluster_effects" not in findings.tables:
        return []
    return [Plot("cluster_effects", draw)]


def draw(findings: Findings) -> Figure:
    terms, size = findings.summary.slopes[: style.MAX_PANELS], findings.summary.clusters
    figure = style.new_figure(style.panels_height(len(terms)) + 0.3)
    for index, (axes, term) in enumerate(zip(style.panels(figure, len(terms)), terms, strict=True)):
        table = findings.tables["cluster_effects"][index * size : (index + 1) * size].sort_values(
            "estimate"
        )
        places = np.arange(size) + 1
        _, low, high = term.new_cluster
        band = axes.axhspan(low, high, color=style.PALE, alpha=0.5, linewidth=0)
        axes.axhline(0, color=style.MUTED, linewidth=0.8)
        axes.vlines(places, table.lower, table.upper, color=style.ACCENT, linewidth=0.8)
        marks = axes.plot(places, table.estimate, "o", color=style.INK, markersize=2.5)
        name = "ratio of times" if term.typical else "relative to the common ratio"
        axes.set(title=style.label(term_name(term)), xlabel="clusters, in order", ylabel=name)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(style.AS_RATIO)
    style.legend(figure, [*marks, band], ["a cluster, with its 95% interval", "a new cluster"])
    return figure
