"""Effects in each cluster, and under hidden confounding."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from riaft_dist.confounding.tables import curve
from riaft_dist.report import style
from riaft_dist.results.result import Result
from riaft_dist.results.robustness import ratio, term_name

_MAX_PANELS = 21
_AS_RATIO = FuncFormatter(lambda value, _: ratio(value))


def cluster_effects(result: Result) -> Figure:
    assert result.cluster_effects is not None
    terms, size = result.summary["slopes"][:_MAX_PANELS], result.summary["clusters"]
    figure = style.new_figure(style.panels_height(len(terms)) + 0.3)
    for index, (axes, term) in enumerate(zip(style.panels(figure, len(terms)), terms, strict=True)):
        table = result.cluster_effects[index * size : (index + 1) * size].sort_values("estimate")
        places = np.arange(size) + 1
        band = axes.axhspan(*term["new_cluster"][1:], color=style.PALE, alpha=0.5, linewidth=0)
        axes.axhline(0, color=style.MUTED, linewidth=0.8)
        axes.vlines(places, table.lower, table.upper, color=style.ACCENT, linewidth=0.8)
        marks = axes.plot(places, table.estimate, "o", color=style.INK, markersize=2.5)
        name = "ratio of times" if "typical" in term else "relative to the common ratio"
        axes.set(title=style.label(term_name(term)), xlabel="clusters, in order", ylabel=name)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(_AS_RATIO)
    style.legend(figure, [*marks, band], ["a cluster, with its 95% interval", "a new cluster"])
    return figure


def sensitivity(result: Result) -> Figure:
    assert result.sensitivity is not None
    points = result.summary["tipping_points"][:_MAX_PANELS]
    figure = style.new_figure(style.panels_height(len(points)) + 0.6)
    for axes, point in zip(style.panels(figure, len(points)), points, strict=True):
        table = curve(result.sensitivity, point["grid"], point["treatment"], point["reference"])
        band = axes.fill_between(table.strength, table.lower, table.upper, color=style.PALE)
        axes.axhline(0, color=style.MUTED, linewidth=0.8)
        axes.axvline(0, color=style.MUTED, linewidth=0.8)
        line = axes.plot(table.strength, table.estimate, color=style.ACCENT)
        tips = [point[limit] for limit in ("lower", "upper") if point[limit] is not None]
        marks = axes.plot(tips, [0] * len(tips), "D", color=style.INK, markersize=4.5)
        axes.set(
            title=style.versus(point["treatment"], point["reference"]),
            ylabel="adjusted ratio of times",
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5))
            axis.set_major_formatter(_AS_RATIO)
    label = "how many times as long the first arm's patients would have lasted anyway"
    figure.supxlabel(label, fontsize="medium")
    style.legend(figure, [*line, band, *marks], ["estimate", "95% interval", "tipping point"])
    return figure
