"""Average, individual, subgroup and cluster effects."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riaft_dist.effects.scales import SCALES
from riaft_dist.report import style
from riaft_dist.results.result import Result
from riaft_dist.results.text import interval, scale_names

_MAX_PAIRS = 19  # the first are those with the reference arm
_MAX_NAMED_CLUSTERS = 40


def _by_scale(result: Result, spacing: float) -> tuple[Figure, list[Any], list[tuple[str, str]]]:
    """A panel for each scale, with a row for each pair of arms."""
    pairs = [(p["treatment"], p["reference"]) for p in result.summary["subgroups"][:_MAX_PAIRS]]
    names = [style.versus(*pair) for pair in pairs]
    figure = style.new_figure(max(style.rows_height(names), 1.1 + spacing * len(pairs)))
    panels = figure.subplots(1, 3, sharey=True)
    for axes, name in zip(panels, scale_names(result.summary).values(), strict=True):
        axes.axvline(0, color=style.MUTED, linewidth=0.8)
        axes.set_xlabel(f"difference in\n{name}")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        style.name_rows(axes, names)
    return figure, list(panels), pairs


def effects(result: Result) -> Figure:
    assert result.ate is not None
    figure, panels, pairs = _by_scale(result, 0.45)
    for axes, scale in zip(panels, SCALES, strict=True):
        marks = []
        for estimand, offset, marker, face in (
            ("ate", -0.13, "o", None),
            ("att", 0.13, "s", "white"),
        ):
            table = result.ate[(result.ate.scale == scale) & (result.ate.estimand == estimand)]
            table, rows = table.head(len(pairs)), np.arange(len(pairs)) + offset
            colour = style.MUTED if face else style.ACCENT
            axes.hlines(rows, table.lower, table.upper, color=colour)
            marks += axes.plot(table.estimate, rows, marker, color=colour, mfc=face, markersize=5)
    style.legend(figure, marks, ["all patients (ATE)", "those given the first arm (ATT)"])
    return figure


def individual_effects(result: Result) -> Figure:
    assert result.iste is not None
    figure, panels, pairs = _by_scale(result, 0.6)
    groups = result.iste.groupby(["treatment", "reference", "scale"], sort=False).estimate
    for axes, scale in zip(panels, SCALES, strict=True):
        estimates = [groups.get_group((*pair, scale)) for pair in pairs]
        low, high = min(0, np.min(estimates)), max(0, np.max(estimates))
        edges = np.linspace(low - 1e-9, high + 1e-9, 61)
        for row, values in enumerate(estimates):
            counts = np.histogram(values, edges)[0]
            top = row + 0.35 - 0.8 * counts / counts.max()
            axes.stairs(top, edges, baseline=row + 0.35, fill=True, color=style.ACCENT, alpha=0.75)
            axes.axhline(row + 0.35, color=style.PALE, linewidth=0.6)
    return figure


def subgroup_tree(result: Result, number: int) -> Figure:
    """From left to right, which leaves room for long labels."""
    pair = result.summary["subgroups"][number]
    tree = pair["tree"]
    depth = [0]
    for node in tree[1:]:
        depth.append(depth[node["parent"]] + 1)
    leaves = [index for index, node in enumerate(tree) if node["leaf"]]
    height = {index: float(row) for row, index in enumerate(leaves)}
    for index in reversed(range(len(tree))):
        if index not in height:
            sides = [height[i] for i, node in enumerate(tree) if node.get("parent") == index]
            height[index] = sum(sides) / 2

    figure = style.new_figure(0.7 + 1.05 * len(leaves))
    axes, columns = figure.subplots(), max(depth) + 1
    for index, node in enumerate(tree):
        x, y = depth[index], height[index]
        if index:
            corners = [x - 1, x - 0.5, x - 0.5, x], [height[node["parent"]]] * 2 + [y] * 2
            axes.plot(*corners, color=style.MUTED, linewidth=1)
        name = style.label(node.get("criterion", node["rule"]), 104 // columns, 4)
        figures = interval(node["estimate"], node["lower"], node["upper"])
        box = {"boxstyle": "round,pad=0.45", "fc": "#e6f0f9" if node["leaf"] else "white"}
        box["ec"] = style.ACCENT if node["leaf"] else style.MUTED
        text = f"{name}\nn = {node['n']:,}\n{figures}"
        axes.text(x, y, text, ha="center", va="center", bbox=box, fontsize=10.5 - 0.7 * columns)
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(len(leaves) - 0.5, -0.5))
    arms = style.label(f"{pair['treatment']} vs {pair['reference']}", 110)
    axes.set_title(
        f"{arms}\ndifference in {scale_names(result.summary)[pair['scale']]}", loc="left"
    )
    axes.axis("off")
    return figure


def clusters(result: Result) -> Figure:
    assert result.clusters is not None
    table = result.clusters.sort_values("estimate", ascending=False)
    places, axis = np.arange(len(table)), "effect on log time"
    if len(table) <= _MAX_NAMED_CLUSTERS:
        sizes = zip(table.cluster, table.n, strict=True)
        names = [f"{style.label(name, 40, 1)} (n = {n:,})" for name, n in sizes]
        figure = style.new_figure(style.rows_height(names, 0.6))
        axes = figure.subplots(subplot_kw={"xlabel": axis})
        axes.axvline(0, color=style.MUTED, linewidth=0.8)
        axes.hlines(places, table.lower, table.upper, color=style.ACCENT)
        axes.plot(table.estimate, places, "o", color=style.ACCENT, markersize=5)
        style.name_rows(axes, names)
        return figure
    figure = style.new_figure(3.2)
    axes = figure.subplots(subplot_kw={"xlabel": "clusters, in order", "ylabel": axis})
    clear = (table.lower > 0) | (table.upper < 0)
    marks = [
        axes.vlines(
            places[rows] + 1, table.lower[rows], table.upper[rows], color=colour, linewidth=0.8
        )
        for rows, colour in ((~clear, style.PALE), (clear, style.ACCENT))
    ]
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    line = axes.plot(places + 1, table.estimate, color=style.INK)
    style.legend(figure, [*line, *marks], ["estimate", "interval covers 0", "interval excludes 0"])
    return figure
