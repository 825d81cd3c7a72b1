"""The tree of each pair of arms whose effect varies."""

from functools import partial

from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.text.formatting import interval, scale_names
from riaft_dist.results.findings import Findings


def plots(findings: Findings) -> list[Plot]:
    return [
        Plot(f"subgroups_{number + 1}", partial(draw, number=number))
        for number, pair in enumerate(findings.summary.subgroups)
        if pair.varies
    ]


def draw(findings: Findings, number: int) -> Figure:
    """Draw the tree from left to right, which leaves room for long labels."""
    pair = findings.summary.subgroups[number]
    tree = pair.tree
    depth = [0]
    for node in tree[1:]:
        depth.append(depth[node.parent] + 1)
    leaves = [index for index, node in enumerate(tree) if node.leaf]
    height = {index: float(row) for row, index in enumerate(leaves)}
    for index in reversed(range(len(tree))):
        if index not in height:
            sides = [height[i] for i, node in enumerate(tree) if node.parent == index]
            height[index] = sum(sides) / 2

    figure = style.new_figure(0.7 + 1.05 * len(leaves))
    axes, columns = figure.subplots(), max(depth) + 1
    for index, node in enumerate(tree):
        x, y = depth[index], height[index]
        if index:
            corners = [x - 1, x - 0.5, x - 0.5, x], [height[node.parent]] * 2 + [y] * 2
            axes.plot(*corners, color=style.MUTED, linewidth=1)
        name = style.label(node.criterion or node.rule, 104 // columns, 4)
        figures = interval(node.estimate, node.lower, node.upper)
        box = {"boxstyle": "round,pad=0.45", "fc": "#e6f0f9" if node.leaf else "white"}
        box["ec"] = style.ACCENT if node.leaf else style.MUTED
        text = f"{name}\nn = {node.n:,}\n{figures}"
        axes.text(x, y, text, ha="center", va="center", bbox=box, fontsize=10.5 - 0.7 * columns)
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(len(leaves) - 0.5, -0.5))
    arms = style.label(f"{pair.treatment} vs {pair.reference}", 110)
    axes.set_title(
        f"{arms}\ndifference in {scale_names(findings.summary.settings)[pair.scale]}", loc="left"
    )
    axes.axis("off")
    return figure
