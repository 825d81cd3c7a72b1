"""The average effects on each scale."""

import numpy as np
from matplotlib.figure import Figure

from riaft_dist.report import style
from riaft_dist.report.figures.plot import Plot
from riaft_dist.report.figures.rows import panels_by_scale
from riaft_dist.results.findings import Findings


def plots(findings: Findings) -> list[Plot]:
    if "ate" not in findings.tables:
        return []
    return [Plot("effects", draw)]


def draw(findings: Findings) -> Figure:
    ate = findings.tables["ate"]
    figure, panels, pairs = panels_by_scale(findings, 0.45)
    for scale, axes in panels.items():
        marks = []
        for estimand, offset, marker, face in (
            ("ate", -0.13, "o", None),
            ("att", 0.13, "s", "white"),
        ):
            table = ate[(ate.scale == scale) & (ate.estimand == estimand)]
            table, rows = table.head(len(pairs)), np.arange(len(pairs)) + offset
            colour = style.MUTED if face else style.ACCENT
            axes.hlines(rows, table.lower, table.upper, color=colour)
            marks += axes.plot(table.estimate, rows, marker, color=colour, mfc=face, markersize=5)
    style.legend(figure, marks, ["all patients (ATE)", "those given the first arm (ATT)"])
    return figure
